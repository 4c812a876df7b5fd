"""Runs the sum-product kernels, whose arithmetic is in spa_rule.py."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.node import read_only
from ..core.ports import Array
from ..simd.elementary import log
from ..simd.jit import inlined, kernel
from ..simd.memory import load, store
from . import layered_spa_kernel, spa_kernel
from .algorithm import Algorithm, CompiledDecoder, DecoderCall, belief_builder
from .graph import LiftedGraph
from .rings import ring_layout
from .spa_rule import GREATEST_BELIEF, LANES, LEAST_BELIEF, LLR_LIMIT, WIDTH, read_block
from .state import BlockStatus


class _SumProduct(Algorithm):
    """Beliefs and messages are likelihood ratios."""

    message_type = np.float32
    kernel: CompiledDecoder

    def decode(self, call: DecoderCall, chosen: Array, changed: Array) -> None:
        statuses = call.state.statuses
        if len(changed):
            call.state.beliefs[changed] = self._stored(_rebuilt_beliefs(call, changed))
        for blocks in self._batches(call, chosen):
            is_new = statuses[blocks] == BlockStatus.NOT_STARTED
            self.kernel.run(call, blocks[is_new], resume=False)
            self.kernel.run(call, blocks[~is_new], resume=True)
        statuses[chosen] = BlockStatus.FULL_PRECISION

    def posteriors(self, beliefs: Array, statuses: Array) -> Array:
        padded = np.ones(beliefs.size + WIDTH, np.float32)
        values = padded[: beliefs.size].reshape(beliefs.shape)
        values[:] = self.for_decisions(beliefs)
        _take_logarithms(padded, beliefs.size)
        return values

    def input_limits(self, statuses: Array) -> float:
        return LLR_LIMIT

    def _stored(self, beliefs: Array) -> Array:
        """`beliefs` in float64, as the kernel would hold them."""
        return beliefs

    def _batches(self, call: DecoderCall, chosen: Array) -> Iterator[Array]:
        """The sets of blocks that may share the kernel's lanes."""
        yield chosen


class Flooding(_SumProduct):
    """All checks are updated, and then all bits."""

    undecided = np.float32(1)
    kernel = CompiledDecoder(spa_kernel.decode, WIDTH, spa_kernel.make_workspace)

    def message_llrs(self, beliefs: Array, statuses: Array) -> Array:
        llrs: Array = np.log(beliefs)  # `posteriors` rounds otherwise, and would change results
        return llrs

    def _stored(self, beliefs: Array) -> Array:
        return _saturated(beliefs)

    def _batches(self, call: DecoderCall, chosen: Array) -> Iterator[Array]:
        # The rows in use decide how a bit's messages are paired, and so the last digit of its
        # belief. So that a kept state does not depend on the batch, only blocks that received the
        # same columns share lanes.
        graph = call.graph
        is_plain = not call.all_rows and not call.state.statuses.any()
        has_fixed_rows = graph.core_rows == len(graph.row_starts) - 1
        if (
            is_plain
            or has_fixed_rows
            or ring_layout(graph.lifting_size, len(chosen), WIDTH).group == 1
        ):
            yield chosen
            return
        received = call.state.llrs[chosen].reshape(len(chosen), -1, graph.lifting_size).any(axis=2)
        patterns = np.packbits(received, axis=1)
        kinds = np.unique(patterns.view(f"V{patterns.shape[1]}").ravel(), return_inverse=True)[1]
        for kind in range(kinds.max() + 1):
            yield chosen[kinds == kind]


class Layered(_SumProduct):
    """The bits of each row of the base matrix are updated as soon as its checks are."""

    undecided = np.float64(1)
    kernel = CompiledDecoder(layered_spa_kernel.decode, WIDTH, layered_spa_kernel.make_workspace)

    def for_decisions(self, beliefs: Array) -> Array:
        return _saturated(beliefs)


def _saturated(beliefs: Array) -> Array:
    return beliefs.clip(LEAST_BELIEF, GREATEST_BELIEF).astype(np.float32)


def _rebuilt_beliefs(call: DecoderCall, blocks: Array) -> Array:
    graph, state = call.graph, call.state
    beliefs = np.empty((len(blocks), state.beliefs.shape[1]))
    space = layered_spa_kernel.make_workspace(graph, ring_layout(graph.lifting_size, 1, WIDTH))
    _rebuild(read_only(state.llrs), state.messages, blocks, graph, space, beliefs)
    return beliefs


@inlined
def _product(belief: float, message: float) -> float:
    return belief * message


_build = belief_builder(read_block, _product)


@kernel
def _rebuild(
    llrs: Array, messages: Array, blocks: Array, graph: LiftedGraph, space: Any, beliefs: Array
) -> None:
    _build(llrs, messages, blocks, graph, space, beliefs)


@kernel
def _take_logarithms(values: Array, count: int) -> None:
    """NumPy's logarithm depends on the CPU. `values` has room for a vector after `count`."""
    for at in range(0, count, WIDTH):
        store(values, at, log(load(values, at, LANES)))
