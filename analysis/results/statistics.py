"""Confidence intervals: for independent frames, and for totals from independent runs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

Interval = tuple[float, float]

_UNSEEN_BURSTS = -math.log(0.025)  # the upper bound for a Poisson count of 0


def binomial_interval(events: float, frames: float, confidence: float = 0.95) -> Interval:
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


def ratio_interval(tops: Sequence[float], bottoms: Sequence[float], burst: float = 0) -> Interval:
    """Student's 95 % interval for sum(tops) / sum(bottoms), from two or more independent pairs.

    If errors are rare, all pairs may be alike by chance. So the margin is at least the upper bound
    on bursts that were not seen: each is the share `burst` of the whole, and gives nothing or twice
    the mean.

    >>> [round(bound, 2) for bound in ratio_interval([9, 10, 11], [1, 1, 1])]
    [7.52, 12.48]
    """
    from scipy.special import stdtrit  # slow to import

    ratio = math.fsum(tops) / math.fsum(bottoms)
    margin = float(stdtrit(len(tops) - 1, 0.975)) * math.sqrt(_ratio_variance(tops, bottoms))
    margin = max(margin, _UNSEEN_BURSTS * burst * ratio)
    return max(ratio - margin, 0.0), ratio + margin


def design_effect(events: Sequence[int], trials: Sequence[int]) -> float:
    """The variance of a share between independent groups, over that for independent trials."""
    share = sum(events) / sum(trials)
    if len(events) < 2 or share in (0, 1):
        return 0.0
    return _ratio_variance(events, trials) * sum(trials) / (share * (1 - share))


class Clustering(NamedTuple):
    """How far events come together, in trials from independent `runs` that form `groups`.

    `design_effect` is what the groups show. `burst` is how many trials one fade can take,
    which is at most those of a run.
    """

    design_effect: float
    burst: float
    groups: int
    runs: int

    def interval(self, events: int, trials: int, confidence: float = 0.95) -> Interval:
        """Clopper-Pearson's interval at an effective number of trials, after Korn and Graubard.

        Few events say little about their bursts, and none say nothing. So each end allows for one
        more burst on its side than was seen. The runs always count as one trial each.

        >>> static = Clustering(0.0, burst=100, groups=16, runs=100)
        >>> static.interval(0, 10_000) == binomial_interval(0, 100)
        True
        """
        from scipy.special import ndtri, stdtrit  # slow to import

        level, per_run = (1 + confidence) / 2, max(trials / self.runs, 1)
        widening = float(stdtrit(max(self.groups - 1, 1), level) / ndtri(level)) ** 2
        seen = max(self.design_effect * widening, 1) if self.groups > 1 else per_run
        burst = max(self.burst, 1)

        def bounds(on_side: int) -> Interval:
            with_burst = (on_side * seen + burst**2 * (1 - on_side / trials)) / (on_side + burst)
            effect = min(max(seen, with_burst), per_run)
            return binomial_interval(events / effect, trials / effect, confidence)

        return bounds(trials - events)[0], bounds(events)[1]


def _ratio_variance(tops: Sequence[float], bottoms: Sequence[float]) -> float:
    """The variance of the ratio of two sums, by Taylor linearisation."""
    total = math.fsum(bottoms)
    ratio, pairs = math.fsum(tops) / total, zip(tops, bottoms, strict=True)
    squares = math.fsum((top - ratio * bottom) ** 2 for top, bottom in pairs)
    return len(tops) / (len(tops) - 1) * squares / total**2


def _beta_quantile(a: float, b: float, probability: float) -> float:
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
