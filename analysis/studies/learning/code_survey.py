"""Decoding outcomes over many codes: the training data of the model for all MCSs.

A frame far from a waterfall says nothing, so all are sent near one, and are decoded only once.
"""

import math
from fractions import Fraction
from typing import Self

import attrs
import numpy as np

from ....blocks import LDPCCode
from ....blocks.coding.standard import read_standard
from ....blocks.core.ports import Array
from ....blocks.ldpc import mcs as mcs_tables
from ....chains import Request, Round, standard_link
from ....predictors.llr_statistics import llr_statistics
from ....predictors.pretrained.information import BufferModel
from ....predictors.pretrained.model import network_inputs, snr_table, typical_width_db
from ...engine.streams import random_bits, waterfall_rng

ModulationAndRate = tuple[int, Fraction]
"""An MCS as bits per symbol and rate, since the tables repeat each other's entries."""

STUDY_MCS, STUDY_SIZE = (2, Fraction(308, 1024)), 3816
TRAINING_CODES, _HELD_OUT_CODES = 1000, 22
_SIZE_RANGE = (24, 40_000)
_HELD_OUT_SIZE_RANGE = (100, 20_000)
_PAYLOAD_BITS_PER_WATERFALL = 150_000


@attrs.frozen(eq=False)
class Waterfall:
    """The frames of one code and set of RVs, in the model's terms.

    `inputs` are the network's. A frame's entry in `offsets` is its SNR less the computed decoding
    threshold, in units of a waterfall's typical width, and `delivered` says whether it decoded.
    """

    inputs: Array
    offsets: Array
    delivered: Array

    @classmethod
    def of(cls, code: LDPCCode, rvs: tuple[int, ...], information: Array, delivered: Array) -> Self:
        """Place each frame by the SNR that its information suggests, as the predictor will.

        `information` is a frame's mean mutual information per soft-buffer bit after the first RV.
        """
        first, before, last = (
            BufferModel.of(code, some) for some in (rvs[:1], rvs[:-1] or rvs, rvs)
        )
        esn0_db = np.interp(information, *snr_table(first))
        offsets = (esn0_db - last.threshold_db) / typical_width_db(code)
        return cls(network_inputs(first, before, last, len(rvs)), offsets, delivered)

    @property
    def middle(self) -> float:
        """Where half the frames decode: the offset with as many frames below it as have failed."""
        return float(np.quantile(self.offsets, 1 - self.delivered.mean()))


def choose_codes(training: int) -> tuple[list[LDPCCode], list[LDPCCode]]:
    """Codes to train on, and others that share neither an MCS nor a size with any of them.

    Training leaves out every fifth MCS, and the MCS and size of the study by Coşkun et al.
    """
    rng = np.random.default_rng(0)
    rows = read_standard(mcs_tables.__package__, "mcs.csv", float)
    entries = {(int(b), Fraction(r) / 1024): (int(t), int(i)) for t, i, b, r in rows}
    schemes = sorted(entries)
    unseen = schemes[schemes.index(STUDY_MCS) % 5 :: 5]
    seen = [scheme for scheme in schemes if scheme not in unseen]

    def code(scheme: ModulationAndRate, size: float) -> LDPCCode:
        table, mcs = entries[scheme]
        elements = size / float(scheme[0] * scheme[1])
        prbs = min(math.ceil(elements / rng.integers(96, 157)), 273)
        return LDPCCode.from_mcs(mcs, prbs, int(np.clip(elements / prbs, 12, 156)), table)

    sizes = rng.permutation(np.geomspace(*_HELD_OUT_SIZE_RANGE, _HELD_OUT_CODES))
    spread = np.linspace(0, len(unseen), _HELD_OUT_CODES, endpoint=False).astype(int)
    tests = [code(unseen[index], size) for index, size in zip(spread, sizes, strict=True)]
    test_sizes = {STUDY_SIZE, *(test.k for test in tests)}
    codes: list[LDPCCode] = []
    while len(codes) < training:
        candidate = code(seen[len(codes) % len(seen)], np.exp(rng.uniform(*np.log(_SIZE_RANGE))))
        if candidate.k not in test_sizes:
            codes.append(candidate)
    return codes, list(dict.fromkeys(tests))  # at the lowest rates, 273 PRBs limit the size


@attrs.frozen
class WaterfallJob:
    """Samples the waterfall of `code` after each RV of an order, as the `index`-th of all codes.

    The order begins with RV 0. The rest is NR's usual one, a permutation, or any three RVs.
    A sample in which all frames decode, or none, has missed its waterfall and is left out.
    """

    code: LDPCCode
    seed: int
    index: int

    def __call__(self) -> list[Waterfall]:
        rng = waterfall_rng(self.seed, self.index)
        orders = np.array([(2, 3, 1), rng.permutation([1, 2, 3]), rng.integers(0, 4, 3)])
        order = (0, *map(int, orders[rng.choice(3, p=[0.5, 0.3, 0.2])]))
        found = (self._waterfall(order[:count], rng) for count in range(1, len(order) + 1))
        return [each for each in found if each and 0 < each.delivered.mean() < 1]

    def _waterfall(self, rvs: tuple[int, ...], rng: np.random.Generator) -> Waterfall | None:
        """Frames spread evenly across the waterfall, or None if no SNR decodes with `rvs`.

        Its middle is first computed from mutual information, and then corrected by the share of a
        few frames that decode over a wider span of SNRs.
        """
        code, centre = self.code, BufferModel.of(self.code, rvs).threshold_db
        if math.isinf(centre):
            return None
        # An empirical half-width, which grows for short codes and high orders of modulation.
        half_width = (0.1 + 28 / math.sqrt(code.k)) * (0.8 + 0.1 * code.bits_per_symbol)
        frames = int(np.clip(_PAYLOAD_BITS_PER_WATERFALL / code.k, 24, 256))
        wide = half_width + 0.6
        coarse = self._send(rvs, centre + wide * np.linspace(-1, 1, frames // 4 + 6), rng)
        centre += wide * (1 - 2 * coarse.delivered.mean())
        return self._send(rvs, centre + half_width * np.linspace(-1, 1, frames), rng)

    def _send(self, rvs: tuple[int, ...], esn0_db: Array, rng: np.random.Generator) -> Waterfall:
        send, bits = Round(standard_link(self.code)), random_bits(rng, len(esn0_db), self.code.k)
        outcome = send.run(bits, Request(rvs[:1]), decode=len(rvs) == 1, esn0_db=esn0_db, rng=rng)
        information = llr_statistics(outcome.tags["soft_buffer"])[:, 0]
        if len(rvs) > 1:
            outcome = send.run(bits, Request(rvs[1:]), outcome.harq_state, esn0_db=esn0_db, rng=rng)
        delivered = outcome.accepted & (outcome.bits == bits).all(axis=1)
        return Waterfall.of(self.code, rvs, information, delivered)
