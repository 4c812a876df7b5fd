"""Layered offset min-sum on 8-bit integers. See rings.py for the layout.

A row writes each column back in the row's own rotation, so that its stores are aligned, and
the next row allows for that when it loads. Each column alternates between two rings, because
the new values would otherwise overwrite old ones that are still to be read.
"""

import os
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

WIDTH = 64
SCALE = float(os.environ.get("SC", 5))
"""Steps of the 8-bit values per unit of LLR."""
OFFSET = int(os.environ.get("OF", 2))
MESSAGE_LIMIT = int(os.environ.get("ML", 47))
CERTAIN = 127

_LANES = lanes(WIDTH)


class Workspace(NamedTuple):
    """The memory of one call."""

    variables: Array  # one block's input
    tail: Array  # the last LLRs of a block, when they do not fill a vector
    channel: Array  # a ring per column
    posterior: Array  # two rings per column
    messages: Array  # from checks to variables: a ring per edge, in the row's order
    inputs: Array  # a vector per edge of the row at hand
    rows: Array  # the rows in use
    current: Array  # where each column's newer ring is
    spare: Array  # and where its other one is
    rotations: Array  # how far each column's newer ring is rotated
    accesses: Array  # (source ring, start in it, target ring) per edge of the row at hand


def make_workspace(graph: LiftedGraph, rings: Rings) -> Workspace:
    """Allocate what `decode` needs."""
    column_values, degree = graph.column_count * rings.stride, np.diff(graph.row_starts).max()
    return Workspace(
        variables=scratch(graph.column_count * graph.lifting_size + WIDTH, np.int8),
        tail=np.zeros(WIDTH, np.float32),
        channel=scratch(column_values, np.int8),
        posterior=scratch(2 * column_values, np.int8),
        messages=scratch(len(graph.columns) * (rings.stride - WIDTH), np.int8),
        inputs=scratch(WIDTH * degree, np.int8),
        rows=np.empty(len(graph.row_starts), np.int64),
        current=np.empty(graph.column_count, np.int64),
        spare=np.empty(graph.column_count, np.int64),
        rotations=np.empty(graph.column_count, np.int64),
        accesses=np.empty(3 * degree, np.int64),
    )


@inlined
def _quantise(llrs: Vector) -> Vector:
    steps = rounded(minimum(maximum(llrs * SCALE, -CERTAIN), CERTAIN))
    return convert(convert(steps, np.int32), np.int8)


@inlined
def _read_block(llrs: Pointer, graph: LiftedGraph, variables: Pointer, tail: Pointer) -> None:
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
        space.spare[column] = len(space.channel) + column * rings.stride
        space.rotations[column] = 0
    padded = rings.stride - WIDTH
    for index in range(row_count):
        row = space.rows[index]
        for at in range(graph.row_starts[row] * padded, graph.row_starts[row + 1] * padded, WIDTH):
            store(space.messages, at, splat(np.int8(0), _LANES))


@inlined
def _plan_accesses(
    graph: LiftedGraph, rings: Rings, space: Workspace, row: int, update: bool
) -> int:
    """Note where the row finds its columns and, for an update, leaves them. Returns its degree."""
    first, accesses = graph.row_starts[row], pointer(space.accesses, 0)
    columns, shifts = pointer(graph.columns, first), pointer(graph.shifts, first)
    current, spare = pointer(space.current, 0), pointer(space.spare, 0)
    rotations = pointer(space.rotations, 0)
    degree: int = graph.row_starts[row + 1] - first
    for edge in range(degree):
        column, rotation = columns[edge], shifts[edge] * rings.group
        source, target = current[column], spare[column]
        accesses[3 * edge] = source
        accesses[3 * edge + 1] = wrap(rings.length + rotation - rotations[column], rings.length)
        accesses[3 * edge + 2] = target
        if update:
            current[column], spare[column], rotations[column] = target, source, rotation
    return degree


@inlined
def _load_belief(posterior: Pointer, access: Pointer, at: int, length: int) -> Vector:
    return load(posterior, access[0] + wrap(at + access[1], length), _LANES)


@inlined
def _corrected(size: Vector) -> Vector:
    return unsigned_maximum(size, OFFSET) - OFFSET


@inlined
def _update_row(graph: LiftedGraph, rings: Rings, space: Workspace, row: int) -> None:
    degree = _plan_accesses(graph, rings, space, row, True)
    posterior, inputs = pointer(space.posterior, 0), pointer(space.inputs, 0)
    accesses = pointer(space.accesses, 0)
    row_messages = pointer(space.messages, graph.row_starts[row] * (rings.stride - WIDTH))
    for at in range(0, rings.length, WIDTH):
        messages = pointer(row_messages, at * degree)
        least = second = splat(np.int8(MESSAGE_LIMIT + OFFSET), _LANES)
        signs = splat(np.int8(0), _LANES)
        for edge in range(degree):
            belief = _load_belief(posterior, pointer(accesses, 3 * edge), at, rings.length)
            value = saturating_subtract(belief, load(messages, edge * WIDTH, _LANES))
            store(inputs, edge * WIDTH, value)
            size = magnitude(value)
            second = unsigned_minimum(second, unsigned_maximum(least, size))
            least, signs = unsigned_minimum(least, size), signs ^ value
        for_others, for_weakest = _corrected(least), _corrected(second)
        for edge in range(degree):
            value = load(inputs, edge * WIDTH, _LANES)
            size = select(magnitude(value) == least, for_weakest, for_others)
            belief = saturating_add(value, select((signs ^ value) < 0, 0 - size, size))
            # Keep only what was really added. Taking a whole message back from a belief that
            # saturated would wear the belief down, and leave an error floor.
            store(messages, edge * WIDTH, belief - value)
            store(posterior, accesses[3 * edge + 2] + at, belief)
    for edge in range(degree):
        close_ring(pointer(posterior, accesses[3 * edge + 2]), rings.length, _LANES)


@inlined
def _unfinished(
    graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int, asked: int
) -> int:
    """Which of the blocks `asked` fail a check or have an undecided bit in a core row."""
    posterior, accesses = pointer(space.posterior, 0), pointer(space.accesses, 0)
    failing = 0
    for index in range(row_count):
        row = space.rows[index]
        degree = _plan_accesses(graph, rings, space, row, False)
        own = pointer(space.channel, graph.columns[graph.row_starts[row + 1] - 1] * rings.stride)
        for at in range(0, rings.length, WIDTH):
            signs, least = splat(np.int8(0), _LANES), splat(np.int8(1), _LANES)
            for edge in range(degree):
                belief = _load_belief(posterior, pointer(accesses, 3 * edge), at, rings.length)
                signs, least = signs ^ belief, unsigned_minimum(least, belief)
            if row < graph.core_rows:
                failing |= lane_bits((signs < 0) | (least == 0))
            else:
                failing |= lane_bits((signs < 0) & (load(own, at, _LANES) != 0))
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
    beliefs: Array,
    iterations: Array,
) -> None:
    """Decode the rows `chosen` of `llrs`, into 8-bit `beliefs` about the leading columns."""
    size, nothing = graph.lifting_size, splat(np.int8(0), _LANES)
    variables, channel = pointer(space.variables, 0), pointer(space.channel, 0)
    for first in range(0, len(chosen), rings.group):
        blocks = chosen[first : first + rings.group]
        for slot in range(rings.group):
            if slot < len(blocks):  # spare slots repeat the last block
                source = pointer(llrs, blocks[slot] * llrs.shape[1])
                _read_block(source, graph, variables, pointer(space.tail, 0))
            spread_block(variables, channel, slot, graph.column_count, rings)
        close_spread_rings(channel, graph.column_count, rings)
        row_count = list_useful_rows(graph, channel, nothing, rings, pointer(space.rows, 0))
        _start(graph, rings, space, row_count)
        running, iteration = all_blocks(rings.group), 0
        while running:
            iteration += 1
            for index in range(row_count):
                _update_row(graph, rings, space, space.rows[index])
            finished = running if iteration == max_iterations else 0
            if early_stop and not finished:
                finished = running & ~_unfinished(graph, rings, space, row_count, running)
            running &= ~finished
            for slot in range(len(blocks)):
                if finished >> slot & 1:
                    iterations[blocks[slot]] = iteration
                    for column in range(beliefs.shape[1] // size):
                        ring = pointer(space.posterior, space.current[column])
                        target = pointer(beliefs, blocks[slot] * beliefs.shape[1] + column * size)
                        collect_column(ring, space.rotations[column], slot, rings, target)
