"""The counts that every metric is derived from."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from ...blocks.core.ports import Array
from ...blocks.utils.stored import Stored
from ...chains import SlotController, SlotRuns
from ...chains.harq.record import Record
from .slot_counts import SlotCounts
from .statistics import Clustering, Interval, binomial_interval, design_effect, ratio_interval
from .user_metrics import UserMetrics, metric_sums

Histogram = tuple[tuple[int, int], ...]
"""Pairs of a value and the frames that had it, in ascending order."""

RUN_GROUPS = 16
"""A SlotController's runs are added up in so many groups, whose spread gives the intervals."""

_EXACT_BELOW = 1000
"""A histogram has a bin for each value below this."""


@attrs.frozen
class RoundCounts:
    """The `frames` that were sent in one round, split by their outcome.

    They were `delivered` (accepted with the right bits), or had an error that was `detected` (not
    accepted, or not even decoded) or `undetected` (accepted with wrong bits).
    """

    frames: int = 0
    delivered: int = 0
    detected: int = 0
    undetected: int = 0

    def __add__(self, other: "RoundCounts") -> "RoundCounts":
        return RoundCounts(
            self.frames + other.frames,
            self.delivered + other.delivered,
            self.detected + other.detected,
            self.undetected + other.undetected,
        )


@attrs.frozen
class Counts(Stored):
    """Totals over some frames. Those of separate frames add up.

    `bit_errors` are the wrong payload bits in each frame's last decoder output, and
    `payload_errors` the frames where that output is wrong or missing. `coded_bits` and `symbols`
    were sent, and `iterations` were spent in the `decoder_runs` on the slowest code block, and
    `block_iterations` on all. `false_acks` are frames lost to a NACK that was heard as an ACK.
    `rounds` follow a frame until it is accepted or lost; `needless_transmissions` are those of
    frames that had been accepted.

    `payload_errors` and `iteration_histogram` are None if they are unknown for any of the frames,
    as for those that release 0.1 ran. So is `block_iterations`, which 0.2 did not count either.
    `metric_sums` has the sum of each of a user's metrics.

    Only a SlotController's frames have `slot_counts`, and `run_groups`: the counts of the same
    frames in groups of whole runs, which are independent of each other.
    """

    frames: int = 0
    bit_errors: int = 0
    coded_bits: int = 0
    symbols: int = 0
    decoder_runs: int = 0
    iterations: int = 0
    rounds: tuple[RoundCounts, ...] = ()
    false_acks: int = attrs.field(default=0, kw_only=True)
    needless_transmissions: int = attrs.field(default=0, kw_only=True)
    payload_errors: int | None = attrs.field(default=None, kw_only=True)
    iteration_histogram: Histogram | None = attrs.field(default=None, kw_only=True, repr=False)
    metric_sums: dict[str, float] = attrs.field(factory=dict, kw_only=True, hash=False)
    block_iterations: int | None = attrs.field(default=None, kw_only=True)
    slot_counts: SlotCounts | None = attrs.field(default=None, kw_only=True)
    run_groups: "tuple[Counts, ...]" = attrs.field(default=(), kw_only=True, repr=False)

    @classmethod
    def of(cls, record: Record, *, metrics: UserMetrics | None = None) -> Self:
        """The totals of a HARQ run, with those of a user's `metrics`."""
        of_all_blocks = record.block_iterations
        return cls(
            frames=record.accepted.size,
            bit_errors=int(record.bit_errors.sum()),
            coded_bits=int(record.coded_bits.sum()),
            symbols=int(record.symbols.sum()),
            decoder_runs=int(record.decoder_runs.sum()),
            iterations=int(record.iterations.sum()),
            rounds=_rounds(record),
            false_acks=int(record.false_ack.sum()),
            needless_transmissions=int(record.needless.sum()),
            payload_errors=int(((record.bit_errors > 0) | (record.decoder_runs == 0)).sum()),
            iteration_histogram=_histogram(record.iterations),
            metric_sums=metric_sums(metrics, record) if metrics else {},
            block_iterations=None if of_all_blocks is None else int(of_all_blocks.sum()),
        )

    @classmethod
    def of_runs(
        cls,
        found: SlotRuns,
        controller: SlotController,
        groups: Array,
        coherence_slots: int,
        metric_sums: dict[str, float],
    ) -> "Counts":
        """The totals of the runs that `controller` has `found`. `groups` has each run's group."""
        total, run_groups = Counts(), [Counts()] * RUN_GROUPS
        for group in np.unique(groups).tolist():
            chosen = groups == group
            slots = SlotCounts.of(found, chosen, controller, coherence_slots)
            counts = cls.of(_rows_of(found.blocks, chosen[found.blocks.run]))
            total += attrs.evolve(counts, slot_counts=slots)
            coarse = slots.coarse(controller.round_trip_time)
            run_groups[group] = attrs.evolve(counts, slot_counts=coarse, iteration_histogram=None)
        return attrs.evolve(total, run_groups=tuple(run_groups), metric_sums=metric_sums)

    def to_dict(self) -> dict[str, Any]:
        """The stored form, without the fields that a HarqController's frames lack."""
        unused = (name for name in ("slot_counts", "run_groups") if not getattr(self, name))
        stored = super().to_dict()
        for name in unused:
            del stored[name]
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, for counts that agree with each other."""
        counts = super().from_dict(stored)
        remaining = counts.frames
        for entry in counts.rounds:
            outcomes = entry.delivered + entry.detected + entry.undetected
            if entry.frames > remaining or entry.frames != outcomes:
                raise ValueError("its rounds do not add up")
            remaining = entry.detected
        if (counts.payload_errors or 0) > counts.frames:
            raise ValueError("it has more payload_errors than frames")
        if (histogram := counts.iteration_histogram) is not None:
            bins = [frames for _, frames in histogram]
            if sum(bins) != counts.frames or not all(bins):
                raise ValueError("its iteration_histogram does not add up to its frames")
        if counts.slot_counts is not None:
            counts.slot_counts.check(counts.frames)
        if counts.run_groups:
            counts._check_groups()
        return counts

    def _check_groups(self) -> None:
        groups = [group for group in self.run_groups if group.frames]
        if not all(each.slot_counts for each in (self, *groups)):
            raise ValueError("it has run_groups, but lacks slot_counts")
        total = sum(groups, Counts())
        if (total.frames, total.rounds) != (self.frames, self.rounds):
            raise ValueError("its run_groups do not add up to its frames and rounds")

    @property
    def slots(self) -> SlotCounts:
        """`slot_counts`, where they are known to be there."""
        assert self.slot_counts is not None
        return self.slot_counts

    @property
    def delivered(self) -> int:
        """Frames that arrived right."""
        return sum(entry.delivered for entry in self.rounds)

    @property
    def block_errors(self) -> int:
        """Frames that were given up, lost to a false ACK, or accepted with wrong bits."""
        return self.frames - self.delivered

    @property
    def undetected_errors(self) -> int:
        """Frames accepted with wrong bits, in any round."""
        return sum(entry.undetected for entry in self.rounds)

    @property
    def useful_transmissions(self) -> int:
        """Transmissions of frames that had not been accepted."""
        return sum(entry.frames for entry in self.rounds)

    def errors_after(self, transmissions: int) -> int:
        """Frames that were not delivered within that many `transmissions`."""
        return self.frames - sum(entry.delivered for entry in self.rounds[:transmissions])

    def bler_interval(self, confidence: float = 0.95) -> Interval:
        """The interval for the share of `block_errors`."""
        return self.interval(lambda counts: counts.block_errors, confidence=confidence)

    def interval(
        self, events: "Count", trials: "Count" = lambda c: c.frames, confidence: float = 0.95
    ) -> Interval:
        """The interval for the share of `events` among `trials`. Both are functions of Counts.

        It is Clopper-Pearson's for independent frames, and wider as far as runs show bursts.
        """
        seen, total = events(self), trials(self)
        if not (self.run_groups and total):
            return binomial_interval(seen, total, confidence)
        groups = [group for group in self.run_groups if group.frames]
        clustering = self.clustering([*map(events, groups)], [*map(trials, groups)])
        return clustering.interval(seen, total, confidence)

    def clustering(self, events: Sequence[int], trials: Sequence[int]) -> Clustering:
        """How far the `events` of each group's `trials`, its frames or packets, come together."""
        burst = self._burst_share * sum(trials)
        return Clustering(design_effect(events, trials), burst, len(trials), self.slots.runs)

    def mean_interval(self, totals: "Ratio") -> Interval | None:
        """The interval for the ratio of two `totals`; None unless there are several runs."""
        pairs = [totals(group) for group in self.run_groups if group.frames]
        if sum(bottom > 0 for _, bottom in pairs) < 2:
            return None
        tops, bottoms = zip(*pairs, strict=True)
        return ratio_interval(tops, bottoms, self._burst_share)

    @property
    def _burst_share(self) -> float:
        """The share of everything that one fade can take: at least a block, and at most a run."""
        slots = self.slots
        return min(max(slots.coherence_slots / slots.slots, 1 / self.frames), 1 / slots.runs)

    def __add__(self, other: "Counts") -> "Counts":
        if not (self.frames and other.frames):  # empty counts must not pass on their None fields
            return self if self.frames else other
        pairs = itertools.zip_longest(self.rounds, other.rounds, fillvalue=RoundCounts())
        totals = {name: getattr(self, name) + getattr(other, name) for name in _TOTALS}
        return Counts(
            rounds=tuple(a + b for a, b in pairs),
            payload_errors=_sum_if_known(self.payload_errors, other.payload_errors),
            iteration_histogram=_merged(self.iteration_histogram, other.iteration_histogram),
            metric_sums=_added_by_name(self.metric_sums, other.metric_sums),
            block_iterations=_sum_if_known(self.block_iterations, other.block_iterations),
            slot_counts=self.slot_counts and self.slot_counts + other.slots,
            run_groups=tuple(a + b for a, b in zip(self.run_groups, other.run_groups, strict=True)),
            **totals,
        )


_TOTALS = tuple(field.name for field in attrs.fields(Counts) if field.type is int)
attrs.resolve_types(Counts)

Count = Callable[[Counts], int]
Ratio = Callable[[Counts], tuple[float, float]]


def _rows_of(record: Record, rows: Array) -> Record:
    """The counts of some of the frames."""
    fields = {name: getattr(record, name) for name in attrs.fields_dict(Record)}
    picked: dict[str, Any] = {n: a[rows] for n, a in fields.items() if isinstance(a, np.ndarray)}
    return Record(**picked)


def _rounds(record: Record) -> tuple[RoundCounts, ...]:
    """Arrays here are indexed by the number of transmissions, so their entry 0 is dropped."""
    sent = (record.transmissions - record.needless).ravel()
    ended = np.bincount(sent, minlength=1)
    reached = np.cumsum(ended[::-1])[::-1]  # frames with at least that many
    delivered, undetected = (
        np.bincount(sent[outcome.ravel()], minlength=len(ended))
        for outcome in (record.delivered, record.undetected)
    )
    columns = reached, delivered, reached - delivered - undetected, undetected
    return tuple(map(RoundCounts, *(column[1:].tolist() for column in columns)))


def _histogram(values: Array) -> Histogram:
    """Large values keep only their first two digits, so that a long run has few entries."""
    frames_of: Counter[int] = Counter()
    for value, frames in sorted(Counter(values.ravel().tolist()).items()):
        step = 1 if value < _EXACT_BELOW else 10 ** (len(str(value)) - 2)
        frames_of[value - value % step] += frames
    return tuple(frames_of.items())


def _sum_if_known(first: int | None, second: int | None) -> int | None:
    return None if first is None or second is None else first + second


def _merged(first: Histogram | None, second: Histogram | None) -> Histogram | None:
    if first is None or second is None:
        return None
    return tuple(sorted((Counter(dict(first)) + Counter(dict(second))).items()))


def _added_by_name(first: dict[str, float], second: dict[str, float]) -> dict[str, float]:
    if differing := sorted(first.keys() ^ second.keys()):
        raise ValueError(f"only some of the frames have the metric {differing[0]!r}")
    return {name: total + second[name] for name, total in first.items()}
