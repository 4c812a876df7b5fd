"""The distribution of the time to delivery: of frames by their rounds, or of packets."""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

from ...blocks.core.parameters import number
from .counts import Counts
from .slot_counts import TIME_ROUNDING
from .statistics import Clustering, Interval, binomial_interval


class Deliveries(NamedTuple):
    """Of `total` frames or packets, so many were `delivered` by each of the ascending `times`.

    `interval` gives the 95 % interval of the share that a number of them stands for.
    """

    times: Sequence[float]
    delivered: Sequence[int]
    total: int
    interval: Callable[[int], Interval]

    @classmethod
    def of(cls, counts: Counts, rtt: float) -> Self:
        """Those of any packets in `counts`, or else of its frames at one `rtt` for each round."""
        if (slots := counts.slot_counts) is None:
            total = counts.frames
            bins = [(n * rtt, entry.delivered) for n, entry in enumerate(counts.rounds, start=1)]
            clustering = None
        else:
            total, bins = slots.packets, list(slots.delivery_times)
            clustering = _late_packets(counts) if total else None

        def interval(delivered: int) -> Interval:
            if clustering is None:
                return binomial_interval(delivered, total)
            return clustering.interval(delivered, total)

        delivered = list(itertools.accumulate(count for _, count in bins))
        return cls([time for time, _ in bins], delivered, total, interval)

    def within(self, deadline: float) -> int:
        """How many were delivered by `deadline`."""
        latest = number(0, math.inf)("The deadline", deadline) * (1 + TIME_ROUNDING)
        bins = bisect.bisect_right(self.times, latest)
        return self.delivered[bins - 1] if bins else 0

    def quantile(self, share: float) -> float:
        """The time by which `share` of all were delivered."""
        return self._time_to_reach(share, lambda delivered: delivered / self.total)

    def quantile_interval(self, share: float) -> Interval:
        """The times at which the two ends of the delivered share's interval reach `share`."""
        low = self._time_to_reach(share, lambda delivered: self.interval(delivered)[1])
        return low, self._time_to_reach(share, lambda delivered: self.interval(delivered)[0])

    def _time_to_reach(self, quantile: float, share_of: Callable[[int], float]) -> float:
        if not 0 < number(-math.inf, math.inf)("The quantile", quantile) <= 1:
            raise ValueError(f"The quantile must be above 0 and at most 1, as 0.99; got {quantile}")
        first = bisect.bisect_left(self.delivered, quantile, key=share_of)
        return self.times[first] if first < len(self.times) else math.inf


def _late_packets(counts: Counts) -> Clustering:
    """The strongest clustering of late packets at any of the groups' deadlines.

    One figure for all deadlines keeps the intervals in order. It also covers the longest, which few
    packets miss: a queue makes packets late together, even on a channel without memory.
    """
    groups = [group.slots for group in counts.run_groups if group.frames]
    sizes = [group.packets for group in groups]
    deadlines = {0.0, *(time for group in groups for time, _ in group.delivery_times)}
    candidates = (
        counts.clustering([group.delivered_within(deadline) for group in groups], sizes)
        for deadline in sorted(deadlines)
    )
    strongest = max(candidates, key=lambda each: each.design_effect)
    return strongest._replace(burst=max(strongest.burst, strongest.design_effect))
