"""Runs the min-sum kernels: in 8 bits for as long as those suffice for a block, then in 16."""

import functools
from typing import Any

import numpy as np

from ..core.node import read_only
from ..core.ports import Array
from ..simd.jit import inlined, kernel
from ..simd.vector import VECTOR_BYTES
from .algorithm import Algorithm, Job, Kernel, belief_builder
from .graph import LiftedGraph
from .layers import make_workspace
from .min_sum_kernel import FACTOR_UNIT, NARROW, NARROW_OFFSET, WIDE, Rule, decode, read_block
from .rings import plan_rings
from .state import Stage

USUAL_OFFSET = NARROW_OFFSET / NARROW.scale


class MinSum(Algorithm):
    """Layered min-sum, with the parameters of MinSumDecoder."""

    undecided = np.int16(0)
    message_type = np.int16

    def __init__(self, offset: float, factor: float, cap_offset: bool, precise: bool) -> None:
        rule = Rule(
            offset=round(offset * WIDE.scale),
            floor_shift=1 if cap_offset else 15,
            factor=min(round(factor * FACTOR_UNIT), FACTOR_UNIT - 1),
        )
        self._may_be_narrow = offset == USUAL_OFFSET and factor == 1 and cap_offset and not precise
        self._narrow, self._wide = _kernel(np.int8, rule), _kernel(np.int16, rule)

    def decode(self, job: Job, chosen: Array, changed: Array) -> None:
        if len(changed):
            self._widen(job, changed)
        if self._may_be_narrow:
            chosen = self._decode_narrow(job, chosen)
        if len(chosen):
            self._decode_wide(job, chosen)

    def posteriors(self, beliefs: Array, stages: Array) -> Array:
        scales = np.where(_is_narrow(stages), NARROW.scale, WIDE.scale).astype(np.float32)
        llrs: Array = beliefs / scales[:, None]
        return llrs

    def input_limits(self, stages: Array) -> Array:
        narrow, wide = (numbers.input_limit / numbers.scale for numbers in (NARROW, WIDE))
        return np.where(_is_narrow(stages), narrow, wide).astype(np.float32)[:, None]

    def _decode_narrow(self, job: Job, chosen: Array) -> Array:
        """Returns the blocks that are left for 16 bits."""
        stages = job.state.stages
        is_fresh = not np.count_nonzero(stages)
        for stage in (Stage.BLANK,) if is_fresh else (Stage.NARROW, Stage.BLANK):
            blocks = chosen if is_fresh else chosen[stages[chosen] == stage]
            stages[blocks] = Stage.NARROW
            if len(outgrown := self._narrow.run(job, blocks, resume=stage == Stage.NARROW)):
                stages[outgrown] = np.where(job.iterations[outgrown], Stage.OUTGROWN, Stage.BLANK)
            elif is_fresh:
                return outgrown
        unfinished = stages[chosen] != Stage.NARROW
        left: Array = chosen[unfinished & (job.iterations[chosen] < job.max_iterations)]
        return left

    def _decode_wide(self, job: Job, chosen: Array) -> None:
        stages = job.state.stages
        if len(narrow := chosen[_is_narrow(stages[chosen])]):
            self._widen(job, narrow)
        is_blank = stages[chosen] == Stage.BLANK
        self._wide.run(job, chosen[is_blank], resume=False)
        self._wide.run(job, chosen[~is_blank], resume=True)
        stages[chosen] = Stage.PRECISE

    def _widen(self, job: Job, blocks: Array) -> None:
        """Give `blocks` beliefs in 16 bits, made from their input and their messages."""
        graph, state = job.graph, job.state
        for block in blocks[_is_narrow(state.stages[blocks])]:
            state.messages[block] *= WIDE.scale // NARROW.scale
        totals = np.empty((len(blocks), state.beliefs.shape[1]), np.int32)
        rings = plan_rings(graph.lifting_size, 1, self._wide.width)
        space = self._wide.make_workspace(graph, rings)
        _rebuild(read_only(state.llrs), state.messages, blocks, graph, space, totals)
        state.beliefs[blocks] = totals.clip(-WIDE.certain, WIDE.certain)
        state.stages[blocks] = Stage.PRECISE


def _is_narrow(stages: Array) -> Array:
    return stages >= Stage.NARROW


def _kernel(dtype: type, rule: Rule) -> Kernel:
    allocate = functools.partial(make_workspace, dtype=dtype, belief_type=dtype, rule=rule)
    return Kernel(decode, VECTOR_BYTES // np.dtype(dtype).itemsize, allocate)


@inlined
def _sum(belief: int, message: int) -> int:
    return belief + message


_build = belief_builder(read_block, _sum)


@kernel
def _rebuild(
    llrs: Array, messages: Array, blocks: Array, graph: LiftedGraph, space: Any, beliefs: Array
) -> None:
    _build(llrs, messages, blocks, graph, space, beliefs)
