"""Sum-product decoding with the layered schedule (Hocevar, 2004).

Each row of the base matrix updates its bits' beliefs before the next row reads them. See
spa_rule.py for the arithmetic, and layers.py for the layout.

Beliefs are float64 and are not limited. Taking a whole message back from a belief that had
saturated would wear the belief down, and leave an error floor.
"""

import numpy as np

from ..simd.arithmetic import convert, select
from ..simd.jit import inlined
from ..simd.memory import load, pointer, store
from ..simd.shuffles import lane_bits
from ..simd.vector import Pointer, leave_unrolling_to_caller
from . import layers
from .graph import LiftedGraph
from .groups import KernelTask, group_loop
from .layers import Workspace, locate, swap_rings
from .rings import Rings, blocks_of_lanes, load_rotated
from .spa_rule import LANES, WIDTH, no_inputs, read_block, saturated, send_message, take_input
from .unrolling import decoder_kernel, for_each_degree, inlined_by_numba


def make_workspace(graph: LiftedGraph, rings: Rings) -> Workspace:
    """Allocate what `decode` needs."""
    return layers.make_workspace(graph, rings, np.float32, np.float64)


@for_each_degree
@inlined
def _update_row(
    degree: int, partial: Pointer, state: tuple[LiftedGraph, Rings, Workspace, int]
) -> None:
    leave_unrolling_to_caller()
    graph, rings, space, row = state
    locate(graph, rings, space, row, degree)
    first, accesses = graph.row_starts[row], pointer(space.accesses, 0)
    posterior, spare = pointer(space.posterior, 0), pointer(space.spare, 0)
    for at in range(0, rings.length, WIDTH):
        messages = pointer(space.messages, first * (rings.stride - WIDTH) + at * degree)
        signs, complement = no_inputs()
        for edge in range(degree):
            belief = load_rotated(posterior, accesses, edge, at, rings.length, LANES)
            limited = saturated(convert(belief, np.float32))
            old = load(messages, edge * WIDTH, LANES)
            signs, complement = take_input(partial, edge, limited, old, signs, complement)
        for edge in range(degree - 1, -1, -1):
            new, complement = send_message(partial, edge, degree, signs, complement)
            belief = load_rotated(posterior, accesses, edge, at, rings.length, LANES)
            old = load(messages, edge * WIDTH, LANES)
            # A bit with no other evidence gets the message exactly, so that it sends back none.
            alone = convert(belief, np.float32) == old
            changed = belief * convert(new / old, np.float64)
            store(posterior, spare[edge] + at, select(alone, convert(new, np.float64), changed))
            store(messages, edge * WIDTH, new)
    swap_rings(graph, rings, space, row, degree)


@inlined_by_numba
def _iterate(graph: LiftedGraph, rings: Rings, space: Workspace, row_count: int) -> int:
    for index in range(row_count):
        row = space.rows[index]
        degree = graph.row_starts[row + 1] - graph.row_starts[row]
        _update_row(degree, pointer(space.inputs, 0), (graph, rings, space, row))
    return 0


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
        locate(graph, rings, space, row, degree)
        own = pointer(space.channel, graph.columns[graph.row_starts[row + 1] - 1] * rings.stride)
        for at in range(0, rings.length, WIDTH):
            parity, undecided = 0, 0
            for edge in range(degree):
                belief = load_rotated(posterior, accesses, edge, at, rings.length, LANES)
                parity ^= lane_bits(convert(belief, np.float32) < 1)
                undecided |= lane_bits(convert(belief, np.float32) == 1)
            if row < graph.core_rows:
                failing |= parity | undecided
            else:
                failing |= parity & lane_bits(load(own, at, LANES) != 1)
        if blocks_of_lanes(failing, rings.group) & asked == asked:
            break
    return blocks_of_lanes(failing, rings.group) & asked


_run = group_loop(layers.layered_steps(read_block, _iterate, _unfinished, no_evidence=1))


@decoder_kernel
def decode(task: KernelTask, graph: LiftedGraph, rings: Rings, space: Workspace) -> None:
    """Do `task`, with likelihood ratios as beliefs, in float64, and as messages, in float32."""
    _run(task, graph, rings, space)
