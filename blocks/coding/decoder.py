"""What all decoders share: their ports, the frames they skip and the tags they set."""

import functools
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.all_zero import has_all_zero_row, is_false_all_zero
from ..core.block import Block
from ..core.errors import LengthError, TagError
from ..core.introspection import parameters_of
from ..core.ports import DTYPES, Array, Port, to_array
from ..core.signal import Signal
from ..core.tags import as_column, is_per_frame
from .code import Code
from .segmentation import settled_blocks


class Decoded(NamedTuple):
    """A row for each code block; all zero for those that were skipped."""

    messages: Array
    has_evidence: Array
    iterations: Array


class CodeBlocks(NamedTuple):
    """A row of `llrs` for each code block, the rows `chosen` to decode, and those that have passed.

    `settled` has the shape (frames, code blocks).
    """

    llrs: Array
    chosen: Array
    settled: Array


class Decoder(Block):
    """Decodes (..., code blocks * codeword length) LLRs to (..., code blocks * message length).

    It skips frames whose tag `decode` is false and code blocks in `blocks_passed`, and gives
    zeros for them. It sets `valid`, false if the frame was skipped or a block is all zeros without
    evidence; on any other frame the CRC alone decides. It adds to `iterations` those of the frame's
    slowest block. With several code blocks, it also gives `blocks_valid` and `block_iterations`,
    of shape (..., code blocks).

    A subclass keeps its code as `code`, and gives one method, `decode`.

    >>> import attrs
    >>> from harqflow.blocks import CustomLDPCCode
    >>> @attrs.frozen
    ... class Majority(Decoder):
    ...     code: Code
    ...     def decode(self, llrs):
    ...         return llrs.sum(axis=1, keepdims=True) < 0
    >>> Majority(CustomLDPCCode([[1, 1, 0], [0, 1, 1]]))([-2.0, 0.5, 1.0]).tolist()
    [1]
    """

    if TYPE_CHECKING:

        @property
        def code(self) -> Code: ...

    @functools.cached_property
    def input(self) -> Port:
        return Port("llrs", self.code.code_blocks * self.code.codeword_length)

    @functools.cached_property
    def output(self) -> Port:
        return Port("bits", self.code.code_blocks * self.code.message_length)

    @property
    def gives_codeword_posteriors(self) -> bool:
        """Whether the output is LLRs that include the input, which must not be fed back.

        By default that is so if it has the built-in decoders' parameter `soft="codeword"`.
        """
        return bool(parameters_of(self).get("soft") == "codeword")

    @property
    def writes(self) -> Collection[str]:
        per_block = ("blocks_valid", "block_iterations") if self.code.code_blocks > 1 else ()
        return ("valid", "iterations", *per_block)

    def decode(self, llrs: Array) -> Array | tuple[Array, Any]:
        """From (code blocks, codeword length) LLRs to (code blocks, message length) bits.

        It gets only the blocks to decode, and at least one. It may return a pair of the bits and
        the iterations that each block took; otherwise each counts as 1.
        """
        raise TypeError(f"{self.name} cannot decode: give it a method decode(llrs)")

    def decode_blocks(self, llrs: Array, chosen: Array) -> Decoded:
        """Decode the rows `chosen` of `llrs`, which has one code block to a row.

        Override this in place of `decode` to spare the copy, or to reject results: one without
        `has_evidence` fails whatever its CRC, so it is never delivered nor an undetected error.
        """
        width = (self.output.length or 0) // self.code.code_blocks
        messages: Array = np.zeros((len(llrs), width), DTYPES[self.output.kind])
        has_evidence, iterations = np.zeros(len(llrs), np.bool_), np.zeros(len(llrs), np.int32)
        if len(chosen):
            rows = llrs[chosen]
            has_evidence[chosen] = rows.any(axis=1)
            result = self.decode(rows)
            bits, iterations[chosen] = result if isinstance(result, tuple) else (result, 1)
            if np.shape(bits) != (len(chosen), width):
                raise LengthError(
                    f"{self.name}.decode must return the shape {len(chosen), width}, a message "
                    f"with its CRC for each row, got {np.shape(bits)}"
                )
            messages[chosen] = self.output.convert(
                to_array(bits, self.name), f"The output of {self.name}"
            )
        return Decoded(messages, has_evidence, iterations)

    def process(self, data: Any, /, **tags: Any) -> Signal:
        if isinstance(tags.get("iterations"), int):  # almost surely meant as the parameter
            raise TagError(
                f"{self.name}: tag 'iterations' is the work of earlier decoders, a whole number "
                f"for each frame; to set a limit, use {self.name}(code, iterations=...)"
            )
        return super().process(data, **tags)

    def work(
        self,
        llrs: Array,
        decode: Any = True,
        blocks_passed: Array | None = None,
        *,
        iterations: Any = 0,
        block_iterations: Any = 0,
    ) -> Signal:
        batch = self._code_blocks(llrs, decode, blocks_passed)
        decoded = self.decode_blocks(batch.llrs, batch.chosen)
        return self._result(batch, decoded, iterations, block_iterations)

    def _code_blocks(self, llrs: Array, decode: Any, blocks_passed: Array | None) -> CodeBlocks:
        settled = settled_blocks(blocks_passed, (len(llrs), self.code.code_blocks), self.name)
        if settled.shape[1] == 1 and is_per_frame(decode):  # a lone block is never settled
            return CodeBlocks(llrs, decode.nonzero()[0], settled)
        chosen = (as_column(decode) > settled).ravel().nonzero()[0]  # to decode, and not settled
        return CodeBlocks(llrs.reshape(-1, self.code.codeword_length), chosen, settled)

    def _result(
        self, batch: CodeBlocks, decoded: Decoded, iterations: Any, block_iterations: Any
    ) -> Signal:
        """The output and its tags. The last two arguments are the work of earlier decoders."""
        has_evidence = np.asarray(decoded.has_evidence, np.bool_)
        if self.output.kind == "bits" and has_all_zero_row(decoded.messages):
            is_false = is_false_all_zero(batch.llrs, decoded.messages, has_evidence)
            has_evidence = has_evidence & ~is_false
        frames, code_blocks = shape = batch.settled.shape
        if code_blocks == 1:
            counts = decoded.iterations.reshape(frames)
            is_first_decoder = type(iterations) is int and not iterations
            total = counts if is_first_decoder else counts + iterations
            tags = {"valid": has_evidence.reshape(frames), "iterations": total}
        else:
            valid = has_evidence.reshape(shape) | batch.settled
            counts = decoded.iterations.reshape(shape)
            tags = {"valid": valid.all(axis=1), "iterations": counts.max(axis=1) + iterations}
            earlier = block_iterations if np.shape(block_iterations) == shape else 0  # of this code
            tags |= {"blocks_valid": valid, "block_iterations": counts + earlier}
        width = code_blocks * decoded.messages.shape[-1]
        return Signal(decoded.messages.reshape(frames, width), tags)
