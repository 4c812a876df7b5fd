"""The eigendecomposition of the channel's covariance, for LMMSE (Wiener) channel estimation.

Let y be the channel as the pilots saw it, with noise of variance N. Let the channel have the power
S, the covariance S·Rpp among the pilots, and S·Rhp between all elements and the pilots. With the
eigendecomposition Rpp = U Λ Uᴴ, its LMMSE estimate on all elements is

    ĥ = S·Rhp (S·Rpp + N·I)⁻¹ y = (Rhp U) · diag(S / (S·λ + N)) · (Uᴴ y)

Only the diagonal depends on S and N, so the two matrices are computed once and serve any SNR. See
Edfors et al., "OFDM channel estimation by singular value decomposition" (1998).

The covariance is taken as the product of one in frequency and one in time. Each is decomposed
alone, and an eigenvalue of the whole is the product of one of each.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np

from ..core.ports import Array
from .grid import SUBCARRIERS_PER_PRB, ResourceGrid

_LEAST_EIGENVALUE = 1e-6
_EARLY_SHARE = 0.05  # profiles have a tap at 0, which would be poorly served at the range's edge
_one_at_a_time = threading.Lock()


class Eigenbasis(NamedTuple):
    """The factors of the formula above, for row vectors. A mode is one eigenvector."""

    projection: Array  # (pilots, modes): y @ projection is Uᴴ y
    eigenvalues: Array  # (modes,)
    interpolation: Array  # (modes, elements): Rhp U, transposed


@functools.lru_cache(maxsize=256)
def frequency_basis(grid: ResourceGrid, prbs: int, prefix_share: float) -> Eigenbasis:
    """For a uniform delay profile, from just before 0 to `prefix_share` of the cyclic prefix."""
    # Delays are in symbol durations. The covariance is the profile's Fourier transform.
    latest = 1e-6 * prefix_share * grid.cyclic_prefix_ns * grid.subcarrier_khz
    earliest, subcarriers = -_EARLY_SHARE * latest, np.arange(SUBCARRIERS_PER_PRB * prbs)
    lags = subcarriers[:, None] - subcarriers[::2]
    covariance = np.sinc(lags * (latest - earliest)) * np.exp(
        -1j * np.pi * lags * (latest + earliest)
    )
    return _decompose(covariance, subcarriers[::2], _LEAST_EIGENVALUE)


@functools.lru_cache(maxsize=64)
def time_basis(grid: ResourceGrid, doppler_hz: float) -> Eigenbasis:
    """For Jakes' spectrum. No mode is dropped, so the projections keep all the pilots' energy."""
    from scipy.special import j0  # slow to import

    times, pilots = grid.symbol_times_ms, np.array(grid.dmrs_symbols)
    covariance = j0(2e-3 * np.pi * doppler_hz * (times[:, None] - times[pilots]))
    return _decompose(covariance, pilots, -np.inf)


def _decompose(covariance: Array, pilots: Array, least_eigenvalue: float) -> Eigenbasis:
    """The modes above `least_eigenvalue`. `covariance` is Rhp, and its rows `pilots` are Rpp."""
    from threadpoolctl import threadpool_limits

    with _one_at_a_time, threadpool_limits(1):  # so that every machine rounds alike
        values, vectors = np.linalg.eigh(covariance[pilots])
        kept = values > least_eigenvalue
        return Eigenbasis(
            vectors[:, kept].conj(), values[kept].clip(0), (covariance @ vectors[:, kept]).T
        )
