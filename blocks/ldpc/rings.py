"""How the LDPC kernels lay out a group of code blocks.

A ring is a circular buffer that holds one column of the base matrix for all `group` members. It has
`lifting_size * group` values, with bit z of member b at z * group + b. A cyclic shift of the column
is then a rotation of the ring, so small lifting sizes fill the lanes just as large ones do. `group`
is a power of two that divides the vector width, so lane l always belongs to member l % group.

To close a ring is to repeat one vector's worth of its start after its end, so that a load may begin
anywhere. Lanes past the end compute copies of those at the start, and need no mask.
"""

import functools
from typing import NamedTuple

from ..simd.jit import inlined
from ..simd.memory import copy, copy_converted, load, pointer, store
from ..simd.shuffles import any_lane, lane_count
from ..simd.vector import Lanes, Pointer, Vector
from .graph import LiftedGraph


class Rings(NamedTuple):
    """Blocks in a group, values in a ring, and the distance between rings in memory."""

    group: int
    length: int
    stride: int


@functools.lru_cache(maxsize=256)
def ring_layout(lifting_size: int, blocks: int, width: int) -> Rings:
    """The smallest group that fills at least two vectors of `width` well, if blocks suffice."""

    def padded(group: int) -> int:
        return -(-lifting_size * group // width) * width

    group = 1
    while group < min(blocks, width) and lifting_size * group < max(2 * width, 0.8 * padded(group)):
        group *= 2
    return Rings(group, lifting_size * group, padded(group) + width)


@inlined
def wrap(position: int, length: int) -> int:
    """`position` modulo `length`, for positions below twice the length."""
    return position - length if position >= length else position


@inlined
def prepare_access(accesses: Pointer, edge: int, ring: int, rotation: int, length: int) -> None:
    """Prepare `load_rotated` to read the ring at offset `ring` from its value `rotation` on.

    An edge has two entries in `accesses`: where to begin, and how far it is to the ring's end.
    """
    accesses[2 * edge], accesses[2 * edge + 1] = ring + rotation, length - rotation


@inlined
def rotated_offset(accesses: Pointer, edge: int, at: int, length: int) -> int:
    """The offset that `load_rotated` reads."""
    offset: int = accesses[2 * edge] + (at if at < accesses[2 * edge + 1] else at - length)
    return offset


@inlined
def load_rotated(
    memory: Pointer, accesses: Pointer, edge: int, at: int, length: int, width: Lanes
) -> Vector:
    """The vector that lies `at` values further round the ring noted for `edge`."""
    before, after = pointer(memory, at), pointer(memory, at - length)
    return load(before if at < accesses[2 * edge + 1] else after, accesses[2 * edge], width)


@inlined
def close_ring(ring: Pointer, length: int, width: Lanes) -> None:
    """Repeat the start of a ring that was written in whole vectors after its end."""
    store(ring, length, load(ring, 0, width))


@inlined
def interleave_block(
    variables: Pointer, target: Pointer, member: int, columns: int, rings: Rings
) -> None:
    """Write one block's variables into each column's ring, as the group's `member`."""
    size = rings.length // rings.group
    for column in range(columns):
        source, ring = pointer(variables, column * size), pointer(target, column * rings.stride)
        if rings.group == 1:
            copy_converted(ring, source, size)
        else:
            for bit in range(size):
                ring[bit * rings.group + member] = source[bit]


@inlined
def close_interleaved_rings(target: Pointer, columns: int, rings: Rings) -> None:
    """Fill the room after each ring with its repeats, however short the ring."""
    for column in range(columns):
        ring, filled = pointer(target, column * rings.stride), rings.length
        while filled < rings.stride:
            count = min(filled, rings.stride - filled)
            copy(ring, filled, ring, 0, count)
            filled += count


@inlined
def collect_column(
    ring: Pointer, rotation: int, member: int, rings: Rings, target: Pointer
) -> None:
    """Read one block's column from a ring that begins with the ring's value `rotation`."""
    size, first = rings.length // rings.group, rotation // rings.group
    if rings.group == 1:
        copy_converted(pointer(target, first), ring, size - first)
        copy_converted(target, pointer(ring, size - first), first)
    else:
        for bit in range(size):
            target[wrap(first + bit, size)] = ring[bit * rings.group + member]


@inlined
def blocks_of_lanes(lane_set: int, group: int) -> int:
    """From a bit per lane to a bit per block, set if any of the block's lanes is."""
    half = 32
    while half >= group:
        lane_set = (lane_set | lane_set >> half) & ((1 << half) - 1)
        half //= 2
    return lane_set


@inlined
def is_row_in_use(
    graph: LiftedGraph, row: int, channel: Pointer, no_evidence: Vector, rings: Rings
) -> bool:
    """Whether `row` is a core row, or its own column has a value other than `no_evidence`."""
    own_column = pointer(channel, graph.columns[graph.row_starts[row + 1] - 1] * rings.stride)
    useful, at = row < graph.core_rows, 0
    while not useful and at < rings.length:
        useful = any_lane(load(own_column, at, no_evidence) != no_evidence)
        at += lane_count(no_evidence)
    return useful
