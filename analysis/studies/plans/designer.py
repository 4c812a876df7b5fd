"""Designs feedback plans by simulating their link, one stage after another.

Each stage's messages are chosen by a model that is fitted to samples. The finished plan is then
checked on fresh frames. Where it misses the target BLER, it is designed again for lower losses.
The parameter `bits` is the size of a feedback message, and `later` the number of transmissions that
may follow the one being sized.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ....blocks.core.link_warning import warn
from ....blocks.core.ports import Array
from ....chains import HarqController, Link, PlannedFeedback
from ....chains.harq.policies.planned import Stage, with_whole_channel
from ....chains.link.checks import conditions_to_store
from ...engine.campaign.runner import Variant
from ...engine.chunks import Chunk, chunk_frames
from ...engine.measurement import Measurement, measure
from ...engine.streams import confirmation_seed
from ...engine.workers.jobs import Job
from ...engine.workers.pool import Workers
from ...results.counts import Counts
from ...results.point import Point
from .bands import SnrBands, loss_budgets, safety_factor, stage_of
from .plan import FeedbackPlan, link_of, with_policy
from .sampling import SamplingDesign, SamplingJob, StageSamples
from .skipping import current_decoding_threshold, decoding_threshold, risk_threshold
from .stage_model import StageModel, StageOptions
from .thinning import SampleStore

MAX_TRANSMISSIONS = 16
# By default a stage is sampled with this many coded bits, kept within a usual range of frames,
# but with enough frames to see `_LOSSES_AT_TARGET` at the target BLER.
_CODED_BITS, _USUAL_FRAMES, _LOSSES_AT_TARGET = 4e8, (30_000, 300_000), 300
_FEWEST_FRAMES = 100
_CHECK_SHARE = 0.6  # of the frames, for each check on fresh ones
_MAX_ATTEMPTS = 3
# A point that is not clearly below the target runs on until it can tell a miss of 15 %.
_LOSSES_TO_JUDGE, _MOST_EXTENSION = 100, 8

Stages = tuple[Stage, ...]


class Designer:
    """Makes plans for one link, range and target. They share the first stage's model.

    The arguments are those of `design_feedback`, already checked.
    """

    def __init__(
        self,
        link: Link | HarqController,
        esn0_db: Sequence[float],
        target_bler: float,
        seed: int,
        pool: Workers,
        frames: int | None = None,
        max_length: int | None = None,
    ) -> None:
        if "decode_rule" not in link_of(link).rx.reads:
            raise ValueError("To design a plan, rx needs a DecodeGate before its decoder")
        self._predictor = PlannedFeedback.own_predictor(link_of(link).code)
        sends_once = with_policy(link, self._predictor, PlannedFeedback((Stage(),)))
        self._base, _ = sends_once, Variant("", sends_once)  # which refuses a link that has no SNR
        self._link, self._first_length = sends_once.link, sends_once.link.sizes().coded_bits
        self._snrs, self._bands = sorted(set(esn0_db)), SnrBands(min(esn0_db), max(esn0_db))
        self._target, self._seed, self._pool = target_bler, seed, pool
        usual = np.clip(_CODED_BITS / self._first_length, *_USUAL_FRAMES)
        needed = round(max(usual, _LOSSES_AT_TARGET / target_bler))
        self._frames, self._max_length = max(frames or needed, _FEWEST_FRAMES), max_length
        self._models: dict[Any, StageModel] = {}
        self._options = functools.cache(functools.partial(StageOptions.of, self._link))
        self._frames_done, self._frames_due = 0, 1.0

    def plan(self, transmissions: int, bits: int) -> FeedbackPlan:
        """Design the stages in turn, each on the frames that the earlier ones leave."""
        self._frames_done = 0
        self._frames_due = self._frames * (transmissions / 2 + 2 * _CHECK_SHARE)
        if transmissions == 1:
            return self._finished((Stage(),), bits, self._check((Stage(),), self._snrs, 1))
        stages, points = self._checked_stages(transmissions, bits, caution=1.0)
        caution = self._bands.corrections(points, self._target)
        if caution.max() > 1 and transmissions > 2:  # the earlier stages may have lost too many
            self._frames_due += self._frames_done
            stages, points = self._checked_stages(transmissions, bits, caution)
        return self._finished(stages, bits, points)

    def _checked_stages(
        self, transmissions: int, bits: int, caution: Any
    ) -> tuple[Stages, tuple[Point, ...]]:
        """All stages, and their results on fresh frames.

        `caution` divides each band's loss budget in all stages but the last. The last has safety
        factors, which rise for as long as the check fails.
        """
        stages: Stages = (self._first_stage(transmissions, bits),)
        for later in reversed(range(1, transmissions - 1)):
            stages, _ = self._with_next_stage(stages, transmissions, later, bits, caution)
        safety, checked = self._safety_factors(stages, transmissions, bits), None
        for attempt in range(1, _MAX_ATTEMPTS + 1):
            whole, losses = self._with_next_stage(stages, transmissions, 0, bits, safety)
            if whole == checked:  # the lower budgets have changed nothing
                break
            snrs = {round(snr, 6): snr for snr in (*self._bands.worst_snrs(losses), *self._snrs)}
            checked, points = whole, self._check(whole, sorted(snrs.values()), attempt)
            if (corrections := self._bands.corrections(points, self._target)).max() == 1:
                break
            safety = safety * corrections
        return whole, points

    def genie_throughput(self, esn0_db: Sequence[float]) -> Array:
        """By the model, the throughput if each failed frame got just the bits that it needs."""
        problem = self._bands.problem(model := self._stage_model((Stage(),), 2), later=0)
        missing_bits = np.where(model.is_measured, model.mean_missing_bits, np.inf).min(axis=1)
        bits = np.interp(esn0_db, self._bands.centres, problem.bits + problem.shares @ missing_bits)
        throughput: Array = self._link.k / bits
        return throughput

    def _first_stage(self, transmissions: int, bits: int) -> Stage:
        """It has no messages yet, and skips decodes only if they risk too many wrong payloads."""
        model, later = self._stage_model((Stage(),), transmissions), transmissions - 2
        if threshold := risk_threshold(model, self._bands, self._target, later, 2**bits - 1):
            self._frames_due += (
                self._frames
            )  # the frames that fail are others, and are sampled anew
        return Stage(threshold)

    def _stage_model(self, stages: Stages, transmissions: int) -> StageModel:
        """The model of the transmission after `stages`, in a plan with at most `transmissions`."""
        options = self._options(len(stages), transmissions, self._max_length)
        if (key := (stages, options.parts)) not in self._models:
            # Only the first stage's models are needed again later, and each holds its samples.
            self._models = {old: model for old, model in self._models.items() if len(old[0]) == 1}
            seed = confirmation_seed(self._seed, 2 * MAX_TRANSMISSIONS + len(stages))
            sample = functools.partial(self._sample, stages, rng := np.random.default_rng(seed))
            self._models[key] = StageModel.measure(options, self._first_length, sample, rng)
        return self._models[key]

    def _safety_factors(self, stages: Stages, transmissions: int, bits: int) -> Array:
        """What to divide each band's loss budget by, from a check of the last stage without any."""
        first_try, losses = self._with_next_stage(stages, transmissions, 0, bits)
        worst_snrs = self._bands.worst_snrs(losses)
        lost_before = self._bands.earlier_losses(self._stage_model(stages, transmissions).samples)
        points = self._check(first_try, worst_snrs, attempt=0)
        lost_before, expected = (
            self._bands.at(worst_snrs, values) for values in (lost_before, losses)
        )
        overall = safety_factor(points, lost_before, expected, self._target)
        corrections = self._bands.corrections(points, self._target)
        return np.where(corrections > 1, np.maximum(corrections, overall), overall)

    def _with_next_stage(
        self, stages: Stages, transmissions: int, later: int, bits: int, safety: Any = 1.0
    ) -> tuple[Stages, Array]:
        """`stages` with messages for the last and one more, and each band's expected losses."""
        model = self._stage_model(stages, transmissions)
        lost_before = self._bands.earlier_losses(model.samples)
        problem = self._bands.problem(model, later)
        solution = problem.solve(
            loss_budgets(self._target, lost_before) / safety, messages=2**bits - 1
        )
        skip_now = stages[-1].skip_below or current_decoding_threshold(model.samples)
        skip_next = decoding_threshold(model.samples.decoded_information[:, 1])
        answering = stage_of(model, solution.choices, skip_now)
        return (*stages[:-1], answering, Stage(skip_next)), solution.losses

    def _sample(
        self,
        stages: Stages,
        rng: np.random.Generator,
        design: SamplingDesign,
        share: float,
        earlier: StageSamples | None,
    ) -> StageSamples:
        """Any `earlier` samples, and those of a further `share` of the frames, sent by `design`."""
        if earlier is not None and stages == (Stage(),):
            stages = (Stage(current_decoding_threshold(earlier)),)
        harq, seed = self._controller(stages), int(rng.integers(2**63))
        frames = math.ceil(share * self._frames / min(len(stages), 2))

        def job(index: int, rows: range) -> SamplingJob:
            return SamplingJob(harq, design, seed, index, self._bands.spread(frames, rows), frames)

        def add(store: SampleStore, samples: StageSamples) -> SampleStore:
            self._advance(len(samples.information), f"sizing transmission {len(stages) + 1}")
            store.add(samples)
            return store

        jobs, store = _ChunkJobs(job, self._link, frames), SampleStore(self._bands, earlier)
        return Measurement(jobs, store, add=add).run(self._pool).samples()

    def _check(self, stages: Stages, snrs: Sequence[float], attempt: int) -> tuple[Point, ...]:
        """Results on fresh frames. From `attempt` 1, points that may miss the target get more."""
        frames = math.ceil(_CHECK_SHARE * self._frames / len(snrs))
        totals = self._counts(stages, snrs, attempt, frames)
        enough = min(math.ceil(_LOSSES_TO_JUDGE / self._target), _MOST_EXTENSION * frames)
        doubtful = [snr for snr in snrs if _may_exceed(totals[snr], self._target)]
        if attempt and enough > frames:
            more = self._counts(stages, doubtful, attempt + _MAX_ATTEMPTS, enough - frames)
            totals |= {snr: totals[snr] + counts for snr, counts in more.items()}
        offset, k, rtt = self._link.esn0_db(0.0), self._link.k, self._base.round_trip_time
        n, unit = self._first_length, "" if self._base.rtt_ms is None else "ms"
        return tuple(
            Point(snr, snr - offset, "max_frames", counts, k, rtt, n=n, time_unit=unit)
            for snr, counts in totals.items()
        )

    def _counts(
        self, stages: Stages, snrs: Sequence[float], draw: int, frames: int
    ) -> dict[float, Counts]:
        """The counts of `frames` frames at each SNR. Each `draw` has frames of its own."""
        harq, seed = self._controller(stages), confirmation_seed(self._seed, draw)

        def jobs(snr: float) -> _ChunkJobs:
            return _ChunkJobs(
                lambda index, rows: Chunk(harq, seed, snr, index, len(rows)), self._link, frames
            )

        def add(total: Counts, counts: Counts) -> Counts:
            self._advance(counts.frames, "checking the plan on fresh frames")
            return total + counts

        points = {snr: Measurement(jobs(snr), Counts(), add=add) for snr in snrs}
        measure(self._pool, points.values())
        return {snr: point.total for snr, point in points.items()}

    def _controller(self, stages: Stages) -> HarqController:
        return attrs.evolve(self._base, policy=PlannedFeedback(stages))

    def _advance(self, frames: int, text: str) -> None:
        self._frames_done += frames
        self._pool.report(min(self._frames_done / self._frames_due, 1), text)

    def _finished(self, stages: Stages, bits: int, points: tuple[Point, ...]) -> FeedbackPlan:
        conditions = conditions_to_store(self._link, self._base.rtt_ms)
        ends, errors = (self._snrs[0], self._snrs[-1]), self._base.feedback_errors
        policy = PlannedFeedback(
            stages,
            with_whole_channel(conditions, self._link),
            esn0_db=ends,
            nack_to_ack=errors.nack_to_ack if errors else 0,
        )
        plan = FeedbackPlan(self._predictor, policy, ends, self._target, bits, self._seed, points)
        if plan.shortfall is None:
            return plan
        warn(plan.shortfall)
        return attrs.evolve(plan, policy=attrs.evolve(policy, shortfall=plan.shortfall))


class _ChunkJobs(Iterator[Job]):
    """`job(index, rows)` for each chunk of `frames` frames, made only when it is due.

    Unlike a generator, it tells a Measurement how many are left.
    """

    def __init__(self, job: Callable[[int, range], Job], link: Link, frames: int) -> None:
        self._job, self._size, self._rows = job, chunk_frames(link), range(frames)
        self._starts = iter(self._rows[:: self._size])

    def __next__(self) -> Job:
        start = next(self._starts)
        return self._job(start // self._size, self._rows[start : start + self._size])

    def __length_hint__(self) -> int:
        return operator.length_hint(self._starts)


def _may_exceed(counts: Counts, target: float) -> bool:
    """Whether the errors are within two standard deviations of `target`, or above it."""
    return counts.block_errors + 2 * math.sqrt(counts.block_errors + 1) > target * counts.frames
