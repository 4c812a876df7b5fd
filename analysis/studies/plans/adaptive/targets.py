"""Samples a controller at the outer loop's targets, each of which makes other blocks fail."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from .....blocks.core.link_warning import collecting
from .....blocks.core.ports import Array
from .....chains import OuterLoop, Policy, SlotController
from ....engine.chunk_size import full_runs
from ....engine.measurement import Measurement, measure
from ....engine.streams import confirmation_seed
from ....engine.workers.pool import Workers
from .model import EDGES, LEVELS, LinkFacts
from .options import Options
from .sampling import BlockSamples, RandomSizes, SamplingJob
from .solver import FirstRounds

_TARGETS = (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87)
BOLD_TARGETS = 5
"""So many of the highest targets give the model its failed blocks."""
_SLOTS_PER_BLOCK, _SETTLING_SLOTS, _SAMPLED_SLOTS, _FEWEST_RUNS = 1.7, 130, (100, 300), 8


def usual_targets(controller: SlotController, lowest: float) -> list[float | None]:
    """The ascending targets to sample, down to `lowest` at least; None if nothing steers to one."""
    if not (isinstance(controller.adaptation, OuterLoop) and controller.adaptation.step_db):
        return [None]
    return [*([lowest] if lowest < _TARGETS[0] else []), *_TARGETS]


def controller_at(
    base: SlotController, policies: Sequence[Policy], target: float | None, **changes: Any
) -> SlotController:
    """`base` with `policies` and any `target`. The warnings of `base` are not given again."""
    rule: Any = base.adaptation
    rule = rule if target is None else rule.with_target(target)
    with collecting(list(base.warnings)):
        return attrs.evolve(base, policy=tuple(policies), adaptation=rule, **changes)


@attrs.frozen
class TargetSampler:
    """Runs `base` with the options of `rounds`, at each of `snrs` and at some of `targets`.

    The bold targets together get about so many `blocks`.
    """

    _base: SlotController
    _facts: LinkFacts
    _rounds: Sequence[Options]
    _snrs: Sequence[float]
    targets: Sequence[float | None]
    _blocks: int
    _seed: int
    _pool: Workers
    _firsts: dict[float | None, FirstRounds] = attrs.field(factory=dict, init=False)

    def sample(self, targets: Sequence[float | None]) -> BlockSamples:
        """The blocks of all SNRs at `targets`. It also notes their first rounds."""
        base, settings = self._base, min(len(self.targets), BOLD_TARGETS) * len(self._snrs)
        stages = [options.parts for options in self._rounds[1:]]
        policies = [RandomSizes(tuple(map(tuple, own))) for own in zip(*stages, strict=True)]
        busy_slots = _SLOTS_PER_BLOCK * self._blocks / settings
        runs = int(min(max(busy_slots // _SAMPLED_SLOTS[0], _FEWEST_RUNS), full_runs(base)))
        jobs = math.ceil(busy_slots / runs / _SAMPLED_SLOTS[1])
        stretch = base.rtt_slots / base.blocks_in_flight  # stalled slots do not count
        seed, done, measurements = confirmation_seed(self._seed, 0), itertools.count(1), []

        def report(_: object) -> None:
            self._pool.report(
                0.6 * min(next(done) / (jobs * settings), 1), "sampling sizes and targets"
            )

        for target in targets:
            controller = controller_at(base, policies, target, feedback_errors=None)
            settled = round(stretch * max(_SETTLING_SLOTS, 1.2 * controller.blocks_to_settle))
            slots = settled + math.ceil(stretch * max(busy_slots / runs / jobs, 10))
            for snr in self._snrs:
                own = [
                    SamplingJob(controller, seed, snr, i, runs, settled, slots) for i in range(jobs)
                ]
                measurements.append(
                    Measurement[Any](own, [], add=lambda t, s: [*t, s], report=report)
                )
        measure(self._pool, measurements)
        totals = [BlockSamples.joined(each.total) for each in measurements]
        by_setting = map(self._first_round, totals)
        for target in targets:
            by_snr = itertools.islice(by_setting, len(self._snrs))
            self._firsts[target] = FirstRounds(*map(np.array, zip(*by_snr, strict=True)))
        return BlockSamples.joined(totals)

    def _first_round(self, samples: BlockSamples) -> tuple[Array, Array]:
        mcs, links = samples.mcs[samples.is_settled], len(self._facts.k)
        levels = samples.information[samples.is_settled, 0] / self._facts.checked_bits[mcs]
        failed = np.zeros((links, len(LEVELS)))
        bins = np.searchsorted(EDGES, levels, "right")
        np.add.at(failed, (mcs, bins), ~samples.is_accepted[samples.is_settled, 0])
        return np.bincount(mcs, minlength=links) / len(mcs), failed / len(mcs)

    def first_rounds(self, target: float | None) -> FirstRounds:
        """Those at `target`: a mixture of the two sampled targets around it, sampled if need be."""
        if target is None:
            return self._firsts[None]
        known: Any = self.targets
        weights = (np.interp(target, known, row) for row in np.eye(len(known)))
        around = {each: weight for each, weight in zip(known, weights, strict=True) if weight}
        if missing := [each for each in around if each not in self._firsts]:
            self.sample(missing)
        columns = zip(*(self._firsts[each] for each in around), strict=True)
        return FirstRounds(*(np.tensordot([*around.values()], np.array(c), 1) for c in columns))
