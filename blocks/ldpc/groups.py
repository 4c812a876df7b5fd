"""The loop that all LDPC kernels run: load a group of code blocks, iterate, hand each back."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..core.ports import Array
from ..simd.jit import inlined
from ..simd.memory import load, pointer, store
from ..simd.shuffles import lane_count, zero_vector
from .graph import LiftedGraph
from .rings import Rings, close_spread_rings, collect_column, spread_block
from .unrolling import pasted

MAX_STRAINS = 2
"""One such iteration is common as a block converges, and does no harm."""


class Task(NamedTuple):
    """Decode the rows `chosen` of `llrs`. All other arrays have a row for each of `llrs` too."""

    llrs: Array
    chosen: Array
    max_iterations: int
    early_stop: bool
    all_rows: bool  # whether to update even the rows whose own column was not received
    resume: bool  # whether to go on from `beliefs` and `messages`
    keep_messages: bool  # whether to fill `messages`; for an outgrown block it is always done
    columns: int  # how many leading columns of the base matrix to give beliefs about
    beliefs: Array  # with room for all columns
    messages: Array  # from checks to variables: edge by edge, each in the order of its checks
    iterations: Array  # counted on from the values given, up to `max_iterations`
    strains: Array  # counted on too: the iterations in which the kernel's numbers were too narrow
    outgrown: Array  # set for a block that was left because of them


class Steps(NamedTuple):
    """A kernel's own parts. A set of a group's blocks is an integer with a bit for each slot.

    Its workspace has `variables`, `channel`, `posterior`, `messages`, `ring` and `rows`.
    """

    read_block: Callable[..., bool]  # fills `variables`; false if its numbers are too narrow
    list_rows: Callable[..., int]  # fills `rows`, and counts them
    start: Callable[..., None]  # sets `posterior` to `channel`, and clears the messages
    iterate: Callable[..., int]  # returns the blocks for which its numbers were too narrow
    unfinished: Callable[..., int]  # returns those of the blocks asked that may not stop early
    collect: Callable[..., None]  # reads a block's beliefs about a column
    message_offset: Callable[..., int]  # where a vector of an edge's ring is in `messages`


def group_loop(steps: Steps) -> Callable[..., None]:
    """The loop around one kernel's steps.

    A block's result is taken in the iteration in which it finishes, so it does not depend on
    how long the others of its group go on.
    """
    list_rows, start = steps.list_rows, steps.start
    load_group, restore, decode_group = _group_loader(steps), _restorer(steps), _iterator(steps)

    @pasted
    def run(task: Task, graph: LiftedGraph, rings: Rings, space: Any) -> None:
        for first in range(0, len(task.chosen), rings.group):
            blocks = task.chosen[first : first + rings.group]
            running = load_group(task, blocks, graph, rings, space)
            if running:
                row_count = list_rows(graph, rings, space, task.all_rows)
                start(graph, rings, space, row_count)
                if task.resume:
                    restore(task, blocks, graph, rings, space, row_count)
                decode_group(task, blocks, running, graph, rings, space, row_count)

    return run


def _group_loader(steps: Steps) -> Callable[..., int]:
    read_block = steps.read_block

    @pasted
    def load_group(task: Task, blocks: Array, graph: LiftedGraph, rings: Rings, space: Any) -> int:
        """Fill the channel's rings, and return the blocks that the kernel can take."""
        variables, channel, taken = pointer(space.variables, 0), pointer(space.channel, 0), 0
        for slot in range(rings.group):
            if slot < len(blocks):  # spare slots repeat the last block
                if read_block(pointer(task.llrs, blocks[slot] * task.llrs.shape[1]), graph, space):
                    taken |= 1 << slot
                else:
                    task.outgrown[blocks[slot]] = True
            spread_block(variables, channel, slot, graph.column_count, rings)
        close_spread_rings(channel, graph.column_count, rings)
        return taken

    return load_group


def _iterator(steps: Steps) -> Callable[..., None]:
    iterate, unfinished, hand_back = steps.iterate, steps.unfinished, _result_collector(steps)

    @pasted
    def decode_group(
        task: Task,
        blocks: Array,
        running: int,
        graph: LiftedGraph,
        rings: Rings,
        space: Any,
        row_count: int,
    ) -> None:
        outgrown = spent = 0
        may_be_done = task.resume
        while running:
            asked, done = running & (outgrown | ~spent), 0
            if task.early_stop and may_be_done and asked:
                done = asked & ~unfinished(graph, rings, space, row_count, asked)
            leaving = done | spent | outgrown
            for slot in range(len(blocks) if leaving else 0):
                if leaving >> slot & 1:
                    task.outgrown[blocks[slot]] = (outgrown & ~done) >> slot & 1
                    hand_back(task, blocks[slot], slot, graph, rings, space, row_count)
            running &= ~leaving
            if running:
                strained = iterate(graph, rings, space, row_count) & running
                spent = _count(task.iterations, blocks, running, task.max_iterations)
                outgrown = _count(task.strains, blocks, strained, MAX_STRAINS)
                may_be_done = True

    return decode_group


@inlined
def _count(counts: Array, blocks: Array, counted: int, limit: int) -> int:
    """Add one for each of the blocks `counted`, and return those that are then at the limit."""
    at_limit = 0
    for slot in range(len(blocks) if counted else 0):
        if counted >> slot & 1:
            counts[blocks[slot]] += 1
            at_limit |= (counts[blocks[slot]] >= limit) << slot
    return at_limit


def _result_collector(steps: Steps) -> Callable[..., None]:
    collect, save_messages = steps.collect, _message_saver(steps)

    @pasted
    def hand_back(
        task: Task,
        block: int,
        slot: int,
        graph: LiftedGraph,
        rings: Rings,
        space: Any,
        row_count: int,
    ) -> None:
        size, length = graph.lifting_size, task.beliefs.shape[1]
        for column in range(task.columns):
            target = pointer(task.beliefs, block * length + column * size)
            collect(rings, space, column, slot, target)
        if task.keep_messages or task.outgrown[block]:
            save_messages(task.messages[block], slot, graph, rings, space, row_count)

    return hand_back


def _message_saver(steps: Steps) -> Callable[..., None]:
    message_offset = steps.message_offset

    @pasted
    def save_messages(
        messages: Array, slot: int, graph: LiftedGraph, rings: Rings, space: Any, row_count: int
    ) -> None:
        ring, width = pointer(space.ring, 0), zero_vector(space.messages)
        saved = pointer(messages, 0)
        for at in range(len(messages)):  # only min-sum saves with rows left out: they sent zeros
            saved[at] = 0
        for index in range(row_count):
            row = space.rows[index]
            for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
                for at in range(0, rings.length, lane_count(width)):
                    offset = message_offset(graph, rings, row, edge, at, lane_count(width))
                    store(ring, at, load(space.messages, offset, width))
                collect_column(ring, 0, slot, rings, pointer(saved, edge * graph.lifting_size))

    return save_messages


def _restorer(steps: Steps) -> Callable[..., None]:
    message_offset = steps.message_offset

    @pasted
    def restore(
        task: Task, blocks: Array, graph: LiftedGraph, rings: Rings, space: Any, row_count: int
    ) -> None:
        ring, width = pointer(space.ring, 0), zero_vector(space.messages)
        _fill_rings(task.beliefs, blocks, 0, graph.column_count, rings, space.posterior)
        for index in range(row_count):
            row = space.rows[index]
            for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
                _fill_rings(task.messages, blocks, edge * graph.lifting_size, 1, rings, space.ring)
                for at in range(0, rings.length, lane_count(width)):
                    offset = message_offset(graph, rings, row, edge, at, lane_count(width))
                    store(space.messages, offset, load(ring, at, width))

    return restore


@inlined
def _fill_rings(
    values: Array, blocks: Array, first: int, count: int, rings: Rings, target: Array
) -> None:
    """Make `count` rings of the rows `blocks` of `values`, from their element `first` on."""
    for slot in range(rings.group):
        block = blocks[slot if slot < len(blocks) else len(blocks) - 1]
        source = pointer(values, block * values.shape[1] + first)
        spread_block(source, pointer(target, 0), slot, count, rings)
    close_spread_rings(pointer(target, 0), count, rings)
