"""The LDPC decoder blocks."""

import functools
from abc import abstractmethod
from collections.abc import Collection
from typing import Any, Literal

import attrs
import numpy as np

from ..coding.decoder import CodeBlocks, Decoded, Decoder
from ..core.binding import trusted
from ..core.parameters import flag, instance, number, one_of, parameter, whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from .algorithm import Algorithm, DecoderCall
from .decisions import decide
from .graph_code import GraphCode
from .min_sum import USUAL_OFFSET, MinSum
from .soft_output import codeword_llrs
from .state import BlockStatus, DecoderState, blank_state
from .sum_product import Flooding, Layered

MAX_ITERATIONS = 10_000
_WHOLE_CODEWORD = ("codeword", "extrinsic")
_SCHEDULES = {"flooding": Flooding(), "layered": Layered()}


def _soft(label: str, value: Any) -> bool | str:
    if isinstance(value, str) and value in _WHOLE_CODEWORD:
        return str(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{label} must be True or False, 'codeword' or 'extrinsic', got {value!r}")


class _Decoded(Decoded):
    """Also has, for each code block, the values of two tags. It still unpacks as a Decoded."""

    converged: Array | None = None
    failed_inner_check: Array | None = None


@attrs.frozen(repr=False)
class _IterativeDecoder(Decoder):
    """What both blocks share: soft outputs, and going on from the tag `decoder_state`."""

    code: GraphCode = parameter(instance(GraphCode))
    iterations: int = parameter(whole(1, MAX_ITERATIONS), default=12)
    early_stop: bool = parameter(flag, default=True)
    soft: bool | Literal["codeword", "extrinsic"] = parameter(_soft, default=False, kw_only=True)
    keep_state: bool = parameter(flag, default=False, kw_only=True)
    require_convergence: bool = parameter(flag, default=False, kw_only=True)

    @property
    @abstractmethod
    def _algorithm(self) -> Algorithm: ...

    @functools.cached_property
    def output(self) -> Port:
        if self.soft in _WHOLE_CODEWORD:
            return self.input
        length = self.code.code_blocks * self.code.message_length
        return Port("llrs" if self.soft else "bits", length)

    @property
    def writes(self) -> Collection[str]:
        without_crc = ("failed_inner_check",) if self.code.crc == "none" else ()
        return (*super().writes, "converged", "decoder_state", *without_crc)

    def decode_blocks(self, llrs: Array, chosen: Array) -> Decoded:
        return self._advance(self._blank_state(llrs), chosen, changed=chosen[:0])

    def work(
        self,
        llrs: Array,
        decode: Any = True,
        blocks_passed: Array | None = None,
        *,
        decoder_state: Array | None = None,
        iterations: Any = 0,
        block_iterations: Any = 0,
    ) -> Signal:
        batch = self._code_blocks(llrs, decode, blocks_passed)
        if decoder_state is None and not self.keep_state:
            decoded, kept = self.decode_blocks(batch.llrs, batch.chosen), None
        else:
            decoded, kept = self._decode_with_state(batch, decoder_state)
        result = self._result(batch, decoded, iterations, block_iterations)
        tags = result.tags
        tags["decoder_state"] = kept
        if type(decoded) is not _Decoded:  # a subclass has made its own
            tags["converged"] = None
            return result
        converged, settled = decoded.converged, batch.settled
        if settled.shape[1] > 1 and converged is not None:
            converged = np.asarray((converged.reshape(settled.shape) | settled).all(axis=1))
        tags["converged"] = converged
        if decoded.failed_inner_check is not None:
            tags["failed_inner_check"] = decoded.failed_inner_check
        return result

    def _blank_state(self, llrs: Array) -> DecoderState:
        algorithm = self._algorithm
        return blank_state(self.code.graph, llrs, algorithm.undecided.dtype, algorithm.message_type)

    def _decode_with_state(
        self, batch: CodeBlocks, tag: Array | None
    ) -> tuple[Decoded, Array | None]:
        """Decode on from the state in `tag`, if there is one. Also returns the tag to pass on."""
        llrs, chosen, shape = batch.llrs, batch.chosen, batch.settled.shape
        state, changed = self._blank_state(llrs), chosen[:0]
        if tag is not None:
            state = state.loaded(tag, shape, self.name)
            changed = self._with_new_input(state, llrs, chosen)
            blank = chosen[state.statuses[chosen] == BlockStatus.NOT_STARTED]
            for blocks in (blank, changed):
                state.llrs[blocks] = llrs[blocks]
        decoded = self._advance(state, chosen, changed)
        return decoded, state.as_tag(shape) if self.keep_state else None

    def _with_new_input(self, state: DecoderState, llrs: Array, chosen: Array) -> Array:
        """The begun blocks whose `llrs` are neither their last input nor their posteriors."""
        begun = chosen[state.statuses[chosen] != BlockStatus.NOT_STARTED]
        blocks: Array = begun[(state.llrs != llrs).any(axis=1)[begun]]
        if len(blocks):
            own = codeword_llrs(self._algorithm, self.code.graph, state, blocks, extrinsic=False)
            blocks = blocks[(own != llrs).any(axis=1)[blocks]]
        return blocks

    def _advance(self, state: DecoderState, chosen: Array, changed: Array) -> Decoded:
        """Iterate on the code blocks `chosen` of `state`, of which `changed` have new LLRs."""
        algorithm, graph = self._algorithm, self.code.graph
        is_whole, columns = self._extent
        iterations = np.zeros(len(state.llrs), np.int32)
        converged = np.zeros(len(state.llrs), np.bool_)
        # With a new input, a row that is no longer in use may have old messages to withdraw.
        all_rows = is_whole or len(changed) > 0
        call = DecoderCall(
            graph,
            state,
            iterations,
            converged,
            self.iterations,
            self.early_stop,
            all_rows,
            self.keep_state,
            columns,
        )
        if len(chosen):
            algorithm.decode(call, chosen, changed)
        beliefs, is_codeword = self._message_beliefs(state, chosen)
        output, has_evidence = decide(beliefs, algorithm.undecided)
        if self.soft in _WHOLE_CODEWORD:
            output = codeword_llrs(algorithm, graph, state, chosen, self.soft == "extrinsic")
        elif self.soft:
            output = algorithm.message_llrs(beliefs, state.statuses)
        decoded = _Decoded(output, has_evidence, iterations)
        decoded.converged = converged
        if self.require_convergence:
            has_evidence &= converged
        if is_codeword is not True:  # the checks stand in for a CRC, and cannot judge a guess
            passed = is_codeword & (beliefs != algorithm.undecided).all(axis=1)
            decoded.failed_inner_check = has_evidence & ~passed
            has_evidence &= passed
        return decoded

    @functools.cached_property
    def _extent(self) -> tuple[bool, int]:
        """Whether beliefs about all bits are needed, and the columns of the base matrix to give."""
        graph = self.code.graph
        if self.keep_state or self.soft in _WHOLE_CODEWORD:
            return True, graph.column_count
        return False, -(-graph.message_length // graph.lifting_size)

    def _message_beliefs(self, state: DecoderState, chosen: Array) -> tuple[Array, Array | bool]:
        """As `GraphCode.message_beliefs`, with no evidence for the blocks that were skipped."""
        algorithm, beliefs = self._algorithm, state.beliefs[:, : self.code.graph.message_length]
        if len(chosen) < len(beliefs):
            skipped = np.ones(len(beliefs), np.bool_)
            skipped[chosen] = False
            if np.count_nonzero(state.statuses[skipped]):  # these have beliefs to keep
                beliefs = beliefs.copy()
            beliefs[skipped] = algorithm.undecided
        return self.code.message_beliefs(algorithm.for_decisions(beliefs), algorithm.undecided)


@trusted
@attrs.frozen(repr=False)
class SPADecoder(_IterativeDecoder):
    """Exact sum-product decoding: mother codewords' LLRs to payload and CRCs.

    It takes (..., code blocks * codeword length) LLRs of `code`, and runs at most `iterations`.
    With `early_stop`, a block ends once its decisions satisfy every check with a received parity
    bit. `schedule` is "flooding", or "layered", which needs about half as many iterations.
    Infinite inputs stay certain; finite ones and messages saturate at ±40, and posteriors at ±80.

    The output is (..., code blocks * message length) bits, or with `soft=True` their posterior
    LLRs. `soft="codeword"` gives posteriors laid out as the input, and `soft="extrinsic"` gives
    those less the input.

    It reads `decode` and sets `valid`, as every Decoder does, and adds its work to the tag
    `iterations`. The tag `converged` says whether all blocks end as `early_stop` asks. The CRC
    alone decides on a frame, unless `require_convergence=True` makes `valid` depend on that too.

    `keep_state=True` sets the tag `decoder_state`, of shape (..., code blocks). A decoder that
    gets this tag goes on from it: exactly, if its input is the earlier decoder's input or its
    "codeword" output, and otherwise with the new input and the old check messages.

    >>> from harqflow.blocks import LDPCCode, LDPCEncoder
    >>> code = LDPCCode(k=40, rate=1 / 3)
    >>> llrs = 2.0 - 4.0 * LDPCEncoder(code)(np.ones(56))
    >>> bool(SPADecoder(code)(llrs).all())
    True
    >>> first = SPADecoder(code, 3, early_stop=False, soft="codeword", keep_state=True)
    >>> both = first >> SPADecoder(code, 9, early_stop=False)
    >>> int(both.process(llrs).tags["iterations"])
    12
    """

    soft: bool | Literal["codeword", "extrinsic"] = parameter(_soft, default=False)
    schedule: Literal["flooding", "layered"] = parameter(
        one_of(_SCHEDULES), default="flooding", kw_only=True
    )

    @property
    def _algorithm(self) -> Algorithm:
        return _SCHEDULES[self.schedule]


@trusted
@attrs.frozen(repr=False)
class MinSumDecoder(_IterativeDecoder):
    """Layered min-sum decoding in fixed point: the fast one.

    Shapes, tags and the parameters that it shares with SPADecoder are as described there. Where
    the least of a check's other inputs has the size m, it sends `factor` * (m - `offset`), in LLR
    units. With `cap_offset`, the offset takes at most half of m, so that weak evidence survives;
    without it, at most all. `offset=0, factor=0.75` is normalised min-sum.

    The default rule runs in 8 bits, with steps of 0.2, and moves a block to 16 bits, with steps
    of 0.0125, when its values are too weak or too strong for that. Any other rule, and
    `precise=True`, runs in 16 bits throughout, at about half the speed. Inputs must be true LLRs,
    and not merely proportional to them.

    >>> from harqflow.blocks import LDPCCode, LDPCEncoder
    >>> code = LDPCCode(k=40, rate=1 / 3)
    >>> llrs = 2.0 - 4.0 * LDPCEncoder(code)(np.ones(56))
    >>> bool(MinSumDecoder(code)(llrs).all())
    True
    >>> MinSumDecoder(code, offset=0, factor=0.75, soft="extrinsic")(llrs).shape == llrs.shape
    True
    """

    offset: float = parameter(number(0, 10), default=USUAL_OFFSET, kw_only=True)
    factor: float = parameter(number(0.1, 1), default=1.0, kw_only=True)
    cap_offset: bool = parameter(flag, default=True, kw_only=True)
    precise: bool = parameter(flag, default=False, kw_only=True)

    @functools.cached_property
    def _algorithm(self) -> Algorithm:
        return _min_sum(self.offset, self.factor, self.cap_offset, self.precise)


_min_sum = functools.lru_cache(maxsize=64)(MinSum)
