"""How reliable each input of a polar transform is: by NR's sequence, or by Gaussian approximation.

That is density evolution in which each LLR is taken as Gaussian, with a variance of twice its mean.
See Trifonov, "Efficient design and decoding of polar codes" (2012).
"""

import functools

import numpy as np

from ..coding.standard import read_standard
from ..core.ports import Array

NR_MAX_LENGTH = 1024
_DESIGN_ERROR_RATE = 0.1
"""Of plain successive cancellation. A list decoder is then in its waterfall, near 1e-2."""


def nr_sequence(length: int) -> Array:
    """The inputs from least to most reliable, by TS 38.212 table 5.3.1.2-1."""
    sequence = read_standard(__package__, "polar_reliability.txt")
    return sequence[sequence < length]


def mother_length(sent: int) -> int:
    """The smallest power of two that holds `sent` bits."""
    return 1 << (sent - 1).bit_length()


def input_mean_llrs(sent: int, esn0_db: float) -> Array:
    """Each input's mean LLR by Gaussian approximation, with the last `sent` bits sent in QPSK."""
    means = np.zeros((1, mother_length(sent)))
    means[0, -sent:] = 2 * 10 ** (esn0_db / 10)
    while means.shape[1] > 1:
        first, second = np.hsplit(means, 2)
        children = np.stack([_mean_of_xor(first, second), first + second], axis=1)
        means = children.reshape(2 * len(means), -1)
    return means.ravel()


def default_design_esn0_db(message_length: int, sent: int) -> float:
    """The Es/N0 at which a code of this size begins to work, so that it is built for there."""
    from scipy.special import erfc  # slow to import, and most codes never get here

    low, high = -50.0, 14.0
    while high - low > 0.1:
        middle = (low + high) / 2
        best = np.sort(input_mean_llrs(sent, middle))[-message_length:]
        if erfc(np.sqrt(best) / 2).sum() / 2 > _DESIGN_ERROR_RATE:
            low = middle
        else:
            high = middle
    return high


def _mean_of_xor(first: Array, second: Array) -> Array:
    """The mean m with 1 - phi(m) = (1 - phi(first)) (1 - phi(second))."""
    means, exponents = _phi_table()
    a, b = np.interp(first, means, exponents), np.interp(second, means, exponents)
    weaker, stronger = np.minimum(a, b), np.maximum(a, b)
    combined = weaker - np.log1p(np.exp(weaker - stronger) * -np.expm1(-weaker))
    result: Array = np.interp(combined, exponents, means)
    return result


@functools.cache
def _phi_table() -> tuple[Array, Array]:
    """Means m, and -ln phi(m), where phi(m) = 1 - E[tanh(L/2)] for L ~ N(m, 2m).

    It integrates phi(m) = exp(-m/4) E[sech(U/2)] for U ~ N(0, 2m). The usual closed-form fits are
    too rough at the small means of low rates.
    """
    means = np.geomspace(1e-4, 1e7, 1000)[:, None]
    deviation = np.sqrt(2 * means)
    reach = np.minimum(10 * deviation, 80)
    u = reach * np.linspace(-1, 1, 401)
    density = np.exp(-((u / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))
    expectation = (density / np.cosh(u / 2)).sum(axis=1, keepdims=True) * reach / 200
    return np.append(0, means), np.append(0, means / 4 - np.log(expectation))
