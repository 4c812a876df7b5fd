"""Runs the points of a campaign's variants side by side, as far as their sweep allows."""

import functools
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from ....blocks.core.link_warning import collecting
from ...results.counts import Counts
from ...results.metrics import AXIS_LABELS
from ...results.point import Point
from ...results.results import Results
from ...results.user_metrics import UserMetrics
from ..chunk_size import Controller
from ..chunks import Chunk, cut_into_chunks
from ..measurement import Measurement, measure
from ..workers.cluster import NoWorkersError
from ..workers.pool import Workers
from .deferred import deferred_policy
from .descriptions import policy_text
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
        controllers: Sequence[Controller],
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


class _VariantRun:
    """The points of one variant, in the order in which its sweep visits them."""

    def __init__(self, run: CampaignRun, controller: Controller, state: VariantState) -> None:
        self._run, self._controller, self._state = run, controller, state
        self._sweep, self._stopping = run.sweep, run.sweep.stopping
        self._known_snrs = {round(snr, _SNR_DECIMALS): snr for snr in state.tallies}
        self._measurements: dict[float, Measurement[PointTally]] = {}
        self._visits = self._sweep.visits()
        self._visited: dict[float, Point] = {}
        self._later_snrs = dict.fromkeys(map(self._known, self._sweep.expected_snrs))
        self._move_to(next(self._visits))
        self._kept: list[Point] | None = None  # what the sweep returns at its end
        self._timed_snr, self._clock_start = math.nan, 0.0  # for max_seconds
        self.share_done = 0.0

    @property
    def needs_design(self) -> bool:
        return deferred_policy(self._controller) is not None

    def design(self) -> None:
        """Replace the deferred policy: by the one of the earlier frames, if there are any."""
        deferred, state, folder = deferred_policy(self._controller), self._state, self._run.folder
        assert deferred is not None
        file = folder.design_path(state.label) if folder else None
        with collecting(state.warnings):
            if file and file.exists() and state.tallies:
                designed = deferred.load(self._controller, file)
            else:
                designed = deferred.design(self._controller, self._run.pool, file)
            text = policy_text(designed)  # with each policy's digest, and any outer loop's target
            if state.tallies and not state.policy.startswith(text):
                raise ValueError(
                    f"{file} is not the design that this folder's frames were run with: put that "
                    "one back, or use another folder"
                )
            state.policy = f"{text}, for {deferred}" + (f", in {file.name}" if file else "")
            self._controller = designed

    def advance(self) -> bool:
        """Give the sweep the points that have ended, and say whether it needs any more."""
        while self._kept is None and self._measurement(self._snr).is_done:
            point = self._state.point(self._sweep.axis, self._snr, self._stopping)
            self._visited[self._snr] = point
            try:
                self._move_to(self._visits.send(point))
            except StopIteration as end:
                self._kept, self.share_done = end.value, 1.0
                for measurement in self._measurements.values():  # discards any that ran ahead
                    measurement.is_done = True
        return self._kept is None

    def start_clock(self) -> float:
        """Let the time run for the current point, and give its deadline."""
        if self._snr != self._timed_snr:
            spent = self._measurement(self._snr).total.seconds
            self._timed_snr, self._clock_start = self._snr, time.monotonic() - spent
        return self._clock_start + (self._stopping.max_seconds or math.inf)

    def needed(self) -> Iterator[Measurement[PointTally]]:
        """The points that will be in the results."""
        for measurement in map(self._measurement, self._needed_snrs()):
            measurement.is_needed = True
            yield measurement

    def possible(self) -> Iterator[Measurement[PointTally]]:
        """The points that `stop_below_bler` may yet leave out."""
        return (each for each in map(self._measurement, self._later_snrs) if not each.is_needed)

    def results(self) -> Results:
        """The sweep's points or, if the run was broken off, those that it has counted in."""
        state, axis, points = self._state, self._sweep.axis, self._kept
        if points is None:
            if tally := state.tallies.get(self._timed_snr):
                state.tallies[self._timed_snr] = attrs.evolve(tally, seconds=self._seconds())
            snrs = dict.fromkeys([*self._visited, *self._needed_snrs()])
            points = [state.point(axis, s, self._stopping) for s in snrs if s in state.tallies]
        return state.results(points, axis, self._run.state.seed, self._stopping)

    def _known(self, snr: float) -> float:
        """`snr`, or an earlier one that differs from it only by rounding."""
        return self._known_snrs.setdefault(round(snr, _SNR_DECIMALS), snr)

    def _move_to(self, snr: float) -> None:
        """Make `snr` the current point: the one that the sweep waits for."""
        self._snr = self._known(snr)
        self._later_snrs.pop(self._snr, None)

    def _needed_snrs(self) -> Iterator[float]:
        yield self._snr
        if self._sweep.stop_below_bler is None:
            yield from self._later_snrs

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
        current = self._measurement(self._snr).total
        done = len(self._visited) + self._stopping.share_done(current.counts, current.seconds)
        self.share_done = min(done / self._sweep.most_points, 1)
        counts, axis_name = tally.counts, AXIS_LABELS[self._sweep.axis].split()[0]
        errors = f"{counts.block_errors:,} / {counts.frames:,}"
        self._run.note_progress(f"{axis_name} {snr:g} dB: {errors} {self._state.label}")
