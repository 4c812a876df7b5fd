"""Offset and normalised min-sum decoding in fixed point, with the layered schedule.

A check's input from a bit is the bit's belief less the check's last message to it. Its new message
has the product of the other inputs' signs, and their least magnitude, lowered by an offset or a
factor. See Chen et al., "Reduced-complexity decoding of LDPC codes" (2005), and Hocevar (2004) for
the schedule. layers.py has the layout.

The same code is compiled for 8 and for 16 bits. 8 bits are twice as fast, but cannot hold both weak
and strong evidence. So that kernel leaves a block to the other in two cases: many of its inputs are
lost in rounding, or it saturates, which means that a check of a core row is violated by inputs that
are all as strong as any message.
"""

from typing import NamedTuple

import numpy as np

from ..simd.arithmetic import (
    convert_like,
    half_rounded_up,
    magnitude,
    maximum,
    minimum,
    multiply_high,
    reinterpret,
    saturating_add,
    saturating_subtract,
    select,
    unsigned_maximum,
    unsigned_minimum,
)
from ..simd.elementary import INFINITY_BITS, nearest_integer
from ..simd.jit import inlined
from ..simd.memory import copy, load, pointer, prefetch, stack_memory, store
from ..simd.shuffles import (
    count_lanes,
    lane_bits,
    lane_count,
    lane_width,
    largest_lane,
    zero_register,
    zero_vector,
)
from ..simd.vector import Pointer, Vector, leave_unrolling_to_caller
from .graph import LiftedGraph
from .groups import KernelTask, group_loop
from .layers import Workspace, layered_steps, locate, swap_rings
from .rings import Rings, blocks_of_lanes, load_rotated, rotated_offset
from .unrolling import UNROLLED, decoder_kernel, for_each_degree, inlined_by_numba


class NumberFormat(NamedTuple):
    """A fixed-point format. All limits are in steps."""

    scale: int  # steps per unit of LLR
    certain: int  # the largest belief, which fillers and infinite inputs get
    input_limit: int  # leaves room in a belief for a whole message
    check_limit: int  # what a check takes from an input at most
    own_limit: int  # the same, for the message to a row's own column


# A saturated belief can lose one message to a wrong input and has another taken out. It must still
# send a full one, or a decoded word slowly falls apart: so messages are limited to a third.
EIGHT_BITS = NumberFormat(scale=5, certain=127, input_limit=88, check_limit=41, own_limit=127)
SIXTEEN_BITS = NumberFormat(
    scale=80, certain=32767, input_limit=5120, check_limit=10432, own_limit=16000
)
EIGHT_BIT_OFFSET = 2
"""In steps. It is the only offset in 8 bits, where there is no factor either."""
_EIGHT_BIT_MESSAGE_LIMIT = EIGHT_BITS.check_limit - EIGHT_BIT_OFFSET
FACTOR_UNIT = 2**16
_LLRS_PER_CACHE_LINE, _LLRS_AHEAD = 16, 512


class Correction(NamedTuple):
    """How the 16-bit kernel lowers a message, since the minimum overstates the exact rule."""

    offset: int  # in steps
    floor_shift: int  # the offset leaves at least the minimum shifted right by this many bits
    factor: int  # in 1 / FACTOR_UNIT, and below 1


@inlined
def _is_8_bit(vector: Vector) -> bool:
    """A constant once compiled, so each kernel keeps only its own branch."""
    return bool(lane_width(vector) == 8)


@inlined
def _numbers(vector: Vector) -> NumberFormat:
    return EIGHT_BITS if _is_8_bit(vector) else SIXTEEN_BITS


@inlined
def _read_vector(llrs: Pointer, target: Pointer) -> tuple[int, int, int]:
    """Quantise a vector of LLRs. Counts those that are zero, at most a step, and unsaturated."""
    zero = zero_vector(target)
    numbers, values = _numbers(zero), load(llrs, 0, zero)
    largest = largest_lane(reinterpret(magnitude(values), np.int32))
    if not largest:  # at a high rate, most of a codeword is not sent
        store(target, 0, zero)
        return lane_count(zero), lane_count(zero), lane_count(zero)
    limited = minimum(maximum(values * numbers.scale, -numbers.input_limit), numbers.input_limit)
    steps = convert_like(nearest_integer(limited), zero)
    store(target, 0, steps)
    if largest == INFINITY_BITS:
        for at in range(lane_count(zero)):
            if abs(llrs[at]) == np.inf:
                target[at] = numbers.certain if llrs[at] > 0 else -numbers.certain
    size = magnitude(steps)
    moderate = size < _EIGHT_BIT_MESSAGE_LIMIT
    return count_lanes(values == 0), count_lanes(size < 2), count_lanes(moderate)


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
        for line in range(0, width, _LLRS_PER_CACHE_LINE):
            prefetch(llrs, at + line + _LLRS_AHEAD)
        source = pointer(llrs, at) if at + width <= count else tail
        zeros, small, unsaturated = _read_vector(source, pointer(variables, graph.punctured + at))
        received += width - zeros
        weak += small - zeros
        moderate += unsaturated - zeros
    for at in range(graph.message_length, graph.message_length + graph.fillers):
        variables[at] = _numbers(zero).certain
    # Too many are weak: over a quarter of the unsaturated ones, and a sixteenth of all received.
    return not (_is_8_bit(zero) and 4 * weak > moderate and 16 * weak > received)


@inlined
def _corrected(size: Vector, correction: Correction) -> Vector:
    """A message's magnitude, from that of the least other input."""
    if _is_8_bit(size):
        return size - unsigned_minimum(half_rounded_up(size), EIGHT_BIT_OFFSET)
    reduced = maximum(size - correction.offset, size >> correction.floor_shift)
    return (multiply_high(reduced + reduced, correction.factor) + 1) >> 1


class _Checks(NamedTuple):
    """For a vector of checks: their inputs' two least magnitudes, and the product of the signs."""

    least: Vector
    second: Vector
    signs: Vector


class _Edges(NamedTuple):
    """Where a vector of a row's checks has its values.

    All but `posterior` and `updated` have an entry for each edge.
    """

    posterior: Pointer
    sources: Pointer  # offsets of the old beliefs from `posterior`
    updated: Pointer
    targets: Pointer  # offsets of the new beliefs from `updated`
    messages: Pointer
    inputs: Pointer  # the beliefs less this row's messages


@inlined
def _read_input(edges: _Edges, edge: int, checks: _Checks) -> _Checks:
    """`checks` with the input along `edge` taken in. The input is also kept in `edges.inputs`."""
    least, second, signs = checks
    place = edge * lane_count(zero_vector(least))
    belief = load(edges.posterior, edges.sources[edge], least)
    value = saturating_subtract(belief, load(edges.messages, place, least))
    store(edges.inputs, edge * lane_count(least), value)
    size = magnitude(value)
    second = unsigned_minimum(second, unsigned_maximum(least, size))
    return _Checks(unsigned_minimum(least, size), second, signs ^ value)


@inlined
def _write_message(edges: _Edges, edge: int, value: Vector, size: Vector, signs: Vector) -> None:
    """Send the input `value` a message of magnitude `size`, and store the new belief."""
    belief = saturating_add(value, select((signs ^ value) < 0, 0 - size, size))
    # Keep only what was really added. Taking a whole message back from a belief that saturated
    # would wear the belief down, and leave an error floor.
    store(edges.messages, edge * lane_count(zero_vector(value)), belief - value)
    store(edges.updated, edges.targets[edge], belief)


@inlined
def _update_checks(edges: _Edges, degree: int, last_limit: int, correction: Correction) -> _Checks:
    """Update a register of checks. The last edge's message is limited by `last_limit`."""
    leave_unrolling_to_caller()
    zero, last = zero_register(edges.posterior), degree - 1
    limit, checks = _numbers(zero).check_limit, _Checks(zero - 1, zero - 1, zero)  # -1 is largest
    for edge in range(last):
        checks = _read_input(edges, edge, checks)
    to_last = _corrected(unsigned_minimum(checks.least, last_limit), correction)
    least, second, signs = _read_input(edges, last, checks)
    least, second = unsigned_minimum(least, limit), unsigned_minimum(second, limit)
    to_weakest = _corrected(second, correction)
    # The weakest input gets `to_weakest`, and all others the corrected `least`. These differ by no
    # more than `second` and `least` do, so top - min(|input|, pivot) picks one without a branch.
    top, pivot = to_weakest + least, to_weakest + (least - _corrected(least, correction))
    for edge in range(last):
        value = load(edges.inputs, edge * lane_count(zero), zero)
        _write_message(edges, edge, value, top - unsigned_minimum(magnitude(value), pivot), signs)
    _write_message(edges, last, load(edges.inputs, last * lane_count(zero), zero), to_last, signs)
    return _Checks(least, second, signs)


@for_each_degree
@inlined
def _update_row(
    degree: int, inputs: Pointer, state: tuple[LiftedGraph, Rings, Workspace, int]
) -> None:
    leave_unrolling_to_caller()
    graph, rings, space, row = state
    locate(graph, rings, space, row, degree)
    accesses, posterior = pointer(space.accesses, 0), pointer(space.posterior, 0)
    zero, width = zero_register(posterior), lane_count(zero_vector(posterior))
    messages = pointer(space.messages, graph.row_starts[row] * (rings.stride - width))
    numbers, is_core = _numbers(zero), row < graph.core_rows
    # An extension row's own column is in no other row, so one message must be able to flip it.
    last_limit = numbers.check_limit if is_core else numbers.own_limit
    sources = stack_memory(accesses, UNROLLED) if degree <= UNROLLED else pointer(space.sources, 0)
    for at in range(0, rings.length, width):
        for edge in range(degree):
            sources[edge] = rotated_offset(accesses, edge, at, rings.length)
        # AVX2 has registers for half a vector. Closing the ring fills any half past its end.
        may_end_early = lane_count(zero) < width and at > 0
        end = min(width, rings.length - at) if may_end_early else width
        for lane in range(0, end, lane_count(zero)):
            edges = _Edges(
                pointer(posterior, lane),
                sources,
                pointer(posterior, at + lane),
                pointer(space.spare, 0),
                pointer(messages, at * degree + lane),
                inputs,
            )
            least, _, signs = _update_checks(edges, degree, last_limit, space.correction)
            if _is_8_bit(zero) and is_core:  # keep the largest least input of a violated check
                worst = load(space.conflicts, lane, zero)
                store(space.conflicts, lane, select(signs < 0, maximum(worst, least), worst))
    swap_rings(graph, rings, space, row, degree)


@inlined_by_numba
def _iterate(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> int:
    """One iteration. Returns the members with a violated check that no 8-bit message can mend."""
    zero = zero_vector(space.conflicts)
    store(space.conflicts, 0, zero)
    for index in range(row_count):
        row = space.rows[index]
        degree = graph.row_starts[row + 1] - graph.row_starts[row]
        _update_row(degree, pointer(space.inputs, 0), (graph, rings, space, row))
    stuck = load(space.conflicts, 0, zero) > _EIGHT_BIT_MESSAGE_LIMIT - 1
    return blocks_of_lanes(lane_bits(stuck), rings.group)


@inlined
def _failing_core_lanes(rings: Rings, space: Workspace, degree: int) -> int:
    """The lanes in which a check of the row at hand fails, or has an undecided bit."""
    posterior, accesses = pointer(space.posterior, 0), pointer(space.accesses, 0)
    zero = zero_vector(posterior)
    violated, least = zero, zero + 1
    for at in range(0, rings.length, lane_count(zero)):
        signs = zero
        for edge in range(degree):
            belief = load_rotated(posterior, accesses, edge, at, rings.length, zero)
            signs, least = signs ^ belief, unsigned_minimum(least, belief)
        violated |= signs
        if rings.group == 1 and lane_bits(signs < 0):  # the only block has failed
            break
    return int(lane_bits((violated < 0) | (least == 0)))


@inlined
def _failing_extension_lanes(rings: Rings, space: Workspace, degree: int, own: Pointer) -> int:
    """The lanes in which a check of the row at hand fails, though its `own` bit was received."""
    posterior, accesses = pointer(space.posterior, 0), pointer(space.accesses, 0)
    zero, width = zero_vector(posterior), lane_count(zero_vector(posterior))
    violated = zero
    for at in range(0, rings.length, 2 * width):  # in pairs, as these rows are short
        then = min(at + width, rings.stride - 2 * width)
        first = second = zero
        for edge in range(degree):
            first ^= load_rotated(posterior, accesses, edge, at, rings.length, zero)
            second ^= load_rotated(posterior, accesses, edge, then, rings.length, zero)
        violated |= select(load(own, at, zero) == 0, zero, first)
        violated |= select(load(own, then, zero) == 0, zero, second)
    return int(lane_bits(violated < 0))


@inlined
def _unfinished(
    graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int, asked: int
) -> int:
    """Which of the blocks `asked` fail a check or have an undecided bit in a core row."""
    failing = 0
    for index in range(row_count):
        row = space.rows[index]
        first, end = graph.row_starts[row], graph.row_starts[row + 1]
        locate(graph, rings, space, row, end - first)
        if row < graph.core_rows:
            failing |= _failing_core_lanes(rings, space, end - first)
        else:
            own = pointer(space.channel, graph.columns[end - 1] * rings.stride)
            failing |= _failing_extension_lanes(rings, space, end - first, own)
        if failing and blocks_of_lanes(failing, rings.group) & asked == asked:
            return asked
    return blocks_of_lanes(failing, rings.group) & asked


_run = group_loop(layered_steps(read_block, _iterate, _unfinished, no_evidence=0))


@decoder_kernel
def decode(task: KernelTask, graph: LiftedGraph, rings: Rings, space: Workspace) -> None:
    """Do `task` in the number format of `space`. The task's own arrays are int16 for both."""
    _run(task, graph, rings, space)
