"""One model for all MCSs and sizes: where a code's waterfalls lie, and how steep they are."""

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
from .information import ESN0_GRID_DB, Reception
from .waterfalls import NEVER_DB, Waterfalls

WATERFALL_FORMAT = 1
_KIND = "all-MCS model"
_SATURATION = 0.998
"""Of the most information that a first round can have; beyond it, the SNR no longer shows."""


def describe(first: Reception, before: Reception, reception: Reception, rvs: int) -> Array:
    """The model's inputs for the buffer after `rvs` RVs, from it and two earlier ones.

    `before` is one RV earlier, and `first` is the first round's.
    """
    code, threshold_db = reception.code, reception.threshold_db
    sent = code.n / code.code_blocks
    earlier_bits = before.distinct_bits if rvs > 1 else 0
    information = np.interp(threshold_db, ESN0_GRID_DB, reception.information)
    first_information = np.interp(threshold_db, ESN0_GRID_DB, first.information)
    inputs = {
        "rate": math.log(code.checked_length / code.n),
        "length": math.log(code.message_length),
        "code blocks": math.log(code.code_blocks),
        "base graph": code.base_graph,
        "bits per symbol": max(code.bits_per_symbol, 2),
        "RVs": math.log(rvs),
        "new share of this RV": (reception.distinct_bits - earlier_bits) / sent,
        "new share of all RVs": reception.distinct_bits / (rvs * sent),
        "share of the codeword": reception.distinct_bits / code.codeword_length,
        "information per bit": information / reception.distinct_bits,
        "information per first-round bit": first_information / first.distinct_bits,
        "information per message bit": information / code.message_length,
        "gap to capacity": threshold_db - reception.capacity_db,
        "unevenness": math.log(reception.unevenness + 0.01),
    }
    return np.array(list(inputs.values()))


def typical_width_db(code: LDPCCode) -> float:
    """Roughly how wide a waterfall is. The networks' outputs are in this unit."""
    return 0.1 + 5 / math.sqrt(code.k)


def snr_table(first: Reception) -> tuple[Array, Array]:
    """The mean information of the first round's LLRs, rising, and the Es/N0 that gives it."""
    information = first.information / first.code.codeword_length
    end = int(np.argmax(information >= _SATURATION * information[-1])) + 1
    return information[:end], ESN0_GRID_DB[:end]


@attrs.frozen(eq=False)
class WaterfallModel(Stored):
    """The mean of `shifts` corrects a computed threshold, and `steepness` gives a log-slope."""

    shifts: tuple[Network, ...] = parameter(sequence(instance(Network)))
    steepness: Network = parameter(instance(Network))

    def waterfalls(self, code: LDPCCode, orders: Sequence[RvOrder]) -> Waterfalls:
        """The waterfalls of `code` after each RV of each of `orders`."""
        reception = functools.cache(functools.partial(Reception.of, code))
        first, width_db = reception(orders[0][:1]), typical_width_db(code)
        shape = (len(orders), len(orders[0]))
        thresholds_db, slopes = np.full(shape, NEVER_DB), np.ones(shape)
        for order, last in np.ndindex(shape):
            rvs = orders[order][: last + 1]
            if math.isfinite(computed_db := reception(rvs).threshold_db):
                inputs = describe(first, reception(rvs[:-1] or rvs), reception(rvs), len(rvs))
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
