"""From the receiver's SINRs to a CQI, by mutual information, with the tables of TS 38.214 5.2.2.1.

A scheme counts as decodable where the BICM mutual information of its modulation, averaged over the
allocation, is that of a flat channel at the scheme's required SINR. That is the SINR at which the
information equals the scheme's efficiency, plus a gap for the code and its decoder.
Unlike the exponential effective SINR, this needs no calibration for each MCS.
"""

import functools
from statistics import NormalDist

import numpy as np

from ....blocks.coding.standard import read_standard
from ....blocks.core.parameters import whole
from ....blocks.core.ports import Array
from ....blocks.simd.jit import kernel
from ....predictors.pretrained.information import ESN0_GRID_DB, level_information

cqi_table_number = whole(1, 4)
USUAL_BLER = 0.1
_OUT_OF_RANGE_DB = 2.0  # how far below CQI 1 the sender takes CQI 0 to be: about one step
# The gap at USUAL_BLER is a least-squares fit to NR's LDPC codes under min-sum on AWGN, by
# `benchmarks/cqi_gap.py`. These are the weights of its `gap_terms`.
_GAP_WEIGHTS_DB = (0.445, 17.2, 0.95, 0.076)
_WATERFALL_DB = 9.0  # over √k: the standard deviation of the SINR that a block needs
# A float32's exponent and first six bits number its level, in steps of at most 0.07 dB. That
# spares a logarithm for each SINR.
_LEVELS, _LEVEL_SHIFT = 2**14, 17


@functools.cache
def _information(bits_per_symbol: int) -> Array:
    """Bits per symbol at each of ESN0_GRID_DB. An odd size counts as the next larger QAM."""
    size = min(bits_per_symbol + bits_per_symbol % 2, 10) if bits_per_symbol > 1 else 1
    information: Array = np.maximum.accumulate(size * level_information(size).mean(axis=1))
    return information


def sinr_db_for(information: float, bits_per_symbol: int) -> float:
    """The flat SINR at which a symbol carries so many bits of `information`."""
    curve = _information(bits_per_symbol)
    rising = np.searchsorted(curve, curve[-1] - 1e-6) + 1  # where it is flat, it has no inverse
    return float(np.interp(information, curve[:rising], ESN0_GRID_DB[:rising]))


def _information_at(sinr_db: Array, bits_per_symbol: int) -> Array:
    return np.asarray(np.interp(sinr_db, ESN0_GRID_DB, _information(bits_per_symbol)))


@functools.cache
def _information_by_level(modulations: tuple[int, ...]) -> Array:
    """The information of each of `modulations` in the middle of each level of the SINR."""
    levels = np.arange(_LEVELS, dtype=np.int32)
    middles = (levels << _LEVEL_SHIFT | 1 << _LEVEL_SHIFT - 1).view(np.float32)
    sinr_db = 10 * np.log10(np.where(np.isnan(middles), np.float32(1e30), middles))
    return np.array([_information_at(sinr_db, each) for each in modulations])


def required_sinr_db(
    bits_per_symbol: int, efficiency: float, symbols: int, bler: float = USUAL_BLER
) -> float:
    """About the effective SINR at which so many `symbols` of `efficiency` bits have this `bler`."""
    k, quantile = efficiency * symbols, NormalDist().inv_cdf
    gap_db = np.dot(_GAP_WEIGHTS_DB, gap_terms(bits_per_symbol, efficiency, k))
    margin_db = _WATERFALL_DB / np.sqrt(k) * (quantile(USUAL_BLER) - quantile(bler))
    return float(sinr_db_for(efficiency, bits_per_symbol) + gap_db + margin_db)


def gap_terms(bits_per_symbol: int, efficiency: float, k: float) -> tuple[float, ...]:
    """A code's gap is larger if it is short, if its rate is low and if its modulation is high."""
    return 1.0, k**-0.5, (1 - efficiency / bits_per_symbol) ** 2, bits_per_symbol


class CqiTable:
    """Table `number` of the four in TS 38.214 5.2.2.1, for an allocation of so many `symbols`.

    `bits_per_symbol`, `efficiency` and `required_db` are for CQI 1 to 15. `sinr_db` is what the
    sender takes each CQI from 0 to 15 to mean.

    >>> table = CqiTable(1, symbols=3600)
    >>> table.cqi(10 ** (np.array([[-20], [9], [40]]) / 10)).tolist()
    [0, 9, 15]
    """

    def __init__(self, number: int, symbols: int) -> None:
        rows = read_standard(__package__, "cqi.csv", float)
        rows = rows[rows[:, 0] == cqi_table_number("The CQI table", number)]
        self.bits_per_symbol = rows[:, 2].astype(int)
        self.efficiency = rows[:, 2] * rows[:, 3] / 1024
        schemes = zip(self.bits_per_symbol.tolist(), self.efficiency, strict=True)
        self.required_db = np.array([required_sinr_db(*s, symbols, rows[0, 5]) for s in schemes])
        self.sinr_db = np.append(self.required_db[0] - _OUT_OF_RANGE_DB, self.required_db)
        modulations, rows = np.unique(self.bits_per_symbol, return_inverse=True)
        needed = map(_information_at, self.required_db, self.bits_per_symbol.tolist())
        self._schemes = (
            _information_by_level(tuple(modulations.tolist())),
            rows,
            np.array([*needed]),
        )

    def cqi(self, sinr: Array) -> Array:
        """For each row of the linear `sinr`, the highest CQI that meets the table's BLER, or 0."""
        cqis = np.zeros(len(sinr), np.int64)
        _highest_cqis(np.array(sinr, np.float32, order="C").view(np.int32), *self._schemes, cqis)
        return cqis


@kernel
def _highest_cqis(sinr: Array, information: Array, rows: Array, needed: Array, cqis: Array) -> None:
    """CQI i + 1 is met where row rows[i] of `information`, averaged over `sinr`, is needed[i]."""
    for frame in range(len(sinr)):
        summed_row, total = -1, 0.0
        for scheme in range(len(rows) - 1, -1, -1):
            if rows[scheme] != summed_row:
                summed_row, total = rows[scheme], 0.0
                for sample in range(sinr.shape[1]):
                    total += information[
                        summed_row, (sinr[frame, sample] >> _LEVEL_SHIFT) % _LEVELS
                    ]
            if total >= needed[scheme] * sinr.shape[1]:
                cqis[frame] = scheme + 1
                break
