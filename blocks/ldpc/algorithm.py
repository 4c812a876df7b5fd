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
from .groups import KernelTask
from .rings import Rings, ring_layout
from .state import DecoderState

_LARGEST_KEPT = 2**18  # messages in a workspace


class DecoderCall(NamedTuple):
    """One call of a decoder block. KernelTask explains the fields.

    `state`, `iterations` and `converged` are updated in place.
    """

    graph: LiftedGraph
    state: DecoderState
    iterations: Array
    converged: Array
    max_iterations: int
    early_stop: bool
    all_rows: bool
    keep_messages: bool
    columns: int


class CompiledDecoder(NamedTuple):
    """A decoding kernel, the lanes in its vectors, and the function that allocates its memory."""

    decode: Callable[..., None]
    width: int
    make_workspace: Callable[[LiftedGraph, Rings], Any]

    def run(self, call: DecoderCall, chosen: Array, resume: bool) -> Array:
        """Decode the code blocks `chosen`, and return those that need a kernel with more bits."""
        if not len(chosen):
            return chosen
        graph, state = call.graph, call.state
        needs_more_bits = np.zeros(len(call.iterations), np.bool_)
        rings = ring_layout(graph.lifting_size, len(chosen), self.width)
        task = KernelTask(
            read_only(state.llrs),
            chosen,
            call.max_iterations,
            call.early_stop,
            call.all_rows,
            resume,
            call.keep_messages,
            call.columns,
            state.beliefs,
            state.messages,
            call.iterations,
            call.converged,
            state.saturations,
            needs_more_bits,
        )
        self.decode(task, graph, rings, self._workspace(graph, rings))
        return needs_more_bits.nonzero()[0]

    def _workspace(self, graph: LiftedGraph, rings: Rings) -> Any:
        """A small one is kept for this thread, since making it can take as long as a decode."""
        if len(graph.columns) * rings.stride > _LARGEST_KEPT:
            return self.make_workspace(graph, rings)
        return _kept_workspace(graph, rings, self.make_workspace, threading.get_ident())


# Link adaptation goes round some twenty codes, each with a few layouts.
_kept_workspace = cache_by_identity(lambda graph, rings, make, thread: make(graph, rings), 64)


class Algorithm(ABC):
    """A check-node rule, a schedule, and the number format of its beliefs and messages."""

    undecided: np.generic
    """The belief of LLR 0, in the state's type. Any lower belief decides for a 1."""
    message_type: type

    @abstractmethod
    def decode(self, call: DecoderCall, chosen: Array, changed: Array) -> None:
        """Start or go on with the blocks `chosen`. Those `changed` among them have a new input."""

    @abstractmethod
    def posteriors(self, beliefs: Array, statuses: Array) -> Array:
        """Rows of a state's `beliefs` as LLRs in float32."""

    @abstractmethod
    def input_limits(self, statuses: Array) -> Array | float:
        """The LLR at which finite inputs saturate: one for all blocks, or a column."""

    def message_llrs(self, beliefs: Array, statuses: Array) -> Array:
        """The output for `soft=True`, from beliefs that went through `for_decisions`."""
        return self.posteriors(beliefs, statuses)

    def for_decisions(self, beliefs: Array) -> Array:
        """A state's `beliefs` in the form that decisions are taken from."""
        return beliefs


def belief_builder(
    read_block: Callable[..., bool], include: Callable[..., Any]
) -> Callable[..., None]:
    """The body of a kernel that recomputes beliefs from a new input and the kept messages.

    A belief is the input combined with all messages to its bit. `include(belief, message)` combines
    one: a sum for LLRs, and a product for likelihood ratios. `read_block` is as in KernelSteps.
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
