"""What all decoders share: their ports, the frames they skip and the tags they set."""

import functools
from abc import abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.block import Block
from ..core.evidence import is_baseless_zero
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_column
from .code import Code
from .segmentation import settled_blocks


class Decoded(NamedTuple):
    """A row for each code block; all zero for those that were skipped."""

    messages: Array
    has_evidence: Array
    iterations: Array


class Decoder(Block):
    """Decodes (..., code blocks * codeword length) LLRs to (..., code blocks * message length).

    It skips frames whose tag `decode` is false and code blocks in `blocks_passed`, and gives
    zeros for them. It sets `valid`, false if the frame was skipped or a decision had no evidence,
    and `iterations`, the most that a block of the frame took. With several code blocks, it also
    sets `blocks_valid` and `block_iterations`, of shape (..., code blocks).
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
    def writes(self) -> Collection[str]:
        per_block = ("blocks_valid", "block_iterations") if self.code.code_blocks > 1 else ()
        return ("valid", "iterations", *per_block)

    @abstractmethod
    def decode_blocks(self, llrs: Array, chosen: Array) -> Decoded:
        """Decode the rows `chosen` of `llrs`, which has one code block to a row."""

    def work(self, llrs: Array, decode: Any = True, blocks_passed: Array | None = None) -> Signal:
        code = self.code
        shape = (len(llrs), code.code_blocks)
        settled = settled_blocks(blocks_passed, shape, self.name)
        chosen = np.flatnonzero(as_column(decode) & ~settled)
        rows = llrs.reshape(-1, code.codeword_length)
        decoded = self.decode_blocks(rows, chosen)
        trusted = np.asarray(decoded.has_evidence, np.bool_)
        if self.output.kind == "bits":
            trusted = trusted & ~is_baseless_zero(rows, decoded.messages, trusted)
        valid = trusted.reshape(shape) | settled
        iterations = decoded.iterations.reshape(shape)
        tags = {"valid": valid.all(axis=1), "iterations": iterations.max(axis=1)}
        if code.code_blocks > 1:
            tags |= {"blocks_valid": valid, "block_iterations": iterations}
        return Signal(decoded.messages.reshape(len(llrs), shape[1] * code.message_length), tags)
