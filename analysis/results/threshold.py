"""The SNR at which a BLER curve meets a target."""

import math
from collections.abc import Callable, Iterable
from typing import Self

import attrs

from .statistics import Interval, binomial_interval


@attrs.frozen
class Threshold:
    """The BLER falls to `bler` at `snr_db`, which is None if no two points lie around it.

    `low_db` is the nearest point below whose whole 95 % interval is above the target, and
    `high_db` the nearest above whose interval is below it. Either is None if there is none.
    """

    bler: float
    snr_db: float | None
    low_db: float | None
    high_db: float | None

    @classmethod
    def of(
        cls,
        curve: Iterable[tuple[float, int, int]],
        bler: float,
        *,
        interval_at: Callable[[float], Interval] | None = None,
    ) -> Self:
        """The first crossing of points (SNR, errors, frames), interpolated in log BLER.

        `interval_at` gives the BLER's interval at an SNR, if its frames are not independent.

        >>> Threshold.of([(0, 1000, 10_000), (2, 1000, 1_000_000)], bler=0.01)
        Threshold(bler=0.01, snr_db=1.0, low_db=0, high_db=2)
        """
        points = sorted(curve)
        met = (index for index, (_, errors, frames) in enumerate(points) if errors / frames <= bler)
        split = next(met, len(points))
        before, after = points[:split], points[split:]
        bounds = {s: interval_at(s) if interval_at else binomial_interval(*n) for s, *n in points}
        lows = [snr for snr, *_ in before if bounds[snr][0] > bler]
        highs = [snr for snr, *_ in after if bounds[snr][1] < bler]
        snr_db = None
        if before and after:
            snr_db = _crossing(before[-1], after[0], bounds[after[0][0]][1], bler)
        return cls(bler, snr_db, max(lows, default=None), min(highs, default=None))

    def summary(self, axis_name: str) -> str:
        """The finding as a sentence."""
        sides = ("above", self.low_db), ("below", self.high_db)
        bounds = " and ".join(f"{side} {snr:g} dB" for side, snr in sides if snr is not None)
        if self.snr_db is not None:
            evidence = f"the intervals put it {bounds}" if bounds else "too few frames to bound it"
            return f"BLER {self.bler:g} is met at {axis_name} {self.snr_db:.3f} dB; {evidence}"
        hint = f": look {bounds}" if bounds else ""
        return f"BLER {self.bler:g} was not located within these values of {axis_name}{hint}"


def _crossing(
    missed: tuple[float, int, int], met: tuple[float, int, int], met_bound: float, bler: float
) -> float | None:
    """The SNR of `bler` between a point that `missed` it and the next, which `met` it."""
    (low_snr, errors, frames), (high_snr, next_errors, next_frames) = missed, met
    # Without errors, go by the upper bound, which errs towards the higher SNR.
    next_rate = next_errors / next_frames if next_errors else met_bound
    if next_rate > bler:
        return None
    share = math.log(errors / frames / bler) / math.log(errors / frames / next_rate)
    return round(low_snr + share * (high_snr - low_snr), 6)
