"""Runs a sweep for each variant, chunk by chunk."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

import attrs

from ....blocks import Code, to_svg
from ....blocks.core.link_warning import collecting
from ....blocks.core.parameters import decibels, instance, parameter, whole
from ....blocks.utils.files import FilePath
from ....chains import HarqController
from ...results.bound_curves import BoundCurves
from ...results.metrics import AXIS_LABELS, Point
from ...results.results import Results
from ...results.user_metrics import UserMetrics, user_metrics
from ..chunks import Chunk, chunk_frames, cut_into_chunks
from ..runtime import versions
from ..workers.cluster import NoWorkersError
from ..workers.pool import Workers
from .deferred import DeferredPolicy
from .fingerprint import fingerprint
from .folder import Folder, open_folder
from .state import CampaignState
from .sweep import Sweep
from .tally import Series, Tally

# SNRs that differ only by rounding, as 0.3 and 3 * 0.1 do, are one point.
_SNR_DECIMALS = 9


@attrs.frozen
class Variant:
    """One of the set-ups that a campaign compares. The only one may have an empty `label`.

    `compared` and `bounds` go into its Results.
    """

    label: str = parameter(instance(str))
    controller: HarqController = parameter(instance(HarqController))
    code: Code | None = None
    compared: dict[str, Any] = attrs.field(factory=dict, kw_only=True, hash=False)
    bounds: BoundCurves | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if "esn0_db" not in self.controller.link.chain.reads:
            raise ValueError(
                "Nothing in the link reads 'esn0_db', so every point would be the same; "
                "put AWGN() in its channel, without a fixed SNR"
            )


@attrs.frozen
class Scenario:
    """`variants` to run over one `sweep`, and the `text` of the file that described them."""

    variants: tuple[Variant, ...]
    sweep: Sweep
    seed: int = parameter(whole(0), default=0)
    title: str = ""
    text: str = attrs.field(default="", repr=False)

    def __attrs_post_init__(self) -> None:
        for variant in self.variants:
            for esn0_db in self.sweep.esn0_db(variant.controller.link):
                decibels("Es/N0", esn0_db)

    def run(
        self,
        *,
        workers: int | None = None,
        client: Any = None,
        out: FilePath | None = None,
        progress: bool | None = None,
        metrics: UserMetrics | None = None,
    ) -> list[Results]:
        """The results of each variant. The keywords are those of `simulate`."""
        metrics = user_metrics("metrics", metrics)
        pool, state, folder = Workers(workers, client, progress), self._blank_state(), None
        with ExitStack() as stack:
            stack.enter_context(pool)
            if out is not None:
                for series, variant in zip(state.variants, self.variants, strict=True):
                    series.fingerprint = fingerprint(variant.controller, metrics)
                folder = stack.enter_context(open_folder(out, state, self._diagrams()))
            run = _Run(self, pool, folder, state, metrics)
            return [run.sweep(index, series) for index, series in enumerate(state.variants)]

    def _blank_state(self) -> CampaignState:
        series = [_blank_series(variant) for variant in self.variants]
        sweep = self.sweep
        return CampaignState(
            self.title, self.text, self.seed, sweep.axis, sweep.stopping, [versions()], series
        )

    def _diagrams(self) -> list[str]:
        links = (variant.controller.link for variant in self.variants)
        return [to_svg(link.chain, link.k) for link in links]


def _blank_series(variant: Variant) -> Series:
    controller, link = variant.controller, variant.controller.link
    description = variant.label, str(link), repr(controller.policy)
    sizes = link.k, controller.round_trip_time, link.esn0_db(0.0), chunk_frames(link)
    return Series(
        *description,
        *sizes,
        warnings=list(controller.warnings),
        n=link.sizes().coded_bits,
        time_unit="" if controller.rtt_ms is None else "ms",
        compared=variant.compared,
        bounds=variant.bounds,
    )


class _Run:
    """One process's work on a scenario."""

    def __init__(
        self,
        scenario: Scenario,
        pool: Workers,
        folder: Folder | None,
        state: CampaignState,
        metrics: UserMetrics,
    ) -> None:
        self._state, self._metrics = state, metrics
        self._scenario, self._pool, self._folder = scenario, pool, folder
        self._sweep, self._stopping = scenario.sweep, scenario.sweep.stopping
        self._points_each, self._points_done = scenario.sweep.most_points, 0
        self._begun: dict[float, float] = {}

    def sweep(self, index: int, series: Series) -> Results:
        self._points_done = index * self._points_each
        self._begun = {round(snr, _SNR_DECIMALS): snr for snr in series.tallies}
        controller, points = self._scenario.variants[index].controller, []

        def measure(snr: float) -> Point:
            points.append(self._measure(controller, series, snr))
            return points[-1]

        try:
            with collecting(series.warnings):
                controller = self._designed(controller, series)
                points = self._sweep.walk(measure)
        except NoWorkersError as error:
            if not any(each.tallies for each in self._state.variants):
                raise
            warnings.warn(f"{error}, so points without frames are left out", stacklevel=2)
        return series.results(points, self._sweep.axis, self._scenario.seed, self._stopping)

    def _designed(self, controller: HarqController, series: Series) -> HarqController:
        """`controller` with a policy that can run: the one of its earlier frames, if it has any."""
        if not isinstance(deferred := controller.policy, DeferredPolicy):
            return controller
        file = self._folder.design_path(series.label) if self._folder else None
        if file and file.exists() and series.tallies:
            policy = deferred.load(file)
        else:
            policy = deferred.design(controller, self._pool, file)
        if series.tallies and not series.policy.startswith(repr(policy)):
            raise ValueError(
                f"{file} is not the design that this folder's frames were run with: put that one "
                "back, or use another folder"
            )
        series.policy = f"{policy!r}, for {deferred}" + (f", in {file.name}" if file else "")
        return attrs.evolve(controller, policy=policy)

    def _measure(self, controller: HarqController, series: Series, snr: float) -> Point:
        snr = self._begun.setdefault(round(snr, _SNR_DECIMALS), snr)
        start = time.monotonic() - series.tallies.get(snr, Tally()).seconds
        try:
            self._add_chunks(controller, series, snr, start)
        except NoWorkersError:
            if snr not in series.tallies:
                raise
            series.tallies[snr] = attrs.evolve(
                series.tallies[snr], seconds=time.monotonic() - start
            )
        self._points_done += 1
        return series.point(self._sweep.axis, snr, self._stopping)

    def _add_chunks(self, harq: HarqController, series: Series, snr: float, start: float) -> None:
        tally, deadline = (
            series.tallies.get(snr, Tally()),
            start + (self._stopping.max_seconds or math.inf),
        )
        chunks = self._chunks(harq, series, snr, tally.full_chunks.frames)
        results = self._pool.in_order(chunks, lambda: self._chunks_left(series, tally), deadline)
        with closing(results):
            while tally.stop_reason(self._stopping) is None:
                counts = next(results)
                is_full = counts.frames == series.chunk_frames
                tally = tally.plus(counts, is_full, time.monotonic() - start)
                series.tallies[snr] = tally  # in one step, as Ctrl-C can come at any moment
                self._note_progress(series.label, snr, tally)

    def _chunks(
        self, controller: HarqController, series: Series, snr: float, frames_done: int
    ) -> Iterator[Chunk]:
        (esn0_db, _), seed = series.snrs(self._sweep.axis, snr), self._scenario.seed
        for chunk in cut_into_chunks(series.chunk_frames, self._stopping.max_frames, frames_done):
            yield Chunk(controller, seed, esn0_db, *chunk, metrics=self._metrics)

    def _chunks_left(self, series: Series, tally: Tally) -> float | None:
        """An estimate, except in a search, where a point can end at any time."""
        share = self._stopping.share_done(tally.counts, tally.seconds)
        if not share or self._stopping.search_bler is not None:
            return None
        return tally.counts.frames / series.chunk_frames * (1 / share - 1)

    def _note_progress(self, label: str, snr: float, tally: Tally) -> None:
        recorded = self._state.worker_versions
        recorded += [software for software in self._pool.versions if software not in recorded]
        if self._folder is not None:
            self._folder.save_if_due()
        counts, axis_name = tally.counts, AXIS_LABELS[self._sweep.axis].split()[0]
        done = self._points_done + self._stopping.share_done(counts, tally.seconds)
        state = f"{axis_name} {snr:g} dB: {counts.block_errors:,} / {counts.frames:,} {label}"
        self._pool.report(done / (self._points_each * len(self._scenario.variants)), state)
