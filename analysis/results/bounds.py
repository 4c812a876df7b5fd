"""Finite-length bounds: the BLER that the best code of a size can reach on AWGN.

Information is in nats here, and an SNR without `_db` is the plain ratio Es/N0.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...blocks.core.parameters import MAX_DECIBELS, instance, whole
from ...blocks.core.ports import Array, to_array
from ...blocks.modem.mapper import Mapper
from .information_density import binary_uses, density_moments, real_dimensions
from .random_coding import random_coding_union

MAX_SYMBOLS = 10**7
_ROUNDING = 1e-12  # of the information, per bit


def normal_approximation(k: int, symbols: int, esn0_db: Any, modulation: Mapper) -> Any:
    """The normal approximation of the BLER of the best code on AWGN, for any constellation.

    It is Q((symbols C - k + log2(n) / 2) / sqrt(symbols V)), after Polyanskiy, Poor and Verdú
    (2010). C and V are the mean and variance, in bits, of the information density of equally
    likely points, and n counts real dimensions. It is an estimate, not a bound. Where it falls
    below what any code can reach, as it does for a few bits, that limit is returned instead.

    Parameters
    ----------
    k
        Payload bits in a frame, without the CRC.
    symbols
        Modulation symbols in a frame, over all its transmissions.
    esn0_db
        Es/N0 in dB: a number, or an array of any shape. The result has the same shape.
    modulation
        Any mapper, such as `QPSK()`, `QAM(6)` or `PSK(3)`.

    >>> from harqflow.blocks import QPSK
    >>> normal_approximation(500, 500, [0.893, 1.136], QPSK()).round(3).tolist()
    [0.01, 0.001]
    """
    k, symbols, snrs_db = _checked("normal_approximation", k, symbols, esn0_db, modulation)
    points = modulation.constellation.astype(np.complex128)
    needed_nats = k * math.log(2) - math.log(symbols * real_dimensions(points)) / 2

    def bler(snr: float) -> float:
        mean, variance = density_moments(points, snr)
        spread = max(math.sqrt(symbols * variance), 1e-150)
        margin = symbols * mean - needed_nats
        # Without noise the spread vanishes too, and a rounding error would decide the result.
        estimate = _gaussian_tail(margin / spread if abs(margin) > _ROUNDING * k else 0.0)
        return max(estimate, _least_possible_bler(k, symbols, snr, points))

    return _at_each(snrs_db, bler)


def rcu_bound(k: int, symbols: int, esn0_db: Any, modulation: Mapper) -> Any:
    """The random-coding union bound on AWGN, for BPSK and QPSK: some code is at least this good.

    The bound is that of Polyanskiy, Poor and Verdú (2010). As in published tables, it is evaluated
    by a saddlepoint approximation.

    Parameters
    ----------
    k
        Payload bits in a frame, without the CRC.
    symbols
        Modulation symbols in a frame, over all its transmissions.
    esn0_db
        Es/N0 in dB: a number, or an array of any shape. The result has the same shape.
    modulation
        `BPSK()` or `QPSK()`, or another mapper with their points, such as `PSK(2)`.

    >>> from harqflow.blocks import QPSK
    >>> round(rcu_bound(64, 64, 2.521, QPSK()), 4)
    0.001
    """
    k, symbols, snrs_db = _checked("rcu_bound", k, symbols, esn0_db, modulation)
    uses = binary_uses(modulation.constellation.astype(np.complex128))
    if uses is None:
        raise ValueError(
            f"rcu_bound is for BPSK and QPSK only, got {modulation!r}; "
            "normal_approximation takes any modulation"
        )
    return _at_each(snrs_db, lambda snr: random_coding_union(k, symbols * uses, snr / uses))


def _checked(
    caller: str, k: Any, symbols: Any, esn0_db: Any, modulation: Any
) -> tuple[int, int, Array]:
    instance(Mapper)(f"{caller}: modulation", modulation)
    snrs = to_array(esn0_db, f"{caller}: esn0_db")
    if snrs.dtype.kind not in "uif":
        raise TypeError(f"{caller}: esn0_db must be real numbers, got {esn0_db!r:.60}")
    snrs = snrs.astype(np.float64)
    if not (np.abs(snrs) <= MAX_DECIBELS).all():
        raise ValueError(f"{caller}: esn0_db must be from -{MAX_DECIBELS:g} to {MAX_DECIBELS:g} dB")
    bits = whole(1, 100 * MAX_SYMBOLS)(f"{caller}: k", k)
    return bits, whole(1, MAX_SYMBOLS)(f"{caller}: symbols", symbols), snrs


def _at_each(snrs_db: Array, bler: Callable[[float], float]) -> Any:
    snrs = (10 ** (float(db) / 10) for db in snrs_db.flat)  # NumPy's powers vary with the shape
    blers = np.array([bler(snr) for snr in snrs], np.float64).reshape(snrs_db.shape)
    return blers if blers.ndim else float(blers)


def _gaussian_tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2)) / 2


def _least_possible_bler(k: int, symbols: int, snr: float, points: Array) -> float:
    """The higher of two converses: too few different codewords, and too little energy.

    The second is from Polyanskiy, Poor and Verdú, "Minimum energy to send k bits" (2011).
    """
    from scipy.special import ndtri_exp  # slow to import

    missing_bits = k - symbols * math.log2(len(np.unique(points)))
    for_lack_of_codewords = 1 - 2.0**-missing_bits if missing_bits > 0 else 0.0
    energy = symbols * snr * float(np.abs(points).max()) ** 2
    for_lack_of_energy = _gaussian_tail(math.sqrt(2 * energy) + ndtri_exp(-k * math.log(2)))
    return max(for_lack_of_codewords, for_lack_of_energy)
