"""What the layered kernels share: their memory, and how a row finds and replaces its beliefs.

A column's beliefs are a ring, a circular buffer as in rings.py, that each row reads with its own
cyclic shift. A row writes each column back in the row's own rotation, so that its stores are
aligned, and the next row allows for that when it loads. The new values go to a spare ring, as the
old ones are still to be read. The ring they free is the next row's spare, and is still in cache.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..core.ports import Array
from ..simd.jit import inlined, scratch
from ..simd.memory import copy_converted, pointer, store
from ..simd.shuffles import lane_count, zero_vector
from ..simd.vector import VECTOR_BYTES, Pointer
from .graph import LiftedGraph
from .groups import KernelSteps
from .rings import Rings, close_ring, collect_column, is_row_in_use, prepare_access, wrap


class Workspace(NamedTuple):
    """The memory of one call."""

    correction: Any  # min-sum's Correction
    variables: Array  # one block's input
    tail: Array  # the last LLRs of a block, when they do not fill a vector
    channel: Array  # a ring per column
    posterior: Array  # a ring per column, and a spare one per edge of a row
    messages: Array  # from checks to variables: for each vector of a row's checks, each edge's
    ring: Array  # one edge's messages, on their way to or from a KernelTask
    inputs: Array  # up to three vectors per edge of the row at hand
    conflicts: Array  # one vector, in which 8-bit min-sum looks for saturation
    rows: Array  # the rows in use
    current: Array  # where each column's ring is
    spare: Array  # where the spare rings are
    rotations: Array  # how far each column's ring is rotated
    accesses: Array  # for each edge of the row at hand, from `prepare_access`
    sources: Array  # for each edge of a long row, where its next vector is


def make_workspace(
    graph: LiftedGraph, rings: Rings, dtype: DTypeLike, belief_type: DTypeLike, correction: Any = ()
) -> Workspace:
    """Allocate what a kernel needs whose inputs and messages are of `dtype`."""
    width = VECTOR_BYTES // np.dtype(dtype).itemsize
    column_values, degree = graph.column_count * rings.stride, np.diff(graph.row_starts).max()
    return Workspace(
        correction=correction,
        variables=scratch(graph.column_count * graph.lifting_size + width, dtype),
        tail=np.zeros(width, np.float32),
        channel=scratch(column_values, dtype),
        posterior=scratch(column_values + degree * rings.stride, belief_type),
        messages=scratch(len(graph.columns) * (rings.stride - width), dtype),
        ring=np.empty(rings.stride, dtype),
        inputs=scratch(3 * width * degree, dtype),
        conflicts=np.empty(width, dtype),
        rows=np.empty(len(graph.row_starts), np.int64),
        current=np.empty(graph.column_count, np.int64),
        spare=np.empty(degree, np.int64),
        rotations=np.empty(graph.column_count, np.int64),
        accesses=np.empty(2 * degree, np.int64),
        sources=np.empty(degree, np.int64),
    )


def layered_steps(
    read_block: Callable[..., bool],
    iterate: Callable[..., int],
    unfinished: Callable[..., int],
    no_evidence: int,
) -> KernelSteps:
    """All steps of a layered kernel in whose numbers `no_evidence` is the LLR 0."""
    list_rows, start = _row_lister(no_evidence), _starter(no_evidence)
    return KernelSteps(read_block, list_rows, start, iterate, unfinished, _collect, _message_offset)


def _row_lister(no_evidence: int) -> Callable[..., int]:
    @inlined
    def list_rows(graph: LiftedGraph, rings: Rings, space: Workspace, all_rows: bool) -> int:
        channel, unreceived = pointer(space.channel, 0), zero_vector(space.channel) + no_evidence
        count = 0
        for row in range(len(graph.row_starts) - 1):
            if all_rows or is_row_in_use(graph, row, channel, unreceived, rings):
                space.rows[count] = row
                count += 1
        return count

    return list_rows


def _starter(no_evidence: int) -> Callable[..., None]:
    @inlined
    def start(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> None:
        copy_converted(pointer(space.posterior, 0), pointer(space.channel, 0), len(space.channel))
        for column in range(graph.column_count):
            space.current[column] = column * rings.stride
            space.rotations[column] = 0
        for edge in range(len(space.spare)):
            space.spare[edge] = len(space.channel) + edge * rings.stride
        blank = zero_vector(space.messages) + no_evidence
        padded = rings.stride - lane_count(blank)
        for index in range(row_count):
            row = space.rows[index]
            first, end = graph.row_starts[row] * padded, graph.row_starts[row + 1] * padded
            for at in range(first, end, lane_count(blank)):
                store(space.messages, at, blank)

    return start


@inlined
def _message_offset(
    graph: LiftedGraph, rings: Rings, row: int, edge: int, at: int, width: int
) -> int:
    first, end = graph.row_starts[row], graph.row_starts[row + 1]
    offset: int = first * (rings.stride - width) + at * (end - first) + (edge - first) * width
    return offset


@inlined
def locate(graph: LiftedGraph, rings: Rings, space: Workspace, row: int, degree: int) -> None:
    """Note each edge's ring, and where in it the row's first check looks."""
    first, accesses = graph.row_starts[row], pointer(space.accesses, 0)
    columns, shifts = pointer(graph.columns, first), pointer(graph.shifts, first)
    current, rotations = pointer(space.current, 0), pointer(space.rotations, 0)
    for edge in range(degree):
        column = columns[edge]
        rotation = wrap(rings.length + shifts[edge] * rings.group - rotations[column], rings.length)
        prepare_access(accesses, edge, current[column], rotation, rings.length)


@inlined
def swap_rings(graph: LiftedGraph, rings: Rings, space: Workspace, row: int, degree: int) -> None:
    """Make the spare rings, which `row` has just written, those of its columns."""
    first, spare = graph.row_starts[row], pointer(space.spare, 0)
    columns, shifts = pointer(graph.columns, first), pointer(graph.shifts, first)
    current, rotations = pointer(space.current, 0), pointer(space.rotations, 0)
    for edge in range(degree):
        column, written = columns[edge], spare[edge]
        close_ring(pointer(space.posterior, written), rings.length, zero_vector(space.messages))
        spare[edge], current[column] = current[column], written
        rotations[column] = shifts[edge] * rings.group


@inlined
def _collect(rings: Rings, space: Workspace, column: int, member: int, target: Pointer) -> None:
    ring = pointer(space.posterior, space.current[column])
    collect_column(ring, space.rotations[column], member, rings, target)
