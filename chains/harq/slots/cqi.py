"""From the receiver's SINRs to a CQI, by mutual information, with the tables of TS 38.214 5.2.2.1.

A scheme counts as decodable where the BICM mutual information of its modulation, averaged over the
allocation, reaches its efficiency at an SINR that is lower by a gap for the code and its decoder.
Unlike the exponential effective SINR, this needs no calibration for each MCS.
"""

import functools
from statistics import NormalDist

import numpy as np

from ....blocks.coding.standard import read_standard
from ....blocks.core.parameters import whole
from ....blocks.core.ports import Array
from ....predictors.pretrained.information import ESN0_GRID_DB, level_information

cqi_table_number = whole(1, 4)
USUAL_BLER = 0.1
_OUT_OF_RANGE_DB = 2.0  # how far below CQI 1 the sender takes CQI 0 to be: about one step
# The gap at USUAL_BLER is a least-squares fit to NR's LDPC codes under min-sum on AWGN, by
# `benchmarks/cqi_gap.py`. These are the weights of its `gap_terms`.
_GAP_WEIGHTS_DB = (0.445, 17.2, 0.95, 0.076)
_WATERFALL_DB = 9.0  # over √k: the standard deviation of the SINR that a block needs


@functools.cache
def _information(bits_per_symbol: int) -> Array:
    """Bits per symbol at each of ESN0_GRID_DB. An odd size counts as the next larger QAM."""
    size = min(bits_per_symbol + bits_per_symbol % 2, 10) if bits_per_symbol > 1 else 1
    information: Array = np.maximum.accumulate(size * level_information(size).mean(axis=1))
    return information


def sinr_db_for(information: Array | float, bits_per_symbol: int) -> Array:
    """The flat SINR at which a symbol carries so many bits of `information`."""
    curve = _information(bits_per_symbol)
    rising = np.searchsorted(curve, curve[-1] - 1e-6) + 1  # where it is flat, it has no inverse
    return np.asarray(np.interp(information, curve[:rising], ESN0_GRID_DB[:rising]))


def effective_sinr_db(sinr: Array, bits_per_symbol: int) -> Array:
    """The flat SINR that has the mean mutual information of each row of the linear `sinr`.

    >>> effective_sinr_db(np.array([[2.0, 2.0], [0.0, 4.0]]), bits_per_symbol=2).round(1).tolist()
    [3.0, -0.4]
    """
    return _effective_sinr_db(_grid_index(sinr), bits_per_symbol)


def _grid_index(sinr: Array) -> Array:
    step_db = ESN0_GRID_DB[1] - ESN0_GRID_DB[0]
    places = (10 * np.log10(np.maximum(sinr, 1e-10)) - ESN0_GRID_DB[0]) / step_db + 0.5
    index: Array = places.clip(0, len(ESN0_GRID_DB) - 1).astype(np.intp)
    return index


def _effective_sinr_db(grid_index: Array, bits_per_symbol: int) -> Array:
    mean = _information(bits_per_symbol).take(grid_index).mean(axis=1)
    return sinr_db_for(mean, bits_per_symbol)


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
        self._modulations, self._modulation_of = np.unique(
            self.bits_per_symbol, return_inverse=True
        )

    def cqi(self, sinr: Array) -> Array:
        """For each row of the linear `sinr`, the highest CQI that meets the table's BLER, or 0."""
        index = _grid_index(sinr)
        effective_db = np.array([_effective_sinr_db(index, int(m)) for m in self._modulations])
        is_met = self.required_db <= effective_db[self._modulation_of].T
        highest: Array = (is_met * np.arange(1, len(self.required_db) + 1)).max(axis=1)
        return highest
