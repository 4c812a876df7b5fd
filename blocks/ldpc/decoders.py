"""The LDPC decoder blocks."""

import functools
from types import ModuleType

import attrs
import numpy as np

from ..coding.decoder import Decoded, Decoder
from ..core.parameters import flag, instance, parameter, whole
from ..core.ports import Array, Port
from . import min_sum_kernel, spa_kernel
from .graph_code import GraphCode
from .groups import Task
from .rings import plan_rings

MAX_ITERATIONS = 10_000


@attrs.frozen(repr=False)
class _IterativeDecoder(Decoder):
    code: GraphCode = parameter(instance(GraphCode))
    iterations: int = parameter(whole(1, MAX_ITERATIONS), default=12)
    early_stop: bool = parameter(flag, default=True)

    def _run(
        self, kernels: ModuleType, llrs: Array, chosen: Array, undecided: np.generic
    ) -> tuple[Array, Array, Array]:
        """Beliefs about the message bits, whether they can be trusted, and iteration counts.

        A belief below `undecided` is for a 1.
        """
        graph = self.code.graph
        whole_columns = -(-graph.message_length // graph.lifting_size) * graph.lifting_size
        beliefs = np.full((len(llrs), whole_columns), undecided)
        iterations = np.zeros(len(llrs), np.int32)
        if len(chosen):
            rings = plan_rings(graph.lifting_size, len(chosen), kernels.WIDTH)
            task = Task(llrs, chosen, self.iterations, self.early_stop, beliefs, iterations)
            kernels.decode(task, graph, rings, kernels.make_workspace(graph, rings))
        beliefs, trusted = self.code.message_beliefs(beliefs[:, : graph.message_length], undecided)
        return beliefs, (beliefs != undecided).all(axis=1) & trusted, iterations


@attrs.frozen(repr=False)
class SPADecoder(_IterativeDecoder):
    """Exact flooding sum-product decoding: mother codewords' LLRs to payload and CRCs.

    With `early_stop`, a block ends once its decisions satisfy every check with a received parity
    bit. `soft=True` gives posterior LLRs instead of bits. Infinite inputs stay certain; finite
    ones and messages saturate at ±40, and posteriors at ±80. Reads `decode`; sets `valid` and
    `iterations`, as every Decoder does.

    >>> from harqflow.blocks import LDPCCode, LDPCEncoder
    >>> code = LDPCCode(k=40, rate=1 / 3)
    >>> llrs = 2.0 - 4.0 * LDPCEncoder(code)(np.ones(56))
    >>> bool(SPADecoder(code)(llrs).all())
    True
    """

    soft: bool = parameter(flag, default=False)

    @functools.cached_property
    def output(self) -> Port:
        return Port(
            "llrs" if self.soft else "bits", self.code.code_blocks * self.code.message_length
        )

    def decode_blocks(self, llrs: Array, chosen: Array) -> Decoded:
        ratios, has_evidence, iterations = self._run(spa_kernel, llrs, chosen, np.float32(1))
        messages = np.log(ratios) if self.soft else (ratios < 1).view(np.uint8)
        return Decoded(messages, has_evidence, iterations)


@attrs.frozen(repr=False)
class MinSumDecoder(_IterativeDecoder):
    """Layered offset min-sum decoding in 8 bits: the fast one. Shapes and tags as in SPADecoder.

    Inputs are rounded to steps of 0.2 and saturate at ±25.4, so they must be true LLRs and not
    merely proportional to them. A layered iteration does about as much as two flooding ones.

    >>> from harqflow.blocks import LDPCCode, LDPCEncoder
    >>> code = LDPCCode(k=40, rate=1 / 3)
    >>> llrs = 2.0 - 4.0 * LDPCEncoder(code)(np.ones(56))
    >>> bool(MinSumDecoder(code)(llrs).all())
    True
    """

    def decode_blocks(self, llrs: Array, chosen: Array) -> Decoded:
        beliefs, has_evidence, iterations = self._run(min_sum_kernel, llrs, chosen, np.int8(0))
        return Decoded((beliefs < 0).view(np.uint8), has_evidence, iterations)
