"""The random-coding union (RCU) bound of the binary-input AWGN channel.

For M = 2^k random codewords it is E[min(1, (M - 1) P)], where P is the probability that one
competing codeword is at least as likely as the one sent (Polyanskiy, Poor and Verdú, 2010).
The saddlepoint approximation is that of Font-Segura, Vazquez-Vilar, Martinez, Guillén i Fàbregas
and Lancho (2018). Information is in nats, and `snr` is Es/N0 of one use of the channel.
"""

import math
from typing import NamedTuple

import numpy as np

_NOISE = np.linspace(-12, 12, 801)  # in standard deviations
_WEIGHTS = np.exp(-(_NOISE**2) / 2) / np.exp(-(_NOISE**2) / 2).sum()
_TINY = 1e-200


class _Tilted(NamedTuple):
    """One use of the channel, under the distribution exponentially tilted by Gallager's rho."""

    exponent: float  # Gallager's E0
    mean: float  # of the information density
    variance: float  # of the same
    competitor_variance: float  # of the log-likelihood of another codeword's bit


def random_coding_union(k: int, uses: int, snr: float) -> float:
    """The bound for `k` bits in `uses` of the channel."""
    log_competitors = k * math.log(2) + math.log1p(-(2.0**-k))  # log(M - 1)
    # The saddlepoint fails once hardly any bit is in doubt. The exact value lies between two
    # simple sums, which meet there.
    lowest, highest = _log_limits(log_competitors, uses, snr)
    return math.exp(min(max(_log_saddlepoint(log_competitors, uses, snr), lowest), highest, 0.0))


def _log_limits(log_competitors: float, uses: int, snr: float) -> tuple[float, float]:
    """The logs of a lower and an upper limit of the bound.

    The lower counts only the competing codewords that differ from the sent one nowhere but in
    bits whose sign the noise has flipped. The upper is the plain union bound.
    """
    from scipy.special import gammaln, log_ndtr, logsumexp  # slow to import

    bits = np.arange(uses + 1)
    log_choices = gammaln(uses + 1) - gammaln(bits + 1) - gammaln(uses - bits + 1)
    log_copies = log_competitors - uses * math.log(2)  # expected draws of any one word
    log_flipped, log_kept = log_ndtr(np.array([-1, 1]) * math.sqrt(2 * snr))
    log_flips = log_choices + bits * log_flipped + (uses - bits) * log_kept
    lower = logsumexp(log_flips + np.minimum(log_copies + bits * math.log(2), 0))
    log_pair_error = np.where(bits > 0, log_ndtr(-np.sqrt(2 * snr * bits)), 0.0)
    return float(lower), log_copies + float(logsumexp(log_choices + log_pair_error))


def _log_saddlepoint(log_competitors: float, uses: int, snr: float) -> float:
    """The log of Gallager's bound (M - 1)^rho exp(-uses E0), times the saddlepoint's prefactor."""
    rho = _best_rho(log_competitors / uses, snr)
    tilted = _tilted(rho, snr)
    log_gallager_bound = rho * log_competitors - uses * tilted.exponent
    competitor_spread = math.sqrt(2 * math.pi * uses * tilted.competitor_variance)
    share_of_chernoff_bound = min((1 + rho) / competitor_spread, 1.0)
    log_prefactor = rho * math.log(share_of_chernoff_bound) - math.log1p(rho) / 2
    # The union bound is cut off at 1 where the rate exceeds the frame's information density.
    excess, spread = log_competitors - uses * tilted.mean, math.sqrt(uses * tilted.variance)
    log_cut_off = _log_positive_part(rho, excess, spread)
    log_not_cut_off = _log_positive_part(1 - rho, -excess, spread)
    return log_gallager_bound + log_prefactor + float(np.logaddexp(log_cut_off, log_not_cut_off))


def _log_positive_part(decay: float, mean: float, spread: float) -> float:
    """The log of E[exp(-decay Z); Z > 0] for a Gaussian Z."""
    from scipy.special import log_ndtr  # slow to import

    log_tail = float(log_ndtr(mean / spread - decay * spread))
    return (decay * spread) ** 2 / 2 - decay * mean + log_tail


def _best_rho(rate: float, snr: float) -> float:
    """0 above capacity, 1 below the critical rate, and between them the root of E0' = rate."""
    from scipy.optimize import brentq  # slow to import

    def margin(rho: float) -> float:
        return _tilted(rho, snr).mean - rate

    if margin(0) <= 0:
        return 0.0
    return 1.0 if margin(1) >= 0 else float(brentq(margin, 0, 1))


def _tilted(rho: float, snr: float) -> _Tilted:
    """Integrate over the LLR of one bit, which is Gaussian with mean 4 snr and variance 8 snr."""
    llrs = 4 * snr + math.sqrt(8 * snr) * _NOISE
    log_sent, log_other = (-np.logaddexp(0, sign * llrs / (1 + rho)) for sign in (-1, 1))
    density = math.log(2) + log_sent
    weights = _WEIGHTS * np.exp(-rho * density)
    exponent = -math.log(weights.sum())
    weights /= weights.sum()
    mean = float(weights @ density)
    variance = float(weights @ (density - mean) ** 2)
    competitor_variance = float(weights @ (np.exp(log_sent + log_other) * llrs**2))
    return _Tilted(exponent, mean, max(variance, _TINY), max(competitor_variance, _TINY))
