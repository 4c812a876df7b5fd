"""What an LDPC decoder block asks of its algorithm, and how an algorithm runs its kernels."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.introspection import cache_by_identity
from ..core.node import read_only
from ..core.ports import Array
from ..simd.jit import inlined
from ..simd.memory import pointer
from ..simd.vector import Pointer
from .graph import LiftedGraph
from .groups import Task
from .rings import Rings, plan_rings
from .state import State

_LARGEST_KEPT = 2**18  # messages in a workspace


class Job(NamedTuple):
    """One call of a decoder. `state` and `iterations` are updated in place. See Task."""

    graph: LiftedGraph
    state: State
    iterations: Array
    max_iterations: int
    early_stop: bool
    all_rows: bool
    keep_messages: bool
    columns: int


class Kernel(NamedTuple):
    """A compiled decoder, its lanes, and what allocates its memory."""

    decode: Callable[..., None]
    width: int
    make_workspace: Callable[[LiftedGraph, Rings], Any]

    def run(self, job: Job, chosen: Array, resume: bool) -> Array:
        """Decode the blocks `chosen`, and return those of them that outgrew the kernel."""
        if not len(chosen):
            return chosen
        graph, state, outgrown = job.graph, job.state, np.zeros(len(job.iterations), np.bool_)
        rings = plan_rings(graph.lifting_size, len(chosen), self.width)
        options = job.max_iterations, job.early_stop, job.all_rows, resume, job.keep_messages
        results = state.beliefs, state.messages, job.iterations, state.strains, outgrown
        task = Task(read_only(state.llrs), chosen, *options, job.columns, *results)
        self.decode(task, graph, rings, self._workspace(graph, rings))
        return outgrown.nonzero()[0]

    def _workspace(self, graph: LiftedGraph, rings: Rings) -> Any:
        """A small one is kept for this thread, since making it can take as long as a decode."""
        if len(graph.columns) * rings.stride > _LARGEST_KEPT:
            return self.make_workspace(graph, rings)
        return _kept_workspace(graph, rings, self.make_workspace, threading.get_ident())


_kept_workspace = cache_by_identity(lambda graph, rings, make, thread: make(graph, rings), 16)


class Algorithm(ABC):
    """A check rule, a schedule, and the numbers that they work in."""

    undecided: np.generic
    """The belief without evidence, in the state's type. One below it is for a 1."""
    message_type: type

    @abstractmethod
    def decode(self, job: Job, chosen: Array, changed: Array) -> None:
        """Start or go on with the blocks `chosen`. Those `changed` among them have a new input."""

    @abstractmethod
    def posteriors(self, beliefs: Array, stages: Array) -> Array:
        """Rows of a state's `beliefs` as LLRs in float32."""

    @abstractmethod
    def input_limits(self, stages: Array) -> Array | float:
        """The LLR at which finite inputs saturate: one for all blocks, or a column."""

    def message_llrs(self, beliefs: Array, stages: Array) -> Array:
        """The output for `soft=True`, from `decisive` beliefs."""
        return self.posteriors(beliefs, stages)

    def decisive(self, beliefs: Array) -> Array:
        """A state's `beliefs` in the form that decisions are taken from."""
        return beliefs


def belief_builder(
    read_block: Callable[..., bool], include: Callable[..., Any]
) -> Callable[..., None]:
    """The body of a kernel that makes beliefs from a new input and the messages that were kept.

    `include(belief, message)` gives the belief with the message in it.
    """

    @inlined
    def include_run(beliefs: Pointer, messages: Pointer, count: int) -> None:
        for at in range(count):
            beliefs[at] = include(beliefs[at], messages[at])

    @inlined
    def build(
        llrs: Array, messages: Array, blocks: Array, graph: LiftedGraph, space: Any, beliefs: Array
    ) -> None:
        size, variables = graph.lifting_size, pointer(space.variables, 0)
        for index in range(len(blocks)):
            read_block(pointer(llrs, blocks[index] * llrs.shape[1]), graph, space)
            totals = pointer(beliefs, index * beliefs.shape[1])
            for at in range(beliefs.shape[1]):
                totals[at] = variables[at]
            for edge in range(len(graph.columns)):
                column, shift = pointer(totals, graph.columns[edge] * size), graph.shifts[edge]
                sent = pointer(messages, blocks[index] * messages.shape[1] + edge * size)
                include_run(pointer(column, shift), sent, size - shift)
                include_run(column, pointer(sent, size - shift), shift)

    return build
