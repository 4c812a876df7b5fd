"""Flooding sum-product on likelihood ratios P(0)/P(1), with no exp, log or tanh in the loop.

A check works on each input's doubt, 1 - tanh(|L|/2), and its sign. Doubts combine as
a + b (1 - a), where nothing cancels, so strong messages are as precise as weak ones; a product
of tanh values in float32 is not. See rings.py for the layout.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import convert, magnitude, maximum, minimum, reinterpret, select
from ..simd.elementary import exp
from ..simd.jit import inlined, kernel, scratch
from ..simd.memory import copy, load, pointer, store
from ..simd.shuffles import lane_bits, splat
from ..simd.vector import Pointer, Vector, lanes
from .graph import LiftedGraph
from .groups import Task, group_loop
from .rings import Rings, blocks_of_lanes, close_ring, collect_column, wrap
from .unrolling import for_each_degree

WIDTH = 16
LLR_LIMIT = 40.0
"""Finite inputs and all messages saturate here; products of two ratios then fit float32."""

_LANES = lanes(WIDTH)
_WEAKEST = math.exp(-LLR_LIMIT)
_LEAST_DOUBT = 2 * _WEAKEST


class Workspace(NamedTuple):
    """The memory of one call."""

    variables: Array  # one block's input
    channel: Array  # a ring per column
    posterior: Array  # a ring per column
    messages: Array  # from checks to variables: a ring per edge, in the row's order
    partial: Array  # three vectors per edge of the row at hand
    rows: Array  # the rows in use
    column_degrees: Array  # edges in use at each column
    column_edges: Array  # for each column, (ring offset, rotation) of those edges


def make_workspace(graph: LiftedGraph, rings: Rings) -> Workspace:
    """Allocate what `decode` needs."""
    column_values = graph.column_count * rings.stride
    return Workspace(
        variables=scratch(graph.column_count * graph.lifting_size + WIDTH, np.float32),
        channel=scratch(column_values, np.float32),
        posterior=scratch(column_values, np.float32),
        messages=scratch(len(graph.columns) * rings.stride, np.float32),
        partial=scratch(3 * WIDTH * np.diff(graph.row_starts).max(), np.float32),
        rows=np.empty(len(graph.row_starts), np.int64),
        column_degrees=np.empty(graph.column_count, np.int64),
        column_edges=np.empty((graph.column_count, np.bincount(graph.columns).max(), 2), np.int64),
    )


@inlined
def _read_block(llrs: Pointer, graph: LiftedGraph, space: Workspace) -> None:
    variables = pointer(space.variables, 0)
    total = graph.column_count * graph.lifting_size
    for at in range(graph.punctured):
        variables[at] = 0
    copy(variables, graph.punctured, llrs, 0, total - graph.punctured)
    for at in range(graph.message_length, graph.message_length + graph.fillers):
        variables[at] = np.inf
    for at in range(0, total, WIDTH):
        llr = load(variables, at, _LANES)
        ratio = exp(minimum(maximum(llr, -LLR_LIMIT), LLR_LIMIT))
        store(variables, at, select(magnitude(llr) == np.inf, maximum(llr, 0), ratio))


@inlined
def _start(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> None:
    """Clear the messages of the rows in use, and list them by column."""
    copy(space.posterior, 0, space.channel, 0, len(space.channel))
    space.column_degrees[:] = 0
    for row in space.rows[:row_count]:
        for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
            for at in range(0, rings.stride, WIDTH):
                store(space.messages, edge * rings.stride + at, splat(np.float32(1), _LANES))
            column = graph.columns[edge]
            index = space.column_degrees[column]
            rotation = wrap(rings.length - graph.shifts[edge] * rings.group, rings.length)
            space.column_edges[column, index, 0] = edge * rings.stride
            space.column_edges[column, index, 1] = rotation
            space.column_degrees[column] += 1


@inlined
def _combine(first: Vector, second: Vector) -> Vector:
    """The doubt about the XOR of two bits. It is exactly 1 if either doubt is."""
    return first + second * (1 - first)


@for_each_degree
@inlined
def _sweep_row(
    degree: int, partial: Pointer, row: tuple[Pointer, Pointer, Pointer, Pointer, Rings]
) -> None:
    posterior, messages, columns, shifts, rings = row
    for at in range(0, rings.length, WIDTH):
        signs, before = splat(np.int32(0), _LANES), splat(np.float32(_LEAST_DOUBT), _LANES)
        for edge in range(degree):
            start = wrap(at + shifts[edge] * rings.group, rings.length)
            belief = load(posterior, columns[edge] * rings.stride + start, _LANES)
            old = load(messages, edge * rings.stride + at, _LANES)
            smaller = minimum(belief, old)
            doubt = maximum((smaller + smaller) / (belief + old), _LEAST_DOUBT)
            signs ^= reinterpret(belief - old, np.int32)
            store(partial, 3 * WIDTH * edge, belief - old)
            store(partial, 3 * WIDTH * edge + WIDTH, doubt)
            store(partial, 3 * WIDTH * edge + 2 * WIDTH, before)
            before = _combine(doubt, before) if edge else doubt
        after = before
        for edge in range(degree - 1, -1, -1):
            flipped = (signs ^ reinterpret(load(partial, 3 * WIDTH * edge, _LANES), np.int32)) < 0
            doubt = load(partial, 3 * WIDTH * edge + WIDTH, _LANES)
            others = load(partial, 3 * WIDTH * edge + 2 * WIDTH, _LANES)
            if edge < degree - 1:
                others = _combine(others, after) if edge else after
            new = select(flipped, others, 2 - others) / select(flipped, 2 - others, others)
            store(messages, edge * rings.stride + at, new)
            after = _combine(doubt, after) if edge < degree - 1 else doubt
    for edge in range(degree):
        close_ring(pointer(messages, edge * rings.stride), rings.length, _LANES)


@inlined
def _update_row(graph: LiftedGraph, rings: Rings, space: Workspace, row: int) -> None:
    first = graph.row_starts[row]
    columns, shifts = pointer(graph.columns, first), pointer(graph.shifts, first)
    messages = pointer(space.messages, first * rings.stride)
    state = pointer(space.posterior, 0), messages, columns, shifts, rings
    _sweep_row(graph.row_starts[row + 1] - first, pointer(space.partial, 0), state)


@inlined
def _message(messages: Pointer, edges: Pointer, edge: int, at: int, length: int) -> Vector:
    """The message along one of a column's `edges`, in the column's order."""
    return load(messages, edges[2 * edge] + wrap(at + edges[2 * edge + 1], length), _LANES)


@inlined
def _update_column(rings: Rings, space: Workspace, column: int) -> None:
    edges = pointer(space.column_edges, 2 * column * space.column_edges.shape[1])
    degree, messages = space.column_degrees[column], pointer(space.messages, 0)
    channel = pointer(space.channel, column * rings.stride)
    posterior = pointer(space.posterior, column * rings.stride)
    for at in range(0, rings.length, WIDTH):
        belief = load(channel, at, _LANES) * _message(messages, edges, 0, at, rings.length)
        if degree > 1:
            product = convert(belief, np.float64)  # float32 holds only two factors for certain
            for edge in range(1, degree, 2):
                pair = _message(messages, edges, edge, at, rings.length)
                if edge + 1 < degree:
                    pair *= _message(messages, edges, edge + 1, at, rings.length)
                product *= convert(pair, np.float64)
            belief = convert(product, np.float32)
        store(posterior, at, minimum(maximum(belief, _WEAKEST**2), _WEAKEST**-2))
    close_ring(posterior, rings.length, _LANES)


@inlined
def _iterate(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> None:
    for index in range(row_count):
        _update_row(graph, rings, space, space.rows[index])
    for column in range(graph.column_count):
        if space.column_degrees[column]:
            _update_column(rings, space, column)


@inlined
def _unfinished(
    graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int, asked: int
) -> int:
    """Which of the blocks `asked` fail a check or have an undecided bit in a core row."""
    columns, shifts = pointer(graph.columns, 0), pointer(graph.shifts, 0)
    posterior, channel = pointer(space.posterior, 0), pointer(space.channel, 0)
    failing = 0
    for index in range(row_count):
        row = space.rows[index]
        first, end = graph.row_starts[row], graph.row_starts[row + 1]
        for at in range(0, rings.length, WIDTH):
            parity, undecided = 0, 0
            for edge in range(first, end):
                start = wrap(at + shifts[edge] * rings.group, rings.length)
                belief = load(posterior, columns[edge] * rings.stride + start, _LANES)
                parity ^= lane_bits(belief < 1)
                undecided |= lane_bits(belief == 1)
            if row < graph.core_rows:
                failing |= parity | undecided
            else:
                own = load(channel, columns[end - 1] * rings.stride + at, _LANES)
                failing |= parity & lane_bits(own != 1)
        if blocks_of_lanes(failing, rings.group) & asked == asked:
            break
    return blocks_of_lanes(failing, rings.group) & asked


@inlined
def _collect(rings: Rings, space: Workspace, column: int, slot: int, target: Pointer) -> None:
    collect_column(pointer(space.posterior, column * rings.stride), 0, slot, rings, target)


_run = group_loop(_read_block, _start, _iterate, _unfinished, _collect)


@kernel
def decode(task: Task, graph: LiftedGraph, rings: Rings, space: Workspace) -> None:
    """Do `task`, with posterior likelihood ratios as beliefs."""
    _run(task, graph, rings, space, splat(np.float32(1), _LANES))
