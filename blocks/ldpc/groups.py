"""The loop that all LDPC kernels run: load a group of code blocks, iterate, write the results.

The members of a group are decoded together, in the lanes of the same vectors (see rings.py). A set
of members is an integer with a bit for each. A kernel gives its KernelSteps, and the functions
here close over them, so that numba inlines them into one compiled loop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..core.ports import Array
from ..simd.jit import inlined
from ..simd.memory import load, pointer, store
from ..simd.shuffles import lane_count, zero_vector
from .graph import LiftedGraph
from .rings import Rings, close_interleaved_rings, collect_column, interleave_block
from .unrolling import inlined_by_numba

MAX_SATURATIONS = 2
"""After this many iterations in which its numbers saturated, a block needs more bits.

One such iteration is common as a block converges, and does no harm.
"""


class KernelTask(NamedTuple):
    """Decode the rows `chosen` of `llrs`. All other arrays have a row for each of `llrs` too."""

    llrs: Array
    chosen: Array
    max_iterations: int
    early_stop: bool
    all_rows: bool  # whether to update even the rows whose own column was not received
    resume: bool  # whether to go on from `beliefs` and `messages`
    keep_messages: bool  # whether to fill `messages`; always, for a block that needs more bits
    columns: int  # how many leading columns of the base matrix to give beliefs about
    beliefs: Array  # with room for all columns
    messages: Array  # from checks to variables: edge by edge, each in the order of its checks
    iterations: Array  # counted on from the values given, up to `max_iterations`
    converged: Array  # set for a block that ends as early stop asks, whether or not that is on
    saturations: Array  # counted on too: the iterations in which the kernel's numbers saturated
    needs_more_bits: Array  # set for a block that the kernel left unfinished for lack of bits


class KernelSteps(NamedTuple):
    """The functions in which the kernels differ.

    Each kernel's workspace has `variables`, `channel`, `posterior`, `messages`, `ring` and `rows`.
    """

    read_block: Callable[..., bool]  # fills `variables`; false if they need more bits
    list_rows: Callable[..., int]  # fills `rows`, and counts them
    start: Callable[..., None]  # sets `posterior` to `channel`, and clears the messages
    iterate: Callable[..., int]  # runs one iteration; returns the members that saturated
    unfinished: Callable[..., int]  # returns those of the members asked that may not stop early
    collect: Callable[..., None]  # reads a block's beliefs about a column
    message_offset: Callable[..., int]  # where a vector of an edge's ring is in `messages`


def group_loop(steps: KernelSteps) -> Callable[..., None]:
    """The loop around one kernel's steps.

    A block's result is taken in the iteration in which it finishes, so it does not depend on
    how long the others of its group go on.
    """
    list_rows, start = steps.list_rows, steps.start
    load_group, restore, decode_group = _group_loader(steps), _restorer(steps), _iterator(steps)

    @inlined_by_numba
    def run(task: KernelTask, graph: LiftedGraph, rings: Rings, space: Any) -> None:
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


def _group_loader(steps: KernelSteps) -> Callable[..., int]:
    read_block = steps.read_block

    @inlined_by_numba
    def load_group(
        task: KernelTask, blocks: Array, graph: LiftedGraph, rings: Rings, space: Any
    ) -> int:
        """Fill the channel's rings, and return the members that the kernel can decode."""
        variables, channel, taken = pointer(space.variables, 0), pointer(space.channel, 0), 0
        for member in range(rings.group):
            if member < len(blocks):  # spare members repeat the last block
                llrs = pointer(task.llrs, blocks[member] * task.llrs.shape[1])
                if read_block(llrs, graph, space):
                    taken |= 1 << member
                else:
                    task.needs_more_bits[blocks[member]] = True
            interleave_block(variables, channel, member, graph.column_count, rings)
        close_interleaved_rings(channel, graph.column_count, rings)
        return taken

    return load_group


def _iterator(steps: KernelSteps) -> Callable[..., None]:
    iterate, unfinished, write_results = steps.iterate, steps.unfinished, _result_collector(steps)

    @inlined_by_numba
    def decode_group(
        task: KernelTask,
        blocks: Array,
        running: int,
        graph: LiftedGraph,
        rings: Rings,
        space: Any,
        row_count: int,
    ) -> None:
        """Iterate until each of the members `running` is done, at its limit, or needs more bits."""
        needs_more_bits = out_of_iterations = 0
        may_be_done = task.resume
        while running:
            asked = running if task.early_stop and may_be_done else out_of_iterations
            converged = asked & ~unfinished(graph, rings, space, row_count, asked) if asked else 0
            done = converged if task.early_stop else 0
            leaving = done | out_of_iterations | needs_more_bits
            for member in range(len(blocks) if leaving else 0):
                if leaving >> member & 1:
                    task.converged[blocks[member]] = converged >> member & 1
                    task.needs_more_bits[blocks[member]] = (needs_more_bits & ~done) >> member & 1
                    write_results(task, blocks[member], member, graph, rings, space, row_count)
            running &= ~leaving
            if running:
                saturated = iterate(graph, rings, space, row_count) & running
                out_of_iterations = _count(task.iterations, blocks, running, task.max_iterations)
                needs_more_bits = _count(task.saturations, blocks, saturated, MAX_SATURATIONS)
                may_be_done = True

    return decode_group


@inlined
def _count(counts: Array, blocks: Array, counted: int, limit: int) -> int:
    """Add one for each of the members `counted`, and return those that are then at the limit."""
    at_limit = 0
    for member in range(len(blocks) if counted else 0):
        if counted >> member & 1:
            counts[blocks[member]] += 1
            at_limit |= (counts[blocks[member]] >= limit) << member
    return at_limit


def _result_collector(steps: KernelSteps) -> Callable[..., None]:
    collect, save_messages = steps.collect, _message_saver(steps)

    @inlined_by_numba
    def write_results(
        task: KernelTask,
        block: int,
        member: int,
        graph: LiftedGraph,
        rings: Rings,
        space: Any,
        row_count: int,
    ) -> None:
        size, length = graph.lifting_size, task.beliefs.shape[1]
        for column in range(task.columns):
            target = pointer(task.beliefs, block * length + column * size)
            collect(rings, space, column, member, target)
        if task.keep_messages or task.needs_more_bits[block]:
            save_messages(task.messages[block], member, graph, rings, space, row_count)

    return write_results


def _message_saver(steps: KernelSteps) -> Callable[..., None]:
    message_offset = steps.message_offset

    @inlined_by_numba
    def save_messages(
        messages: Array, member: int, graph: LiftedGraph, rings: Rings, space: Any, row_count: int
    ) -> None:
        """Copy one member's messages out of the kernel's layout, into that of KernelTask."""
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
                collect_column(ring, 0, member, rings, pointer(saved, edge * graph.lifting_size))

    return save_messages


def _restorer(steps: KernelSteps) -> Callable[..., None]:
    message_offset = steps.message_offset

    @inlined_by_numba
    def restore(
        task: KernelTask,
        blocks: Array,
        graph: LiftedGraph,
        rings: Rings,
        space: Any,
        row_count: int,
    ) -> None:
        """Load the beliefs and messages of an earlier call, to go on from them."""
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
    for member in range(rings.group):
        block = blocks[member if member < len(blocks) else len(blocks) - 1]
        source = pointer(values, block * values.shape[1] + first)
        interleave_block(source, pointer(target, 0), member, count, rings)
    close_interleaved_rings(pointer(target, 0), count, rings)
