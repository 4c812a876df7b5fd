"""Confidence intervals for error rates."""

import math


def binomial_interval(events: int, frames: int, confidence: float = 0.95) -> tuple[float, float]:
    """The exact (Clopper-Pearson) two-sided interval for the rate of `events` in `frames`.

    With SciPy before 1.12, it loses precision beyond 10^12 frames.

    >>> [round(bound, 4) for bound in binomial_interval(0, 100)]
    [0.0, 0.0362]
    """
    if not 0 <= events <= frames or not 0 < confidence < 1:
        raise ValueError(
            "binomial_interval needs 0 <= events <= frames and a confidence between 0 and 1, "
            f"got {events}, {frames} and {confidence}"
        )
    tail = (1 - confidence) / 2
    low = _beta_quantile(events, frames - events + 1, tail) if events else 0.0
    high = _beta_quantile(events + 1, frames - events, 1 - tail) if events < frames else 1.0
    return low, high


def _beta_quantile(a: int, b: int, probability: float) -> float:
    """Where the beta distribution's CDF reaches `probability`.

    SciPy's inverse is quick, but can be far off: 1.17's is for a = 1000 and b above 10^8. So it is
    checked with the CDF, and replaced by bisection if it fails.
    """
    from scipy.special import betainc, betaincinv  # slow to import

    quantile = float(betaincinv(a, b, probability))
    tolerance = 1e-7 * min(probability, 1 - probability)
    if math.isclose(betainc(a, b, quantile), probability, rel_tol=0, abs_tol=tolerance):
        return quantile
    below, above = 0.0, 1.0
    while below < (middle := (below + above) / 2) < above:
        below, above = (middle, above) if betainc(a, b, middle) < probability else (below, middle)
    return middle
