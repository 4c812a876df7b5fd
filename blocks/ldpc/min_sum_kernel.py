"""Layered min-sum on integers of 8 or of 16 bits. See layers.py for the layout.

8 bits are twice as fast, but cannot hold both weak and strong evidence. So that kernel leaves a
block as outgrown in two cases, and min_sum.py takes it on in 16 bits: many of its inputs are
lost in rounding, or a core check is violated by inputs that are all as strong as any message.
"""

from typing import NamedTuple

import numpy as np

from ..simd.arithmetic import (
    convert,
    convert_like,
    half_rounded_up,
    magnitude,
    maximum,
    minimum,
    multiply_high,
    saturating_add,
    saturating_subtract,
    select,
    unsigned_maximum,
    unsigned_minimum,
)
from ..simd.elementary import rounded
from ..simd.jit import inlined
from ..simd.memory import copy, load, pointer, stack_memory, store
from ..simd.shuffles import (
    count_lanes,
    lane_bits,
    lane_count,
    lane_width,
    zero_register,
    zero_vector,
)
from ..simd.vector import Pointer, Vector, leave_unrolling_to_caller
from .graph import LiftedGraph
from .groups import Task, group_loop
from .layers import Workspace, layered_steps, locate, swap_rings
from .rings import Rings, blocks_of_lanes, load_turned, turned
from .unrolling import UNROLLED, decoder_kernel, for_each_degree, pasted


class Numbers(NamedTuple):
    """A fixed-point format. All limits are in steps."""

    scale: int  # steps per unit of LLR
    certain: int  # the largest belief, which fillers and infinite inputs get
    input_limit: int  # leaves room in a belief for a whole message
    check_limit: int  # what a check takes from an input at most
    own_limit: int  # the same, for the message to a row's own column


# A saturated belief can lose one message to a wrong input and has another taken out. It must still
# send a full one, or a decoded word slowly falls apart: so messages are limited to a third.
NARROW = Numbers(scale=5, certain=127, input_limit=88, check_limit=41, own_limit=127)
WIDE = Numbers(scale=80, certain=32767, input_limit=5120, check_limit=10432, own_limit=16000)
NARROW_OFFSET = 2
"""In steps. It is the only offset in 8 bits, where there is no factor either."""
_NARROW_MESSAGE_LIMIT = NARROW.check_limit - NARROW_OFFSET
FACTOR_UNIT = 2**16


class Rule(NamedTuple):
    """How the 16-bit kernel weakens a message, since the minimum overstates the exact rule."""

    offset: int  # in steps
    floor_shift: int  # the offset leaves at least the minimum shifted right by this many bits
    factor: int  # in 1 / FACTOR_UNIT, and below 1


@inlined
def _is_narrow(vector: Vector) -> bool:
    """A constant once compiled, so each kernel keeps only its own branch."""
    return bool(lane_width(vector) == 8)


@inlined
def _numbers(vector: Vector) -> Numbers:
    return NARROW if _is_narrow(vector) else WIDE


@inlined
def _read_vector(llrs: Pointer, target: Pointer) -> tuple[int, int, int]:
    """Quantise a vector of LLRs. Counts those that are zero, at most a step, and moderate."""
    zero = zero_vector(target)
    numbers, values = _numbers(zero), load(llrs, 0, zero)
    zeros = count_lanes(values == 0)
    if zeros == lane_count(zero):  # at a high rate, most of a codeword is not sent
        store(target, 0, zero)
        return zeros, zeros, zeros
    limited = minimum(maximum(values * numbers.scale, -numbers.input_limit), numbers.input_limit)
    steps = convert_like(convert(rounded(limited), np.int32), zero)
    certain = select(steps < 0, zero - numbers.certain, numbers.certain)
    store(target, 0, select(magnitude(values) == np.inf, certain, steps))
    size = magnitude(steps)
    moderate = size < _NARROW_MESSAGE_LIMIT
    return zeros, count_lanes(size < 2), count_lanes(moderate)


@inlined
def read_block(llrs: Pointer, graph: LiftedGraph, space: Workspace) -> bool:
    """Put a block's inputs in `space.variables`. False if they need finer steps than 8 bits'."""
    variables, tail = pointer(space.variables, 0), pointer(space.tail, 0)
    zero = zero_vector(variables)
    count, width = graph.column_count * graph.lifting_size - graph.punctured, lane_count(zero)
    for at in range(graph.punctured):
        variables[at] = 0
    copy(tail, 0, llrs, count - count % width, count % width)
    received = weak = moderate = 0
    for at in range(0, count, width):
        source = pointer(llrs, at) if at + width <= count else tail
        zeros, small, unsaturated = _read_vector(source, pointer(variables, graph.punctured + at))
        received += width - zeros
        weak += small - zeros
        moderate += unsaturated - zeros
    for at in range(graph.message_length, graph.message_length + graph.fillers):
        variables[at] = _numbers(zero).certain
    return not (_is_narrow(zero) and 4 * weak > moderate and 16 * weak > received)


@inlined
def _weakened(size: Vector, rule: Rule) -> Vector:
    """The size of a message, from that of the least other input."""
    if _is_narrow(size):
        return size - unsigned_minimum(half_rounded_up(size), NARROW_OFFSET)
    reduced = maximum(size - rule.offset, size >> rule.floor_shift)
    return (multiply_high(reduced + reduced, rule.factor) + 1) >> 1


@for_each_degree
@inlined
def _update_row(
    degree: int, inputs: Pointer, state: tuple[LiftedGraph, Rings, Workspace, int]
) -> None:
    leave_unrolling_to_caller()
    graph, rings, space, row = state
    locate(graph, rings, space, row, degree)
    first, accesses = graph.row_starts[row], pointer(space.accesses, 0)
    posterior, spare = pointer(space.posterior, 0), pointer(space.spare, 0)
    zero, rule, width = zero_register(posterior), space.rule, lane_count(zero_vector(posterior))
    numbers, is_core = _numbers(zero), row < graph.core_rows
    # No other row hears of a row's own column, so its message can be strong enough to turn it.
    last_limit = numbers.check_limit if is_core else numbers.own_limit
    sources = stack_memory(accesses, UNROLLED) if degree <= UNROLLED else pointer(space.sources, 0)
    for at in range(0, rings.length, width):
        for edge in range(degree):
            sources[edge] = turned(accesses, edge, at, rings.length)
        for lane in range(0, width, lane_count(zero)):  # AVX2 has registers for half a vector
            messages = pointer(space.messages, first * (rings.stride - width) + at * degree + lane)
            least = second = before_last = zero - 1  # the largest, when read as unsigned
            signs = zero
            for edge in range(degree):
                belief = load(pointer(posterior, lane), sources[edge], zero)
                value = saturating_subtract(belief, load(messages, edge * width, zero))
                store(inputs, edge * width, value)
                size = magnitude(value)
                second = unsigned_minimum(second, unsigned_maximum(least, size))
                before_last, least, signs = least, unsigned_minimum(least, size), signs ^ value
            least = unsigned_minimum(least, numbers.check_limit)
            if _is_narrow(zero) and is_core:  # keep the largest least input of a violated check
                worst = load(space.conflicts, lane, zero)
                store(space.conflicts, lane, select(signs < 0, maximum(worst, least), worst))
            to_least = _weakened(unsigned_minimum(second, numbers.check_limit), rule)
            # Messages differ by no more than their inputs, so top - min(own, pivot) picks one.
            top, pivot = to_least + least, to_least + (least - _weakened(least, rule))
            for edge in range(degree):
                value = load(inputs, edge * width, zero)
                if edge < degree - 1:
                    size = top - unsigned_minimum(magnitude(value), pivot)
                else:
                    size = _weakened(unsigned_minimum(before_last, last_limit), rule)
                belief = saturating_add(value, select((signs ^ value) < 0, 0 - size, size))
                # Keep only what was really added. Taking a whole message back from a belief that
                # saturated would wear the belief down, and leave an error floor.
                store(messages, edge * width, belief - value)
                store(pointer(posterior, at + lane), spare[edge], belief)
    swap_rings(graph, rings, space, row, degree)


@pasted
def _iterate(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> int:
    """Returns the blocks with a violated check whose weakest bit no 8-bit message can turn."""
    zero = zero_vector(space.conflicts)
    store(space.conflicts, 0, zero)
    for index in range(row_count):
        row = space.rows[index]
        degree = graph.row_starts[row + 1] - graph.row_starts[row]
        _update_row(degree, pointer(space.inputs, 0), (graph, rings, space, row))
    stuck = load(space.conflicts, 0, zero) > _NARROW_MESSAGE_LIMIT - 1
    return blocks_of_lanes(lane_bits(stuck), rings.group)


@inlined
def _unfinished(
    graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int, asked: int
) -> int:
    """Which of the blocks `asked` fail a check or have an undecided bit in a core row."""
    posterior, accesses = pointer(space.posterior, 0), pointer(space.accesses, 0)
    zero, failing = zero_vector(posterior), 0
    for index in range(row_count):
        row = space.rows[index]
        degree = graph.row_starts[row + 1] - graph.row_starts[row]
        locate(graph, rings, space, row, degree)
        own = pointer(space.channel, graph.columns[graph.row_starts[row + 1] - 1] * rings.stride)
        for at in range(0, rings.length, lane_count(zero)):
            signs, least = zero, zero + 1
            for edge in range(degree):
                belief = load_turned(posterior, accesses, edge, at, rings.length, zero)
                signs, least = signs ^ belief, unsigned_minimum(least, belief)
            if row < graph.core_rows:
                failing |= lane_bits((signs < 0) | (least == 0))
            else:
                failing |= lane_bits((signs < 0) & (load(own, at, zero) != 0))
        if blocks_of_lanes(failing, rings.group) & asked == asked:
            break
    return blocks_of_lanes(failing, rings.group) & asked


_run = group_loop(layered_steps(read_block, _iterate, _unfinished, nothing=0))


@decoder_kernel
def decode(task: Task, graph: LiftedGraph, rings: Rings, space: Workspace) -> None:
    """Do `task` in the type of `space`. The task holds those steps in 16 bits either way."""
    _run(task, graph, rings, space)
