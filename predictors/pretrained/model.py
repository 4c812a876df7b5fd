"""One model for all MCSs and sizes: where a code's waterfalls lie, and how steep they are.

A waterfall is the probability of decoding against Es/N0. EXIT analysis gives a decoding threshold,
and small networks, trained on simulations of many codes, correct it and give the slope.
"""

import functools
import math
from collections.abc import Sequence
from importlib import resources
from typing import Self

import attrs
import numpy as np

from ...blocks import LDPCCode
from ...blocks.core.parameters import instance, parameter, sequence
from ...blocks.core.ports import Array
from ...blocks.utils.files import FilePath, read_document, write_document
from ...blocks.utils.stored import Stored
from ..network import Network
from ..scope import RvOrder
from .information import ESN0_GRID_DB, BufferModel
from .waterfalls import NEVER_DB, Waterfalls

WATERFALL_FORMAT = 1
_KIND = "all-MCS model"
_SATURATION = 0.998
"""Above this share of its maximum, the first round's information no longer tells the SNR."""


def network_inputs(first: BufferModel, before: BufferModel, buffer: BufferModel, rvs: int) -> Array:
    """The networks' inputs for `buffer`, which holds `rvs` RVs.

    `before` is the buffer one RV earlier, and `first` is the first round's.
    """
    code, threshold_db = buffer.code, buffer.threshold_db
    sent = code.n / code.code_blocks
    earlier_bits = before.distinct_bits if rvs > 1 else 0
    information = np.interp(threshold_db, ESN0_GRID_DB, buffer.information)
    first_information = np.interp(threshold_db, ESN0_GRID_DB, first.information)
    inputs = {
        "rate": math.log(code.checked_length / code.n),
        "length": math.log(code.message_length),
        "code blocks": math.log(code.code_blocks),
        "base graph": code.base_graph,
        "bits per symbol": max(code.bits_per_symbol, 2),
        "RVs": math.log(rvs),
        "new share of this RV": (buffer.distinct_bits - earlier_bits) / sent,
        "new share of all RVs": buffer.distinct_bits / (rvs * sent),
        "share of the codeword": buffer.distinct_bits / code.codeword_length,
        "information per bit": information / buffer.distinct_bits,
        "information per first-round bit": first_information / first.distinct_bits,
        "information per message bit": information / code.message_length,
        "gap to capacity": threshold_db - buffer.capacity_db,
        "unevenness": math.log(buffer.unevenness + 0.01),
    }
    return np.array(list(inputs.values()))


def typical_width_db(code: LDPCCode) -> float:
    """Roughly how wide a waterfall is. The networks' outputs are in this unit."""
    return 0.1 + 5 / math.sqrt(code.k)


def snr_table(first: BufferModel) -> tuple[Array, Array]:
    """The mean information of the first round's LLRs, rising, and the Es/N0 that gives it."""
    information = first.information / first.code.codeword_length
    end = int(np.argmax(information >= _SATURATION * information[-1])) + 1
    return information[:end], ESN0_GRID_DB[:end]


@attrs.frozen(eq=False)
class WaterfallModel(Stored):
    """Networks that give any LDPCCode's waterfalls, in the unit `typical_width_db`.

    The mean of the ensemble `shifts` is added to the threshold from EXIT analysis, and `steepness`
    gives the logarithm of the slope.
    """

    shifts: tuple[Network, ...] = parameter(sequence(instance(Network)))
    steepness: Network = parameter(instance(Network))

    def waterfalls(self, code: LDPCCode, orders: Sequence[RvOrder]) -> Waterfalls:
        """The waterfalls of `code` after each RV of each of `orders`."""
        buffer = functools.cache(functools.partial(BufferModel.of, code))
        first, width_db = buffer(orders[0][:1]), typical_width_db(code)
        shape = (len(orders), len(orders[0]))
        thresholds_db, slopes = np.full(shape, NEVER_DB), np.ones(shape)
        for order, last in np.ndindex(shape):
            rvs = orders[order][: last + 1]
            if math.isfinite(computed_db := buffer(rvs).threshold_db):
                inputs = network_inputs(first, buffer(rvs[:-1] or rvs), buffer(rvs), len(rvs))
                shift = np.mean([network(inputs) for network in self.shifts])
                thresholds_db[order, last] = computed_db + shift * width_db
                slopes[order, last] = np.exp(self.steepness(inputs)[0]) / width_db
        return Waterfalls(*snr_table(first), thresholds_db, slopes)

    def save(self, path: FilePath) -> None:
        """Store the model at exactly `path`."""
        write_document(path, {"format": WATERFALL_FORMAT, "type": _KIND, **self.to_dict()})

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a file from `save`."""
        with read_document(path, _KIND, WATERFALL_FORMAT) as stored:
            return cls.from_dict(stored)

    @staticmethod
    @functools.cache
    def shipped() -> "WaterfallModel":
        """The model that comes with harqflow."""
        with resources.as_file(resources.files(__package__) / "data" / "all_mcs.json") as path:
            return WaterfallModel.load(path)
