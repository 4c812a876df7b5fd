"""Which SNRs a campaign visits."""

import functools
import math
from collections.abc import Callable, Generator
from typing import Any

import attrs
import numpy as np

from ....blocks.core.parameters import decibels, instance, number, one_of, parameter, sequence
from ....chains import Link
from ...results.metrics import AXIS_LABELS
from ...results.point import Point
from .stopping import Stopping, error_rate

MAX_SNRS = 10_000
DEFAULT_RESOLUTION_DB = 0.05

Visits = Generator[float, Point, list[Point]]
"""Yields each SNR that it needs, is sent the point there, and returns the points to keep."""


def snr_list(label: str, value: Any) -> tuple[float, ...]:
    """Check one SNR or several, in dB."""
    values = [value] if np.isscalar(value) else value
    if hasattr(values, "__len__") and len(values) > MAX_SNRS:
        raise ValueError(f"{label} has {len(values):,} SNRs; the limit is {MAX_SNRS:,}")
    checked: tuple[float, ...] = sequence(decibels)(label, values)
    return checked


@attrs.frozen
class Sweep:
    """The `snrs` along `axis`, "esn0_db" or "ebn0_db", and when to stop at each.

    SNRs above one whose BLER is below `stop_below_bler` are left out. If `stopping` has a
    `search_bler`, the SNRs only bracket the search, which then halves the gap to `resolution_db`.
    """

    axis: str = parameter(one_of(AXIS_LABELS))
    snrs: tuple[float, ...] = parameter(snr_list)
    stopping: Stopping = parameter(instance(Stopping))
    stop_below_bler: float | None = parameter(error_rate, default=None)
    resolution_db: float | None = parameter(number(1e-3, 100), default=None)

    def __attrs_post_init__(self) -> None:
        if self.stopping.search_bler is None:
            if self.resolution_db is not None:
                raise ValueError("resolution_db belongs to a search: set search_bler too")
        elif self.stop_below_bler is not None:
            raise ValueError("Give search_bler or stop_below_bler, not both")
        elif len(set(self.snrs)) < 2:
            raise ValueError(f"search_bler needs at least two values of {self.axis} to lie between")

    @classmethod
    def of(
        cls,
        *,
        esn0_db: Any = None,
        ebn0_db: Any = None,
        stop_below_bler: float | None = None,
        resolution_db: float | None = None,
        **stopping: Any,
    ) -> "Sweep":
        """The sweep for the keywords of `simulate`, which are also the keys of [sweep]."""
        if (esn0_db is None) == (ebn0_db is None):
            raise ValueError("A sweep needs exactly one of esn0_db and ebn0_db")
        axis, snrs = ("ebn0_db", ebn0_db) if esn0_db is None else ("esn0_db", esn0_db)
        return cls(axis, snr_list(axis, snrs), Stopping(**stopping), stop_below_bler, resolution_db)

    def esn0_db(self, link: Link) -> tuple[float, ...]:
        """The SNRs as Es/N0 on `link`."""
        offset = link.esn0_db(0.0) if self.axis == "ebn0_db" else 0.0
        return tuple(snr + offset for snr in self.snrs)

    @property
    def most_points(self) -> int:
        """How many points the sweep can come to."""
        if self.stopping.search_bler is None:
            return len(self.snrs)
        gaps = np.diff(sorted(self.snrs)).max() / self._resolution_db
        return len(self.snrs) + max(math.ceil(math.log2(gaps)), 0)

    @property
    def expected_snrs(self) -> tuple[float, ...]:
        """The SNRs that can run side by side: all are visited, unless `stop_below_bler` is set."""
        return self.snrs if self.stopping.search_bler is None else ()

    def visits(self) -> Visits:
        """Chooses each SNR from the points before it. Other sweeps can run while it waits."""
        if self.stopping.search_bler is not None:
            return (yield from self._search(self.stopping.search_bler))
        points, last_needed = [], math.inf
        for snr in self.snrs:
            if snr <= last_needed:
                points.append((yield snr))
                if points[-1].bler < (self.stop_below_bler or 0):
                    last_needed = snr
        return points

    def walk(self, measure: Callable[[float], Point]) -> list[Point]:
        """The points that `measure` gives at the SNRs that are needed, each measured once."""
        visits, point_at = self.visits(), functools.cache(measure)
        snr = next(visits)
        while True:
            point = point_at(snr)
            try:
                snr = visits.send(point)
            except StopIteration as end:
                return list(end.value)

    @property
    def _resolution_db(self) -> float:
        return self.resolution_db or DEFAULT_RESOLUTION_DB

    def _search(self, target: float) -> Visits:
        """Go up the listed SNRs until one meets `target`, then bisect below that one."""
        points: dict[float, Point] = {}
        low, high = -math.inf, math.inf  # the target is missed at low and met at high
        for snr in sorted(set(self.snrs)):
            if snr < high:
                points[snr] = yield snr
                low, high = (low, snr) if points[snr].bler <= target else (snr, high)
        while self._resolution_db < high - low < math.inf:
            snr = round((low + high) / 2, 6)
            points[snr] = yield snr
            low, high = (low, snr) if points[snr].bler <= target else (snr, high)
        return [points[snr] for snr in sorted(points)]
