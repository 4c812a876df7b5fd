"""Confidence intervals for error rates."""


def binomial_interval(events: int, frames: int, confidence: float = 0.95) -> tuple[float, float]:
    """The exact (Clopper-Pearson) two-sided interval for the rate of `events` in `frames`.

    >>> [round(bound, 4) for bound in binomial_interval(0, 100)]
    [0.0, 0.0362]
    """
    from scipy.special import betaincinv  # slow to import, and only needed to show results

    if not 0 <= events <= frames or not 0 < confidence < 1:
        raise ValueError(
            "binomial_interval needs 0 <= events <= frames and a confidence between 0 and 1, "
            f"got {events}, {frames} and {confidence}"
        )
    tail = (1 - confidence) / 2
    low = betaincinv(events, frames - events + 1, tail) if events else 0.0
    high = betaincinv(events + 1, frames - events, 1 - tail) if events < frames else 1.0
    return float(low), float(high)
