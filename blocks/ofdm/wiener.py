"""The modes in which a Wiener filter from pilots to all elements is just a weight for each.

The channel's correlation is taken as a product of one in frequency and one in time. In the
eigenvectors of both, over the pilots, the channel's components are independent.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np

from ..core.ports import Array
from .grid import SUBCARRIERS_PER_PRB, ResourceGrid

_WEAKEST_MODE = 1e-6
_EARLY_SHARE = 0.05  # profiles have a tap at 0, which would be poorly served at the range's edge
_one_at_a_time = threading.Lock()


class Modes(NamedTuple):
    """`analysis` takes pilots to modes of mean `powers`, and `synthesis` takes those to all places.

    `synthesis` is each mode's covariance with the channel at each place.
    """

    analysis: Array
    powers: Array
    synthesis: Array


@functools.lru_cache(maxsize=256)
def frequency_modes(grid: ResourceGrid, prbs: int, prefix_share: float) -> Modes:
    """For delays that are spread evenly over `prefix_share` of the cyclic prefix."""
    latest = 1e-6 * prefix_share * grid.cyclic_prefix_ns * grid.subcarrier_khz
    earliest, places = -_EARLY_SHARE * latest, np.arange(SUBCARRIERS_PER_PRB * prbs)
    lags = places[:, None] - places[::2]
    covariance = np.sinc(lags * (latest - earliest)) * np.exp(
        -1j * np.pi * lags * (latest + earliest)
    )
    return _modes(covariance, places[::2])


@functools.lru_cache(maxsize=64)
def time_modes(grid: ResourceGrid, doppler_hz: float) -> Modes:
    """For Jakes' spectrum. No mode is dropped, so that they keep all the pilots' energy."""
    from scipy.special import j0  # slow to import

    times, pilots = grid.symbol_times_ms, np.array(grid.dmrs_symbols)
    return _modes(j0(2e-3 * np.pi * doppler_hz * (times[:, None] - times[pilots])), pilots, -np.inf)


def _modes(covariance: Array, pilots: Array, weakest: float = _WEAKEST_MODE) -> Modes:
    """From the covariance between all places and those of the `pilots`."""
    from threadpoolctl import threadpool_limits

    with _one_at_a_time, threadpool_limits(1):  # so that every machine rounds alike
        powers, vectors = np.linalg.eigh(covariance[pilots])
        kept = powers > weakest
        return Modes(
            vectors[:, kept].conj(), powers[kept].clip(0), (covariance @ vectors[:, kept]).T
        )
