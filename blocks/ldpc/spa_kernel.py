"""Sum-product decoding with the flooding schedule: all checks are updated, and then all bits.

A bit's belief is the product of its input and all its messages, as likelihood ratios. See
spa_rule.py for the checks' arithmetic, and rings.py for the layout.
"""

from typing import NamedTuple

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import convert
from ..simd.jit import inlined, scratch
from ..simd.memory import copy, load, pointer, store
from ..simd.shuffles import lane_bits, splat
from ..simd.vector import Pointer, Vector, leave_unrolling_to_caller
from .graph import LiftedGraph
from .groups import KernelSteps, KernelTask, group_loop
from .rings import (
    Rings,
    blocks_of_lanes,
    close_ring,
    collect_column,
    is_row_in_use,
    load_rotated,
    prepare_access,
    wrap,
)
from .spa_rule import LANES, WIDTH, no_inputs, read_block, saturated, send_message, take_input
from .unrolling import decoder_kernel, for_each_degree, inlined_by_numba


class Workspace(NamedTuple):
    """The memory of one call."""

    variables: Array  # one block's input
    channel: Array  # a ring per column
    posterior: Array  # a ring per column
    messages: Array  # from checks to variables: a ring per edge, in the row's order
    ring: Array  # one edge's messages, on their way to or from a KernelTask
    partial: Array  # three vectors per edge of the row at hand
    rows: Array  # the rows in use
    accesses: Array  # for each edge in use, its column's beliefs, from `prepare_access`
    column_degrees: Array  # edges in use at each column
    column_edges: Array  # for each column, the messages of those edges, from `prepare_access`


def make_workspace(graph: LiftedGraph, rings: Rings) -> Workspace:
    """Allocate what `decode` needs."""
    column_values = graph.column_count * rings.stride
    return Workspace(
        variables=scratch(graph.column_count * graph.lifting_size + WIDTH, np.float32),
        channel=scratch(column_values, np.float32),
        posterior=scratch(column_values, np.float32),
        messages=scratch(len(graph.columns) * rings.stride, np.float32),
        ring=np.empty(rings.stride, np.float32),
        partial=scratch(3 * WIDTH * np.diff(graph.row_starts).max(), np.float32),
        rows=np.empty(len(graph.row_starts), np.int64),
        accesses=np.empty(2 * len(graph.columns), np.int64),
        column_degrees=np.empty(graph.column_count, np.int64),
        column_edges=np.empty((graph.column_count, np.bincount(graph.columns).max(), 2), np.int64),
    )


@inlined
def _list_rows(graph: LiftedGraph, rings: Rings, space: Workspace, all_rows: bool) -> int:
    """Rows whose own column was not received come last, so that they change no rounding."""
    channel, no_evidence, count = pointer(space.channel, 0), splat(np.float32(1), LANES), 0
    for sweep in range(2 if all_rows else 1):
        for row in range(len(graph.row_starts) - 1):
            if is_row_in_use(graph, row, channel, no_evidence, rings) == (sweep == 0):
                space.rows[count] = row
                count += 1
    return count


@inlined
def _start(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> None:
    """Clear the messages of the rows in use, and list them by column."""
    copy(space.posterior, 0, space.channel, 0, len(space.channel))
    space.column_degrees[:] = 0
    for row in space.rows[:row_count]:
        for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
            for at in range(0, rings.stride, WIDTH):
                store(space.messages, edge * rings.stride + at, splat(np.float32(1), LANES))
            column, rotation = graph.columns[edge], graph.shifts[edge] * rings.group
            prepare_access(
                pointer(space.accesses, 0), edge, column * rings.stride, rotation, rings.length
            )
            edges = pointer(space.column_edges, 2 * column * space.column_edges.shape[1])
            index, back = space.column_degrees[column], wrap(rings.length - rotation, rings.length)
            prepare_access(edges, index, edge * rings.stride, back, rings.length)
            space.column_degrees[column] += 1


@for_each_degree
@inlined
def _sweep_row(degree: int, partial: Pointer, row: tuple[Pointer, Pointer, Pointer, Rings]) -> None:
    leave_unrolling_to_caller()
    posterior, messages, accesses, rings = row
    for at in range(0, rings.length, WIDTH):
        signs, complement = no_inputs()
        for edge in range(degree):
            belief = load_rotated(posterior, accesses, edge, at, rings.length, LANES)
            old = load(messages, edge * rings.stride + at, LANES)
            signs, complement = take_input(partial, edge, belief, old, signs, complement)
        for edge in range(degree - 1, -1, -1):
            new, complement = send_message(partial, edge, degree, signs, complement)
            store(messages, edge * rings.stride + at, new)
    for edge in range(degree):
        close_ring(pointer(messages, edge * rings.stride), rings.length, LANES)


@inlined_by_numba
def _update_row(graph: LiftedGraph, rings: Rings, space: Workspace, row: int) -> None:
    first = graph.row_starts[row]
    messages = pointer(space.messages, first * rings.stride)
    state = pointer(space.posterior, 0), messages, pointer(space.accesses, 2 * first), rings
    _sweep_row(graph.row_starts[row + 1] - first, pointer(space.partial, 0), state)


@inlined
def _message(messages: Pointer, edges: Pointer, edge: int, at: int, length: int) -> Vector:
    """The message along one of a column's `edges`, in the column's order."""
    return load_rotated(messages, edges, edge, at, length, LANES)


@inlined
def _update_column(rings: Rings, space: Workspace, column: int) -> None:
    edges = pointer(space.column_edges, 2 * column * space.column_edges.shape[1])
    degree, messages = space.column_degrees[column], pointer(space.messages, 0)
    channel = pointer(space.channel, column * rings.stride)
    posterior = pointer(space.posterior, column * rings.stride)
    for at in range(0, rings.length, WIDTH):
        belief = load(channel, at, LANES) * _message(messages, edges, 0, at, rings.length)
        if degree > 1:
            product = convert(belief, np.float64)  # float32 holds only two factors for certain
            for edge in range(1, degree, 2):
                pair = _message(messages, edges, edge, at, rings.length)
                if edge + 1 < degree:
                    pair *= _message(messages, edges, edge + 1, at, rings.length)
                product *= convert(pair, np.float64)
            belief = convert(product, np.float32)
        store(posterior, at, saturated(belief))
    close_ring(posterior, rings.length, LANES)


@inlined_by_numba
def _iterate(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> int:
    for index in range(row_count):
        _update_row(graph, rings, space, space.rows[index])
    for column in range(graph.column_count):
        if space.column_degrees[column]:
            _update_column(rings, space, column)
    return 0


@inlined
def _unfinished(
    graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int, asked: int
) -> int:
    """Which of the blocks `asked` fail a check or have an undecided bit in a core row."""
    columns, accesses = pointer(graph.columns, 0), pointer(space.accesses, 0)
    posterior, channel = pointer(space.posterior, 0), pointer(space.channel, 0)
    failing = 0
    for index in range(row_count):
        row = space.rows[index]
        first, end = graph.row_starts[row], graph.row_starts[row + 1]
        for at in range(0, rings.length, WIDTH):
            parity, undecided = 0, 0
            for edge in range(first, end):
                belief = load_rotated(posterior, accesses, edge, at, rings.length, LANES)
                parity ^= lane_bits(belief < 1)
                undecided |= lane_bits(belief == 1)
            if row < graph.core_rows:
                failing |= parity | undecided
            else:
                own = load(channel, columns[end - 1] * rings.stride + at, LANES)
                failing |= parity & lane_bits(own != 1)
        if blocks_of_lanes(failing, rings.group) & asked == asked:
            break
    return blocks_of_lanes(failing, rings.group) & asked


@inlined
def _collect(rings: Rings, space: Workspace, column: int, member: int, target: Pointer) -> None:
    collect_column(pointer(space.posterior, column * rings.stride), 0, member, rings, target)


@inlined
def _message_offset(
    graph: LiftedGraph, rings: Rings, row: int, edge: int, at: int, width: int
) -> int:
    return edge * rings.stride + at


_run = group_loop(
    KernelSteps(read_block, _list_rows, _start, _iterate, _unfinished, _collect, _message_offset)
)


@decoder_kernel
def decode(task: KernelTask, graph: LiftedGraph, rings: Rings, space: Workspace) -> None:
    """Do `task`, with likelihood ratios in float32 as beliefs and messages."""
    _run(task, graph, rings, space)
