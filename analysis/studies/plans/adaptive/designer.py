"""Designs plans for a SlotController: samples once, then solves for each size of feedback.

The model picks the outer loop's target and the messages. The plan then runs on fresh channels, and
where it loses more or fewer blocks than the model said, it is solved again with that allowed for.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from .....blocks.core.link_warning import warn
from .....blocks.core.ports import Array
from .....chains import PlannedFeedback, SlotController
from .....chains.harq.policies.planned import Stage, with_whole_channel
from .....chains.link.checks import conditions_to_store
from ....engine.campaign.runner import Variant
from ....engine.chunk_size import is_long_run
from ....engine.chunks import Chunk, chunk_frames, cut_into_chunks
from ....engine.measurement import Measurement, measure
from ....engine.streams import confirmation_seed
from ....engine.workers.pool import Workers
from ....results.counts import Counts
from ....results.point import Point
from ..metering import metered_links
from ..skipping import decoding_threshold
from .model import EDGES, LinkFacts, RetransmissionModel
from .options import Options
from .plan import AdaptivePlan, timing_of
from .solver import GIVE_UP, Solution, Solver
from .targets import BOLD_TARGETS, TargetSampler, controller_at, usual_targets

_WIDEST_GAP_DB = 4.0
# By default so many symbols are sampled, within a range of blocks. A check takes a share of those,
# or enough to see `_LOSSES_AT_TARGET`.
_SYMBOLS, _USUAL_BLOCKS, _CHECK_SHARE, _LOSSES_AT_TARGET = 3e8, (20_000, 100_000), 0.4, 300
# A plan aims below its limits, by some standard deviations of the check for the losses.
_MARGIN_IN_STDS, _LOSS_AIMS, _RETRANSMISSION_AIM = 1.7, (0.5, 0.9), 0.97
_MAX_CHECKS, _PRIOR_EVENTS = 4, 5


class AdaptiveDesigner:
    """Makes plans for one controller, range, target and most `transmissions`, from one model.

    The arguments are those of `design_feedback`, already checked. `lowest_target` is for plans
    that allow so few retransmissions that the outer loop must go below its usual targets.
    """

    def __init__(
        self,
        controller: SlotController,
        esn0_db: Sequence[float],
        target_bler: float,
        transmissions: int,
        seed: int,
        pool: Workers,
        frames: int | None = None,
        max_length: int | None = None,
        lowest_target: float = 1.0,
    ) -> None:
        if not controller.feedback:
            raise ValueError("design_feedback needs a SlotController that has feedback")
        links, sends_once = metered_links(controller.links), PlannedFeedback((Stage(),))
        full_buffer = attrs.evolve(controller, links=links, policy=sends_once, traffic=None)
        self._base, _ = full_buffer, Variant("", full_buffer)  # which refuses a link without an SNR
        self._snrs, self._target_bler, self._seed = _filled_in(esn0_db), target_bler, seed
        self._pool, self._facts = pool, LinkFacts.of(links)
        usual = int(np.clip(_SYMBOLS / links[0].sizes().symbols, *_USUAL_BLOCKS))
        blocks, least = frames or usual, _LOSSES_AT_TARGET / target_bler
        if frames:  # a rough design is checked on some tens of losses, if that is no longer
            least = min(least / 8, frames)
        self._check_blocks = math.ceil(max(_CHECK_SHARE * blocks / len(self._snrs), least))
        if is_long_run(full_buffer, blocks):
            pool.expect_long_run()
        margin = _MARGIN_IN_STDS / math.sqrt(self._check_blocks * target_bler)
        self._aims = np.array([[np.clip(1 - margin, *_LOSS_AIMS)], [_RETRANSMISSION_AIM]])
        self._rounds = [Options.first(links)]
        for sent in range(1, transmissions):
            self._rounds.append(self._rounds[-1].next_round(links, sent, max_length))
        self._targets = usual_targets(controller, lowest_target)
        self._sampler = TargetSampler(
            full_buffer, self._facts, self._rounds, self._snrs, self._targets, blocks, seed, pool
        )
        if transmissions > 1:
            self._fit()

    def plan(self, bits: int, max_mean_transmissions: float | None = None) -> AdaptivePlan:
        """The plan for `bits` of feedback."""
        most = (max_mean_transmissions or math.inf) - 1
        limits = np.array([[self._target_bler], [max(most, 1e-9)]]) * np.ones(len(self._snrs))
        if len(self._rounds) == 1:  # then only the outer loop can hold the losses down
            target = self._targets[0] and float(self._aims[0, 0]) * self._target_bler
            policies = [PlannedFeedback((Stage(),))] * len(self._base.links)
            points = self._check(policies, target, 0)
        else:
            with _one_thread():
                policies, target, points = self._checked_solution(2**bits - 1, limits)
        return self._finished(policies, target, points, bits, max_mean_transmissions)

    def controller(self, plan: AdaptivePlan) -> SlotController:
        """One for a plan of this designer's, on the links that it has already checked."""
        policies = [PlannedFeedback(policy.stages) for policy in plan.policies]
        return controller_at(self._base, policies, plan.outer_loop_target)

    def _checked_solution(
        self, messages: int, limits: Array
    ) -> tuple[list[PlannedFeedback], float | None, tuple[Point, ...]]:
        solver = Solver(self._model, self._rounds, messages)
        target, solution = self._best_target(solver, self._aims * limits)
        seen, expected = np.full((2, *limits.shape), float(_PRIOR_EVENTS))
        aims, checked = self._aims * limits, []
        for attempt in range(_MAX_CHECKS):
            points = self._check(policies := self._policies(solution), target, attempt)
            found = np.array([[p.bler, _retransmissions(p)] for p in points]).T
            excess = float(np.log(np.maximum(found / limits, 1)).sum())
            checked.append((excess, -attempt, policies, target, points))
            has_slack = (solution.constrained > 0.9 * aims) & (found < self._aims**3 * limits)
            if not (excess or has_slack.any()):
                break
            seen += self._check_blocks * found
            expected += self._check_blocks * solution.constrained
            # After a miss, the solver favours just those choices that the model is too sure of, so
            # real losses fall by less than the model's do.
            shortened = solution.constrained * (self._aims / np.maximum(found / limits, 1)) ** 2
            aims, before = self._aims * limits * expected / seen, solution
            aims = np.where(found > limits, np.clip(shortened, aims / 3, aims), aims)
            solution = solver.solve(self._sampler.first_rounds(target), aims)
            if solution.rank(aims)[0]:  # this target can no longer meet them
                target, solution = self._best_target(solver, aims)
            if np.array_equal(solution.choices, before.choices) and target == checked[-1][3]:
                break
        return min(checked, key=lambda each: each[:2])[2:]

    def _best_target(self, solver: Solver, limits: Array) -> tuple[float | None, Solution]:
        """Climb along the sampled targets, and then try between the best and its neighbours."""
        targets, solutions = self._targets, dict[Any, Solution]()

        def rank(target: Any) -> tuple[float, float]:
            if target not in solutions:
                updates = 1 if solutions else len(self._rounds)
                solutions[target] = solver.solve(
                    self._sampler.first_rounds(target), limits, updates
                )
            return solutions[target].rank(limits)

        known: Any = targets
        index = int(np.abs(np.array(known, float) - min(0.6, 0.7 * limits[1].min())).argmin())
        while True:
            near = [i for i in (index, index - 1, index + 1) if 0 <= i < len(targets)]
            if (best := min(near, key=lambda i: rank(targets[i]))) == index:
                break
            index = best
        target = targets[index]
        if target is not None:
            between = (
                round(w * known[i] + (1 - w) * target, 4) for i in near[1:] for w in (0.3, 0.6)
            )
            target = min([target, *between], key=rank)
        first = self._sampler.first_rounds(target)
        solver.fix_second_rvs(first, solutions[target])
        return target, solver.solve(first, limits, updates=2)

    def _fit(self) -> None:
        everything = self._sampler.sample(self._targets[-BOLD_TARGETS:])
        with _one_thread():
            self._model = RetransmissionModel.fit(self._facts, self._rounds, everything)
        levels = everything.information / self._facts.checked_bits[everything.mcs, None]
        self._decoding_level = decoding_threshold(levels[everything.is_accepted])

    def _policies(self, solution: Solution) -> list[PlannedFeedback]:
        policies = []
        for mcs, per_bit in enumerate(self._facts.checked_bits / self._facts.k):
            skip_below, stages = float(self._decoding_level * per_bit), []
            for choices, options in zip(solution.choices[:, mcs], self._rounds[1:], strict=True):
                parts = [None if each == GIVE_UP else options.parts[mcs][each] for each in choices]
                changes = [
                    i for i, pair in enumerate(itertools.pairwise(parts)) if len(set(pair)) > 1
                ]
                messages = parts[0], *(parts[index + 1] for index in changes)
                stages.append(
                    Stage(skip_below, tuple((EDGES[changes] * per_bit).tolist()), messages)
                )
            policies.append(PlannedFeedback((*stages, Stage(skip_below))))
        return policies

    def _check(
        self, policies: Sequence[PlannedFeedback], target: float | None, attempt: int
    ) -> tuple[Point, ...]:
        """The results on fresh channels, which each `attempt` has its own of."""
        controller, seed = (
            controller_at(self._base, policies, target),
            confirmation_seed(self._seed, 1 + attempt),
        )
        chunks = list(cut_into_chunks(chunk_frames(controller), self._check_blocks))
        self._pool.report(0.6 + 0.4 * attempt / _MAX_CHECKS, "checking the plan on fresh channels")
        points = [
            Measurement([Chunk(controller, seed, snr, *chunk) for chunk in chunks], Counts())
            for snr in self._snrs
        ]
        measure(self._pool, points)
        return tuple(
            Point(
                snr,
                None,
                "max_frames",
                each.total,
                None,
                controller.round_trip_time,
                time_unit="ms",
            )
            for snr, each in zip(self._snrs, points, strict=True)
        )

    def _finished(
        self,
        policies: Sequence[PlannedFeedback],
        target: float | None,
        points: tuple[Point, ...],
        bits: int,
        max_mean_transmissions: float | None,
    ) -> AdaptivePlan:
        base, ends = self._base, (self._snrs[0], self._snrs[-1])
        nack_to_ack = base.feedback_errors.nack_to_ack if base.feedback_errors else 0
        made_for = (
            with_whole_channel(conditions_to_store(link, base.round_trip_time), link)
            for link in base.links
        )
        described = tuple(
            attrs.evolve(policy, conditions=conditions, esn0_db=ends, nack_to_ack=nack_to_ack)
            for policy, conditions in zip(policies, made_for, strict=True)
        )
        plan = AdaptivePlan(
            *(
                described,
                target,
                timing_of(controller_at(base, policies, target).adaptation),
                ends,
                self._target_bler,
                max_mean_transmissions,
            ),
            *(bits, self._seed, points),
        )
        warn(*filter(None, [plan.shortfall]))
        return plan


def _filled_in(esn0_db: Sequence[float]) -> list[float]:
    """The distinct SNRs in order, with more wherever two are far apart."""
    snrs = sorted(set(esn0_db))
    for low, high in itertools.pairwise(list(snrs)):
        snrs += np.linspace(low, high, math.ceil((high - low) / _WIDEST_GAP_DB) + 1)[1:-1].tolist()
    return sorted(snrs)


def _retransmissions(point: Point) -> float:
    return max(point.mean_transmissions - 1, 0)


def _one_thread() -> Any:
    """So that the plan does not depend on the cores."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
