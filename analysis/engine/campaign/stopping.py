"""The rules that end a point."""

import math
from typing import Any

import attrs

from ....blocks.core.parameters import number, parameter, whole
from ...results.counts import Counts

MAX_COUNT = 10**15
# A search tests its point after every chunk, and each test can err, so 95 % would be too lax.
_SEARCH_CONFIDENCE = 0.9999


def count(label: str, value: Any) -> int:
    """Check a positive count, which may be written as 1e6."""
    checked: int = whole(1)(label, value)
    if checked > MAX_COUNT:
        raise ValueError(f"{label} must be at most {MAX_COUNT:.0e}, got {value}")
    return checked


def error_rate(label: str, value: Any) -> float:
    """Check a rate strictly between 0 and 1."""
    rate: float = number(-math.inf, math.inf)(label, value)
    if not 0 < rate < 1:
        raise ValueError(f"{label} must be above 0 and below 1, got {value}")
    return rate


@attrs.frozen
class Stopping:
    """When a point has enough frames. It is asked after each chunk, in chunk order.

    A point ends once it meets all the goals that are set (`min_errors`, `min_undetected` and
    `relative_width`), or either limit (`max_frames` and `max_seconds`). In a search, it also ends
    once it is clearly on one side of `search_bler`.
    """

    max_frames: int = parameter(count)
    min_errors: int | None = parameter(count, default=None)
    min_undetected: int | None = parameter(count, default=None)
    relative_width: float | None = parameter(number(1e-6, 4), default=None)
    max_seconds: float | None = parameter(number(1e-9, 1e9), default=None)
    search_bler: float | None = parameter(error_rate, default=None)

    def __attrs_post_init__(self) -> None:
        if self.search_bler is not None and self.search_bler * self.max_frames < 10:
            raise ValueError(
                f"max_frames = {self.max_frames:,} cannot measure a search_bler of "
                f"{self.search_bler:g}: it needs at least {math.ceil(10 / self.search_bler):,}"
            )

    def reason(self, counts: Counts, seconds: float = 0.0) -> str | None:
        """The name of the rule that ends the point now, if any. Of goals, the hardest."""
        if not counts.frames:
            return None
        goals = self._goal_shares(counts)
        if goals and min(goals.values()) >= 1:
            return min(goals, key=goals.__getitem__)
        if self.search_bler is not None:
            low, high = counts.bler_interval(_SEARCH_CONFIDENCE)
            if not low <= self.search_bler <= high:
                return "search_bler"
        if counts.frames >= self.max_frames:
            return "max_frames"
        return "max_seconds" if seconds >= (self.max_seconds or math.inf) else None

    def share_done(self, counts: Counts, seconds: float = 0.0) -> float:
        """How near the point is to its end, from 0 to 1."""
        by_goals = min(self._goal_shares(counts).values(), default=0)
        by_time = seconds / (self.max_seconds or math.inf)
        return min(max(counts.frames / self.max_frames, by_goals, by_time), 1)

    def overrun(self, earlier: "Stopping", counts: Counts) -> str | None:
        """The rule that may have ended a point before the `counts` it reached under `earlier`.

        If there is one, resuming that point would not give the counts of an unbroken run.
        """
        if counts.frames > self.max_frames:
            return "max_frames"
        if self.search_bler not in (None, earlier.search_bler):
            return "search_bler"
        goals, before = self._goal_shares(counts), earlier._goal_shares(counts)
        eased = [name for name in before if not self._is_as_strict(earlier, name)]
        if not goals or (before and not eased):
            return None
        # Counts only grow, so a goal that is unmet now was never met. A width can rise again.
        unmet = any(share < 1 for name, share in goals.items() if name != "relative_width")
        return None if unmet else (eased or list(goals))[0]

    def _is_as_strict(self, earlier: "Stopping", goal: str) -> bool:
        now, before = getattr(self, goal), getattr(earlier, goal)
        return now is not None and (now <= before if goal == "relative_width" else now >= before)

    def _goal_shares(self, counts: Counts) -> dict[str, float]:
        """For each goal that is set, about which share of the frames that it needs have run."""
        shares = {}
        if self.min_errors is not None:
            shares["min_errors"] = counts.block_errors / self.min_errors
        if self.min_undetected is not None:
            shares["min_undetected"] = counts.undetected_errors / self.min_undetected
        if self.relative_width is not None:
            low, high = counts.bler_interval()
            bler = counts.block_errors / max(counts.frames, 1)
            # The width falls with the square root of the frames.
            shares["relative_width"] = (self.relative_width * bler / (high - low)) ** 2
        return shares
