"""Runs the min-sum kernels: in 8 bits for as long as those suffice for a code block, then in 16.

min_sum_kernel.py has the algorithm, and says when 8 bits do not suffice. A block that moves to 16
bits keeps its messages and its count of iterations.
"""

import functools
from typing import Any

import numpy as np

from ..core.node import read_only
from ..core.ports import Array
from ..simd.jit import inlined, kernel
from ..simd.vector import VECTOR_BYTES
from .algorithm import Algorithm, CompiledDecoder, DecoderCall, belief_builder
from .graph import LiftedGraph
from .layers import make_workspace
from .min_sum_kernel import (
    EIGHT_BIT_OFFSET,
    EIGHT_BITS,
    FACTOR_UNIT,
    SIXTEEN_BITS,
    Correction,
    decode,
    read_block,
)
from .rings import ring_layout
from .state import BlockStatus

USUAL_OFFSET = EIGHT_BIT_OFFSET / EIGHT_BITS.scale


class MinSum(Algorithm):
    """Layered min-sum, with the parameters of MinSumDecoder."""

    undecided = np.int16(0)
    message_type = np.int16

    def __init__(self, offset: float, factor: float, cap_offset: bool, precise: bool) -> None:
        correction = Correction(
            offset=round(offset * SIXTEEN_BITS.scale),
            floor_shift=1 if cap_offset else 15,
            factor=min(round(factor * FACTOR_UNIT), FACTOR_UNIT - 1),
        )
        self._may_use_8_bits = offset == USUAL_OFFSET and factor == 1 and cap_offset and not precise
        self._kernel_8 = _compiled_decoder(np.int8, correction)
        self._kernel_16 = _compiled_decoder(np.int16, correction)

    def decode(self, call: DecoderCall, chosen: Array, changed: Array) -> None:
        if len(changed):
            self._convert_to_16_bits(call, changed)
        if self._may_use_8_bits:
            chosen = self._decode_in_8_bits(call, chosen)
        if len(chosen):
            self._decode_in_16_bits(call, chosen)

    def posteriors(self, beliefs: Array, statuses: Array) -> Array:
        scales = np.where(_is_8_bit(statuses), EIGHT_BITS.scale, SIXTEEN_BITS.scale)
        llrs: Array = beliefs / scales.astype(np.float32)[:, None]
        return llrs

    def input_limits(self, statuses: Array) -> Array:
        limits = (each.input_limit / each.scale for each in (EIGHT_BITS, SIXTEEN_BITS))
        return np.where(_is_8_bit(statuses), *limits).astype(np.float32)[:, None]

    def _decode_in_8_bits(self, call: DecoderCall, chosen: Array) -> Array:
        """Decode those of `chosen` that are new or in 8 bits. Returns those left for 16 bits."""
        statuses = call.state.statuses
        is_fresh = not np.count_nonzero(statuses)  # the usual case, which needs no sorting
        for resume in (False,) if is_fresh else (True, False):
            status = BlockStatus.EIGHT_BITS if resume else BlockStatus.NOT_STARTED
            blocks = chosen if is_fresh else chosen[statuses[chosen] == status]
            statuses[blocks] = BlockStatus.EIGHT_BITS
            refused = self._kernel_8.run(call, blocks, resume)
            if len(refused):  # those whose input did not fit have had no iteration
                statuses[refused] = np.where(
                    call.iterations[refused], BlockStatus.NEEDS_16_BITS, BlockStatus.NOT_STARTED
                )
            elif is_fresh:
                return refused
        unfinished = statuses[chosen] != BlockStatus.EIGHT_BITS
        left: Array = chosen[unfinished & (call.iterations[chosen] < call.max_iterations)]
        return left

    def _decode_in_16_bits(self, call: DecoderCall, chosen: Array) -> None:
        statuses = call.state.statuses
        if len(in_8_bits := chosen[_is_8_bit(statuses[chosen])]):
            self._convert_to_16_bits(call, in_8_bits)
        is_new = statuses[chosen] == BlockStatus.NOT_STARTED
        self._kernel_16.run(call, chosen[is_new], resume=False)
        self._kernel_16.run(call, chosen[~is_new], resume=True)
        statuses[chosen] = BlockStatus.FULL_PRECISION

    def _convert_to_16_bits(self, call: DecoderCall, blocks: Array) -> None:
        """Give `blocks` beliefs in 16 bits, made from their input and their messages."""
        graph, state = call.graph, call.state
        for block in blocks[_is_8_bit(state.statuses[blocks])]:
            state.messages[block] *= SIXTEEN_BITS.scale // EIGHT_BITS.scale
        totals = np.empty((len(blocks), state.beliefs.shape[1]), np.int32)
        rings = ring_layout(graph.lifting_size, 1, self._kernel_16.width)
        space = self._kernel_16.make_workspace(graph, rings)
        _rebuild(read_only(state.llrs), state.messages, blocks, graph, space, totals)
        state.beliefs[blocks] = totals.clip(-SIXTEEN_BITS.certain, SIXTEEN_BITS.certain)
        state.statuses[blocks] = BlockStatus.FULL_PRECISION


def _is_8_bit(statuses: Array) -> Array:
    return statuses >= BlockStatus.EIGHT_BITS


def _compiled_decoder(dtype: type, correction: Correction) -> CompiledDecoder:
    allocate = functools.partial(
        make_workspace, dtype=dtype, belief_type=dtype, correction=correction
    )
    return CompiledDecoder(decode, VECTOR_BYTES // np.dtype(dtype).itemsize, allocate)


@inlined
def _sum(belief: int, message: int) -> int:
    return belief + message


_build = belief_builder(read_block, _sum)


@kernel
def _rebuild(
    llrs: Array, messages: Array, blocks: Array, graph: LiftedGraph, space: Any, beliefs: Array
) -> None:
    _build(llrs, messages, blocks, graph, space, beliefs)
