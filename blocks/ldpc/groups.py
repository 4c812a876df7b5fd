"""The loop that both LDPC kernels run: load a group of code blocks, iterate, hand each back."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..core.ports import Array
from ..simd.jit import inlined
from ..simd.memory import pointer
from ..simd.vector import Vector
from .graph import LiftedGraph
from .rings import Rings, all_blocks, close_spread_rings, list_useful_rows, spread_block


class Task(NamedTuple):
    """Decode the rows `chosen` of `llrs`, into `beliefs` about the leading columns."""

    llrs: Array
    chosen: Array
    max_iterations: int
    early_stop: bool
    beliefs: Array
    iterations: Array


def group_loop(
    read_block: Callable[..., None],
    start: Callable[..., None],
    iterate: Callable[..., None],
    unfinished: Callable[..., int],
    collect: Callable[..., None],
) -> Callable[..., None]:
    """The loop around one decoder's steps. Its workspace has `variables`, `channel` and `rows`.

    A block's result is taken in the iteration in which it finishes, so it does not depend on
    how long the others of its group go on.
    """
    load_group, hand_back = _group_loader(read_block), _result_collector(collect)

    @inlined
    def run(task: Task, graph: LiftedGraph, rings: Rings, space: Any, nothing: Vector) -> None:
        channel, rows = pointer(space.channel, 0), pointer(space.rows, 0)
        for first in range(0, len(task.chosen), rings.group):
            blocks = task.chosen[first : first + rings.group]
            load_group(task.llrs, blocks, graph, rings, space)
            row_count = list_useful_rows(graph, channel, nothing, rings, rows)
            start(graph, rings, space, row_count)
            running, iteration = all_blocks(rings.group), 0
            while running:
                iteration += 1
                iterate(graph, rings, space, row_count)
                finished = running if iteration == task.max_iterations else 0
                if task.early_stop and not finished:
                    finished = running & ~unfinished(graph, rings, space, row_count, running)
                running &= ~finished
                for slot in range(len(blocks) if finished else 0):
                    if finished >> slot & 1:
                        task.iterations[blocks[slot]] = iteration
                        hand_back(task.beliefs, blocks[slot], slot, rings, space)

    return run


def _group_loader(read_block: Callable[..., None]) -> Callable[..., None]:
    @inlined
    def load(llrs: Array, blocks: Array, graph: LiftedGraph, rings: Rings, space: Any) -> None:
        variables, channel = pointer(space.variables, 0), pointer(space.channel, 0)
        for slot in range(rings.group):
            if slot < len(blocks):  # spare slots repeat the last block
                read_block(pointer(llrs, blocks[slot] * llrs.shape[1]), graph, space)
            spread_block(variables, channel, slot, graph.column_count, rings)
        close_spread_rings(channel, graph.column_count, rings)

    return load


def _result_collector(collect: Callable[..., None]) -> Callable[..., None]:
    @inlined
    def hand_back(beliefs: Array, block: int, slot: int, rings: Rings, space: Any) -> None:
        size, length = rings.length // rings.group, beliefs.shape[1]
        for column in range(length // size):
            collect(rings, space, column, slot, pointer(beliefs, block * length + column * size))

    return hand_back
