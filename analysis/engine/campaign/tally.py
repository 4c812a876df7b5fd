"""The progress of a campaign: what has been counted at each point of each variant."""

from typing import Any, Self

import attrs

from ....blocks.core.parameters import decibels, flag, instance, number, optional, parameter, whole
from ....blocks.utils.stored import Stored, from_stored
from ...results.bound_curves import BoundCurves
from ...results.counts import Counts
from ...results.metrics import time_unit
from ...results.point import Point
from ...results.results import Results, compared_values
from .sketch import Sketch
from .stopping import Stopping

UNFINISHED = "unfinished"


@attrs.frozen
class PointTally(Stored):
    """The counts of one point's first chunks, and the `seconds` that they took.

    A last chunk that `max_frames` cut short draws other random numbers than the full one would.
    It is kept apart as `tail`, and replaced if the point is extended.
    """

    full_chunks: Counts = Counts()
    tail: Counts = Counts()
    seconds: float = parameter(number(0, 1e12), default=0.0)

    @property
    def counts(self) -> Counts:
        """The counts of all frames."""
        return self.full_chunks + self.tail if self.tail.frames else self.full_chunks

    def stop_reason(self, stopping: Stopping) -> str | None:
        """Why the point is finished under `stopping`, or None if it needs more frames."""
        if self.tail.frames and self.counts.frames < stopping.max_frames:
            out_of_time = stopping.max_seconds is not None and self.seconds >= stopping.max_seconds
            return "max_seconds" if out_of_time else None
        return stopping.reason(self.counts, self.seconds)

    def plus(self, chunk: Counts, is_full: bool, seconds: float) -> "PointTally":
        """The tally after the next chunk, at `seconds` in all."""
        if is_full:
            return PointTally(self.full_chunks + chunk, Counts(), seconds)
        return PointTally(self.full_chunks, chunk, seconds)


@attrs.define
class VariantState(Stored):
    """One variant's tallies by SNR on the sweep's axis, and all it takes to show them.

    `offset_db` is Es/N0 less Eb/N0, and `chunk_frames` the frames in a full chunk. `fingerprint`
    has digests of the controller, which a resumed run must match, or else the `sketches`. The other
    fields are passed on to Point and Results, which describe them. A SlotController's variant
    `has_slots`, and with several links its `k`, `n` and `offset_db` are None.
    """

    label: str = parameter(instance(str))
    chain: str = parameter(instance(str))
    policy: str = parameter(instance(str))
    k: int | None = parameter(optional(whole(1)))
    rtt: float = parameter(number(1e-30, 1e30))
    offset_db: float | None = parameter(optional(decibels))
    chunk_frames: int = parameter(whole(1))
    fingerprint: dict[str, str] = attrs.field(factory=dict)
    tallies: dict[float, PointTally] = attrs.field(factory=dict)
    warnings: list[str] = attrs.field(factory=list, kw_only=True)
    n: int | None = parameter(whole(1), default=None, kw_only=True)
    time_unit: str = parameter(time_unit, default="", kw_only=True)
    compared: dict[str, Any] = parameter(compared_values, factory=dict, kw_only=True)
    bounds: BoundCurves | None = parameter(instance(BoundCurves), default=None, kw_only=True)
    sketches: dict[str, Sketch] = attrs.field(factory=dict, kw_only=True)
    has_slots: bool = parameter(flag, default=False, kw_only=True)

    def snrs(self, axis: str, snr: float) -> tuple[float, float | None]:
        """Es/N0 and Eb/N0 at `snr` on `axis`."""
        if self.offset_db is None:
            return snr, None
        return (snr, snr - self.offset_db) if axis == "esn0_db" else (snr + self.offset_db, snr)

    def point(self, axis: str, snr: float, stopping: Stopping) -> Point:
        """The metrics so far at `snr`."""
        tally = self.tallies[snr]
        reason = tally.stop_reason(stopping) or UNFINISHED
        return Point(
            *self.snrs(axis, snr),
            reason,
            tally.counts,
            self.k,
            self.rtt,
            n=self.n,
            time_unit=self.time_unit,
        )

    def results(self, points: list[Point], axis: str, seed: int, stopping: Stopping) -> Results:
        """`points` of this variant as the results of a sweep."""
        return Results(
            *(tuple(points), axis, seed, self.chain, self.policy, self.label, stopping.search_bler),
            warnings=tuple(self.warnings),
            compared=self.compared,
            bounds=self.bounds,
        )

    def to_dict(self) -> dict[str, Any]:
        """The stored form. JSON's keys cannot be numbers, so the tallies are a list, "points"."""
        stored = super().to_dict()
        points = [{"snr_db": snr, **tally} for snr, tally in stored.pop("tallies").items()]
        return stored | {"points": points}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        variant = super().from_dict(stored | {"tallies": {}})
        if not variant.has_slots and None in (variant.k, variant.offset_db):
            raise ValueError("k and offset_db must be numbers, unless it has_slots")
        tallies, size = (
            from_stored(stored["points"], list[PointTally], "points"),
            variant.chunk_frames,
        )
        for point, tally in zip(stored["points"], tallies, strict=True):
            full, tail = tally.full_chunks.frames, tally.tail.frames
            if full % size or tail >= size or not tally.counts.frames:
                raise ValueError(f"a point's frames do not fit chunks of {size}")
            for counts in (tally.full_chunks, tally.tail):
                if counts.frames and bool(counts.run_groups) != variant.has_slots:
                    raise ValueError("a point must have run_groups just if its variant has_slots")
            variant.tallies[decibels("snr_db", point["snr_db"])] = tally
        return variant
