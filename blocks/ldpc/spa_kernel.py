"""Flooding sum-product on likelihood ratios P(0)/P(1), with no exp, log or tanh in the loop.

A check combines its inputs as pairs (weight of even parity, weight of odd parity). That takes
only sums and products of positive numbers, so strong messages are as precise as weak ones,
which 1 - tanh(L/2) in float32 is not. See rings.py for the layout.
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
from ..simd.vector import Pointer, lanes
from .graph import LiftedGraph
from .rings import (
    Rings,
    all_blocks,
    blocks_of_lanes,
    close_ring,
    close_spread_rings,
    collect_column,
    list_useful_rows,
    spread_block,
    wrap,
)

WIDTH = 16
LLR_LIMIT = 40.0
"""Finite inputs and all messages saturate here; products of two ratios then fit float32."""
MAX_ROW_DEGREE = 120
"""A check's weights can double with each input, and must stay within float32."""

_LANES = lanes(WIDTH)
_WEAKEST = math.exp(-LLR_LIMIT)
_SIGN = -(2**31)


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
def _read_block(llrs: Pointer, graph: LiftedGraph, variables: Pointer) -> None:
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
def _start_messages(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> None:
    """Clear the messages of the rows in use, and list them by column."""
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
def _update_row(graph: LiftedGraph, rings: Rings, space: Workspace, row: int) -> None:
    first = graph.row_starts[row]
    degree = graph.row_starts[row + 1] - first
    columns, shifts = pointer(graph.columns, first), pointer(graph.shifts, first)
    posterior, partial = pointer(space.posterior, 0), pointer(space.partial, 0)
    messages = pointer(space.messages, first * rings.stride)
    one, zero = splat(np.float32(1), _LANES), splat(np.float32(0), _LANES)
    for at in range(0, rings.length, WIDTH):
        even, odd, signs = one, zero, splat(np.int32(0), _LANES)
        for edge in range(degree):
            start = wrap(at + shifts[edge] * rings.group, rings.length)
            belief = load(posterior, columns[edge] * rings.stride + start, _LANES)
            old = load(messages, edge * rings.stride + at, _LANES)
            # The input as e^-|L|, with the sign of L.
            doubt = maximum(minimum(belief, old) / maximum(belief, old), _WEAKEST)
            sign = (reinterpret(belief, np.int32) - reinterpret(old, np.int32)) & _SIGN
            store(
                partial,
                3 * WIDTH * edge,
                reinterpret(reinterpret(doubt, np.int32) | sign, np.float32),
            )
            store(partial, 3 * WIDTH * edge + WIDTH, even)
            store(partial, 3 * WIDTH * edge + 2 * WIDTH, odd)
            even, odd, signs = even + odd * doubt, odd + even * doubt, signs ^ sign
        # Starting just short of certainty bounds the message of a check with one input.
        even, odd = one, one * (_WEAKEST if degree == 1 else 0.0)
        for edge in range(degree - 1, -1, -1):
            signed = load(partial, 3 * WIDTH * edge, _LANES)
            even_before = load(partial, 3 * WIDTH * edge + WIDTH, _LANES)
            odd_before = load(partial, 3 * WIDTH * edge + 2 * WIDTH, _LANES)
            agree = even_before * even + odd_before * odd
            disagree = even_before * odd + odd_before * even
            flipped = (signs ^ reinterpret(signed, np.int32)) < 0
            new = select(flipped, disagree, agree) / select(flipped, agree, disagree)
            store(messages, edge * rings.stride + at, new)
            doubt = magnitude(signed)
            even, odd = even + odd * doubt, odd + even * doubt
    for edge in range(degree):
        close_ring(pointer(messages, edge * rings.stride), rings.length, _LANES)


@inlined
def _update_column(rings: Rings, space: Workspace, column: int) -> None:
    edges = pointer(space.column_edges, 2 * column * space.column_edges.shape[1])
    degree, messages = space.column_degrees[column], pointer(space.messages, 0)
    channel = pointer(space.channel, column * rings.stride)
    posterior = pointer(space.posterior, column * rings.stride)
    for at in range(0, rings.length, WIDTH):
        product = convert(load(channel, at, _LANES), np.float64)  # float32 would overflow midway
        for edge in range(degree):
            start = edges[2 * edge] + wrap(at + edges[2 * edge + 1], rings.length)
            product *= convert(load(messages, start, _LANES), np.float64)
        belief = convert(product, np.float32)
        store(posterior, at, minimum(maximum(belief, _WEAKEST**2), _WEAKEST**-2))
    close_ring(posterior, rings.length, _LANES)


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


@kernel
def decode(
    llrs: Array,
    chosen: Array,
    graph: LiftedGraph,
    rings: Rings,
    space: Workspace,
    max_iterations: int,
    early_stop: bool,
    ratios: Array,
    iterations: Array,
) -> None:
    """Decode the rows `chosen` of `llrs`, into posterior `ratios` of the leading columns."""
    size, nothing = graph.lifting_size, splat(np.float32(1), _LANES)
    variables, channel = pointer(space.variables, 0), pointer(space.channel, 0)
    for first in range(0, len(chosen), rings.group):
        blocks = chosen[first : first + rings.group]
        for slot in range(rings.group):
            if slot < len(blocks):  # spare slots repeat the last block
                _read_block(pointer(llrs, blocks[slot] * llrs.shape[1]), graph, variables)
            spread_block(variables, channel, slot, graph.column_count, rings)
        close_spread_rings(channel, graph.column_count, rings)
        copy(space.posterior, 0, channel, 0, len(space.channel))
        row_count = list_useful_rows(graph, channel, nothing, rings, pointer(space.rows, 0))
        _start_messages(graph, rings, space, row_count)
        running, iteration = all_blocks(rings.group), 0
        while running:
            iteration += 1
            for index in range(row_count):
                _update_row(graph, rings, space, space.rows[index])
            for column in range(graph.column_count):
                if space.column_degrees[column]:
                    _update_column(rings, space, column)
            finished = running if iteration == max_iterations else 0
            if early_stop and not finished:
                finished = running & ~_unfinished(graph, rings, space, row_count, running)
            running &= ~finished
            for slot in range(len(blocks)):
                if finished >> slot & 1:
                    iterations[blocks[slot]] = iteration
                    for column in range(ratios.shape[1] // size):
                        ring = pointer(space.posterior, column * rings.stride)
                        target = pointer(ratios, blocks[slot] * ratios.shape[1] + column * size)
                        collect_column(ring, 0, slot, rings, target)
