"""Layered offset min-sum on 8-bit integers. See rings.py for the layout.

A row writes each column back in the row's own rotation, so that its stores are aligned, and
the next row allows for that when it loads. The new values go to a spare ring, as the old ones
are still to be read. The ring they free is the next row's spare, and is still in the cache.
"""

from typing import NamedTuple

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import (
    convert,
    magnitude,
    maximum,
    minimum,
    saturating_add,
    saturating_subtract,
    select,
    unsigned_maximum,
    unsigned_minimum,
)
from ..simd.elementary import rounded
from ..simd.jit import inlined, kernel, scratch
from ..simd.memory import copy, load, pointer, store
from ..simd.shuffles import lane_bits, splat
from ..simd.vector import Pointer, Vector, lanes
from .graph import LiftedGraph
from .groups import Task, group_loop
from .rings import Rings, blocks_of_lanes, close_ring, collect_column, wrap
from .unrolling import for_each_degree

WIDTH = 64
SCALE = 5
"""Steps of the 8-bit values per unit of LLR."""
OFFSET = 2
"""Steps by which a message is weakened, since the minimum overstates the exact rule."""
MESSAGE_LIMIT = 39
"""At most (127 - OFFSET) / 3. A saturated belief can lose one message to a wrong input and has
another taken out, and must still send a full one, or a decoded word slowly falls apart."""
CERTAIN = 127

_LANES = lanes(WIDTH)


class Workspace(NamedTuple):
    """The memory of one call."""

    variables: Array  # one block's input
    tail: Array  # the last LLRs of a block, when they do not fill a vector
    channel: Array  # a ring per column
    posterior: Array  # a ring per column, and a spare one per edge of a row
    messages: Array  # from checks to variables: a ring per edge, in the row's order
    inputs: Array  # a vector per edge of the row at hand
    rows: Array  # the rows in use
    current: Array  # where each column's ring is
    spare: Array  # where the spare rings are
    rotations: Array  # how far each column's ring is rotated
    accesses: Array  # (ring, start in it) per edge of the row at hand


def make_workspace(graph: LiftedGraph, rings: Rings) -> Workspace:
    """Allocate what `decode` needs."""
    column_values, degree = graph.column_count * rings.stride, np.diff(graph.row_starts).max()
    return Workspace(
        variables=scratch(graph.column_count * graph.lifting_size + WIDTH, np.int8),
        tail=np.zeros(WIDTH, np.float32),
        channel=scratch(column_values, np.int8),
        posterior=scratch(column_values + degree * rings.stride, np.int8),
        messages=scratch(len(graph.columns) * (rings.stride - WIDTH), np.int8),
        inputs=scratch(WIDTH * degree, np.int8),
        rows=np.empty(len(graph.row_starts), np.int64),
        current=np.empty(graph.column_count, np.int64),
        spare=np.empty(degree, np.int64),
        rotations=np.empty(graph.column_count, np.int64),
        accesses=np.empty(2 * degree, np.int64),
    )


@inlined
def _quantise(llrs: Vector) -> Vector:
    steps = rounded(minimum(maximum(llrs * SCALE, -CERTAIN), CERTAIN))
    return convert(convert(steps, np.int32), np.int8)


@inlined
def _read_block(llrs: Pointer, graph: LiftedGraph, space: Workspace) -> None:
    variables, tail = pointer(space.variables, 0), pointer(space.tail, 0)
    count = graph.column_count * graph.lifting_size - graph.punctured
    in_vectors = count - count % WIDTH
    for at in range(graph.punctured):
        variables[at] = 0
    for at in range(0, in_vectors, WIDTH):
        store(variables, graph.punctured + at, _quantise(load(llrs, at, _LANES)))
    copy(tail, 0, llrs, in_vectors, count - in_vectors)
    store(variables, graph.punctured + in_vectors, _quantise(load(tail, 0, _LANES)))
    for at in range(graph.message_length, graph.message_length + graph.fillers):
        variables[at] = CERTAIN


@inlined
def _start(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> None:
    copy(space.posterior, 0, space.channel, 0, len(space.channel))
    for column in range(graph.column_count):
        space.current[column] = column * rings.stride
        space.rotations[column] = 0
    for edge in range(len(space.spare)):
        space.spare[edge] = len(space.channel) + edge * rings.stride
    padded = rings.stride - WIDTH
    for index in range(row_count):
        row = space.rows[index]
        for at in range(graph.row_starts[row] * padded, graph.row_starts[row + 1] * padded, WIDTH):
            store(space.messages, at, splat(np.int8(0), _LANES))


@inlined
def _locate(graph: LiftedGraph, rings: Rings, space: Workspace, row: int, degree: int) -> None:
    """Note each edge's ring, and where in it the row's first check looks."""
    first, accesses = graph.row_starts[row], pointer(space.accesses, 0)
    columns, shifts = pointer(graph.columns, first), pointer(graph.shifts, first)
    current, rotations = pointer(space.current, 0), pointer(space.rotations, 0)
    for edge in range(degree):
        turn = shifts[edge] * rings.group - rotations[columns[edge]]
        accesses[2 * edge] = current[columns[edge]]
        accesses[2 * edge + 1] = wrap(rings.length + turn, rings.length)


@inlined
def _load_belief(posterior: Pointer, accesses: Pointer, edge: int, at: int, length: int) -> Vector:
    return load(posterior, accesses[2 * edge] + wrap(at + accesses[2 * edge + 1], length), _LANES)


@for_each_degree
@inlined
def _update_row(
    degree: int, inputs: Pointer, state: tuple[LiftedGraph, Rings, Workspace, int]
) -> None:
    graph, rings, space, row = state
    _locate(graph, rings, space, row, degree)
    first, accesses = graph.row_starts[row], pointer(space.accesses, 0)
    posterior, spare = pointer(space.posterior, 0), pointer(space.spare, 0)
    for at in range(0, rings.length, WIDTH):
        messages = pointer(space.messages, first * (rings.stride - WIDTH) + at * degree)
        least = second = splat(np.int8(MESSAGE_LIMIT + OFFSET), _LANES)
        signs = splat(np.int8(0), _LANES)
        for edge in range(degree):
            belief = _load_belief(posterior, accesses, edge, at, rings.length)
            value = saturating_subtract(belief, load(messages, edge * WIDTH, _LANES))
            store(inputs, edge * WIDTH, value)
            size = magnitude(value)
            second = unsigned_minimum(second, unsigned_maximum(least, size))
            least, signs = unsigned_minimum(least, size), signs ^ value
        # The least of the other inputs is least + second - min(own, second).
        both = unsigned_maximum(least + second, OFFSET) - OFFSET
        for edge in range(degree):
            value = load(inputs, edge * WIDTH, _LANES)
            own = unsigned_minimum(magnitude(value), second)
            size = unsigned_maximum(both, own) - own
            belief = saturating_add(value, select((signs ^ value) < 0, 0 - size, size))
            # Keep only what was really added. Taking a whole message back from a belief that
            # saturated would wear the belief down, and leave an error floor.
            store(messages, edge * WIDTH, belief - value)
            store(posterior, spare[edge] + at, belief)
    columns, shifts = pointer(graph.columns, first), pointer(graph.shifts, first)
    current, rotations = pointer(space.current, 0), pointer(space.rotations, 0)
    for edge in range(degree):
        column, written = columns[edge], spare[edge]
        close_ring(pointer(posterior, written), rings.length, _LANES)
        spare[edge], current[column] = current[column], written
        rotations[column] = shifts[edge] * rings.group


@inlined
def _iterate(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> None:
    for index in range(row_count):
        row = space.rows[index]
        degree = graph.row_starts[row + 1] - graph.row_starts[row]
        _update_row(degree, pointer(space.inputs, 0), (graph, rings, space, row))


@inlined
def _unfinished(
    graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int, asked: int
) -> int:
    """Which of the blocks `asked` fail a check or have an undecided bit in a core row."""
    posterior, accesses = pointer(space.posterior, 0), pointer(space.accesses, 0)
    failing = 0
    for index in range(row_count):
        row = space.rows[index]
        degree = graph.row_starts[row + 1] - graph.row_starts[row]
        _locate(graph, rings, space, row, degree)
        own = pointer(space.channel, graph.columns[graph.row_starts[row + 1] - 1] * rings.stride)
        for at in range(0, rings.length, WIDTH):
            signs, least = splat(np.int8(0), _LANES), splat(np.int8(1), _LANES)
            for edge in range(degree):
                belief = _load_belief(posterior, accesses, edge, at, rings.length)
                signs, least = signs ^ belief, unsigned_minimum(least, belief)
            if row < graph.core_rows:
                failing |= lane_bits((signs < 0) | (least == 0))
            else:
                failing |= lane_bits((signs < 0) & (load(own, at, _LANES) != 0))
        if blocks_of_lanes(failing, rings.group) & asked == asked:
            break
    return blocks_of_lanes(failing, rings.group) & asked


@inlined
def _collect(rings: Rings, space: Workspace, column: int, slot: int, target: Pointer) -> None:
    ring = pointer(space.posterior, space.current[column])
    collect_column(ring, space.rotations[column], slot, rings, target)


_run = group_loop(_read_block, _start, _iterate, _unfinished, _collect)


@kernel
def decode(task: Task, graph: LiftedGraph, rings: Rings, space: Workspace) -> None:
    """Do `task`, with 8-bit LLRs as beliefs."""
    _run(task, graph, rings, space, splat(np.int8(0), _LANES))
