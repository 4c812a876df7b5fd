"""Runs the points of a campaign's variants side by side, as far as their sweep allows."""

import functools
import math
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from ....blocks.core.link_warning import collecting
from ....chains import HarqController
from ...results.counts import Counts
from ...results.metrics import AXIS_LABELS, Point
from ...results.results import Results
from ...results.user_metrics import UserMetrics
from ..chunks import Chunk, cut_into_chunks
from ..measurement import Measurement, measure
from ..workers.cluster import NoWorkersError
from ..workers.pool import Workers
from .deferred import DeferredPolicy
from .folder import Folder
from .state import CampaignState
from .sweep import Sweep
from .tally import PointTally, VariantState

# SNRs that differ only by rounding, as 0.3 and 3 * 0.1 do, are one point.
_SNR_DECIMALS = 9
_NEARLY_DONE = 1 - 1e-9


class CampaignRun:
    """One process's work on a campaign. It adds to `state`, and saves that in any `folder`.

    `controllers` has one for each variant of `state`.
    """

    def __init__(
        self,
        controllers: Sequence[HarqController],
        sweep: Sweep,
        metrics: UserMetrics,
        state: CampaignState,
        folder: Folder | None,
        pool: Workers,
    ) -> None:
        self.sweep, self.metrics, self.state = sweep, metrics, state
        self.folder, self.pool = folder, pool
        pairs = zip(controllers, state.variants, strict=True)
        self._variants = [_VariantRun(self, controller, each) for controller, each in pairs]

    def results(self) -> list[Results]:
        """Measure all points, and give the results of each variant."""
        try:
            measure(self.pool, self)
        except NoWorkersError as error:
            if not any(variant.tallies for variant in self.state.variants):
                raise
            warnings.warn(f"{error}, so points without frames are left out", stacklevel=2)
        return [variant.results() for variant in self._variants]

    def __iter__(self) -> Iterator[Measurement[Any]]:
        """The unfinished points in the order of the sweep, and then those that may be needed."""
        begun: list[_VariantRun] = []
        for variant in self._variants:
            if variant.needs_design:  # which takes all the workers, so it waits for its turn
                if begun:
                    break
                self.pool.deadline = math.inf
                variant.design()
            if variant.advance():
                if not begun:
                    self.pool.deadline = variant.start_clock()
                begun.append(variant)
                yield from variant.needed()
        for variant in begun:
            yield from variant.possible()

    def note_progress(self, text: str) -> None:
        """Save the state if that is due, and show `text` in any progress bar."""
        recorded = self.state.worker_versions
        recorded += [software for software in self.pool.versions if software not in recorded]
        if self.folder is not None:
            self.folder.save_if_due()
        self.pool.report(sum(v.share_done for v in self._variants) / len(self._variants), text)


class _UnfinishedPointError(Exception):
    """Breaks off a sweep's walk at the first SNR that has no finished point yet."""

    def __init__(self, snr: float) -> None:
        self.snr = snr


class _VariantRun:
    """The points of one variant.

    The sweep's `walk` decides which SNRs it needs, each from the points before. It cannot wait
    while other variants run, so it is broken off at an unfinished point and later begun again.
    """

    def __init__(self, run: CampaignRun, controller: HarqController, state: VariantState) -> None:
        self._run, self._controller, self._state = run, controller, state
        self._sweep, self._stopping = run.sweep, run.sweep.stopping
        self._known_snrs = {round(snr, _SNR_DECIMALS): snr for snr in state.tallies}
        self._measurements: dict[float, Measurement[PointTally]] = {}
        self._needed_snrs = deque(dict.fromkeys(map(self._known, self._sweep.certain_snrs)))
        self._finished: dict[float, Point] = {}
        self._walked: list[Point] | None = None  # what the walk gave, once it has come to its end
        self._timed_snr, self._clock_start = math.nan, 0.0  # for max_seconds
        self._shares: dict[float, float] = {}  # of each point that is done, for the progress bar
        self.share_done = 0.0

    @property
    def needs_design(self) -> bool:
        return isinstance(self._controller.policy, DeferredPolicy)

    def design(self) -> None:
        """Replace the deferred policy: by the one of the earlier frames, if there are any."""
        deferred, state, folder = self._controller.policy, self._state, self._run.folder
        assert isinstance(deferred, DeferredPolicy)
        file = folder.design_path(state.label) if folder else None
        with collecting(state.warnings):
            if file and file.exists() and state.tallies:
                policy = deferred.load(file)
            else:
                policy = deferred.design(self._controller, self._run.pool, file)
            if state.tallies and not state.policy.startswith(repr(policy)):
                raise ValueError(
                    f"{file} is not the design that this folder's frames were run with: put that "
                    "one back, or use another folder"
                )
            state.policy = f"{policy!r}, for {deferred}" + (f", in {file.name}" if file else "")
            self._controller = attrs.evolve(self._controller, policy=policy)

    def advance(self) -> bool:
        """Move on past the finished points, and say whether any more are needed."""
        while self._needed_snrs and self._measurement(self._needed_snrs[0]).is_done:
            self._note_share(self._needed_snrs.popleft(), 1)
        if not self._needed_snrs and self._walked is None:
            try:
                self._walked, self.share_done = self._sweep.walk(self._finished_point), 1.0
            except _UnfinishedPointError as unfinished:
                self._needed_snrs.append(unfinished.snr)
            else:
                for measurement in self._measurements.values():  # discards any that ran ahead
                    measurement.is_done = True
        return bool(self._needed_snrs)

    def start_clock(self) -> float:
        """Let the time run for the first unfinished point, and give its deadline."""
        if (snr := self._needed_snrs[0]) != self._timed_snr:
            spent = self._measurement(snr).total.seconds
            self._timed_snr, self._clock_start = snr, time.monotonic() - spent
        return self._clock_start + (self._stopping.max_seconds or math.inf)

    def needed(self) -> Iterator[Measurement[PointTally]]:
        """The points that will be in the results."""
        for snr in self._needed_snrs:
            measurement = self._measurement(snr)
            measurement.is_needed = True
            yield measurement

    def possible(self) -> Iterator[Measurement[PointTally]]:
        """The points that the walk may come to later."""
        snrs = map(self._known, self._sweep.possible_snrs)
        return (self._measurement(snr) for snr in snrs if snr not in self._needed_snrs)

    def results(self) -> Results:
        """The points of the walk or, if the run was broken off, those that it has counted in."""
        state, axis, points = self._state, self._sweep.axis, self._walked
        if points is None:
            if tally := state.tallies.get(self._timed_snr):
                state.tallies[self._timed_snr] = attrs.evolve(tally, seconds=self._seconds())
            snrs = dict.fromkeys([*self._shares, *self._needed_snrs])
            points = [state.point(axis, s, self._stopping) for s in snrs if s in state.tallies]
        return state.results(points, axis, self._run.state.seed, self._stopping)

    def _known(self, snr: float) -> float:
        """`snr`, or an earlier one that differs from it only by rounding."""
        return self._known_snrs.setdefault(round(snr, _SNR_DECIMALS), snr)

    def _finished_point(self, snr: float) -> Point:
        if (snr := self._known(snr)) not in self._finished:
            if not self._measurement(snr).is_done:
                raise _UnfinishedPointError(snr)
            self._finished[snr] = self._state.point(self._sweep.axis, snr, self._stopping)
            self._note_share(snr, 1)
        return self._finished[snr]

    def _measurement(self, snr: float) -> Measurement[PointTally]:
        if snr not in self._measurements:
            tally = self._state.tallies.get(snr, PointTally())
            self._measurements[snr] = Measurement(
                self._chunks(snr, tally.full_chunks.frames),
                tally,
                self._rule,
                add=functools.partial(self._add, snr),
                report=functools.partial(self._report, snr),
                warnings=self._state.warnings,
                is_needed=False,
            )
        return self._measurements[snr]

    def _chunks(self, snr: float, frames_done: int) -> Iterator[Chunk]:
        (esn0_db, _), run = self._state.snrs(self._sweep.axis, snr), self._run
        size, frames = self._state.chunk_frames, self._stopping.max_frames
        for chunk in cut_into_chunks(size, frames, frames_done):
            yield Chunk(self._controller, run.state.seed, esn0_db, *chunk, metrics=run.metrics)

    def _rule(self, tally: PointTally) -> float:
        """The share of a point that is done, which is 1 only when it has a reason to stop."""
        if tally.stop_reason(self._stopping):
            return 1
        if self._stopping.search_bler is not None:  # then a point can end with any chunk
            return 0
        return min(self._stopping.share_done(tally.counts, tally.seconds), _NEARLY_DONE)

    def _add(self, snr: float, tally: PointTally, counts: Counts) -> PointTally:
        seconds = self._seconds() if snr == self._timed_snr else tally.seconds
        tally = tally.plus(counts, counts.frames == self._state.chunk_frames, seconds)
        self._state.tallies[snr] = tally  # in one step, as Ctrl-C can come at any moment
        return tally

    def _seconds(self) -> float:
        return time.monotonic() - self._clock_start

    def _report(self, snr: float, tally: PointTally) -> None:
        counts, axis_name = tally.counts, AXIS_LABELS[self._sweep.axis].split()[0]
        self._note_share(snr, self._stopping.share_done(counts, tally.seconds))
        errors = f"{counts.block_errors:,} / {counts.frames:,}"
        self._run.note_progress(f"{axis_name} {snr:g} dB: {errors} {self._state.label}")

    def _note_share(self, snr: float, share: float) -> None:
        gained, self._shares[snr] = share - self._shares.get(snr, 0), share
        self.share_done = min(self.share_done + gained / self._sweep.most_points, 1)
