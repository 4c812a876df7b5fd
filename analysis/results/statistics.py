"""Confidence intervals for error rates."""


def binomial_interval(events: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    """The exact (Clopper-Pearson) two-sided interval for the rate of `events` in `trials`.

    >>> [round(bound, 4) for bound in binomial_interval(0, 100)]
    [0.0, 0.0362]
    """
    from scipy.special import betaincinv  # slow to import, and only needed to show results

    if not 0 <= events <= trials or not 0 < confidence < 1:
        raise ValueError(
            "binomial_interval needs 0 <= events <= trials and a confidence between 0 and 1, "
            f"got {events}, {trials} and {confidence}"
        )
    tail = (1 - confidence) / 2
    low = betaincinv(events, trials - events + 1, tail) if events else 0.0
    high = betaincinv(events + 1, trials - events, 1 - tail) if events < trials else 1.0
    return float(low), float(high)
