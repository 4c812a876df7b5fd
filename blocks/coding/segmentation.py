"""Code block segmentation, TS 38.212 5.2."""

import functools
from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import Block
from ..core.errors import TagError
from ..core.parameters import instance, parameter
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_column
from .code import Code
from .crc import attach_crc, check_crc


@trusted
@attrs.frozen(repr=False)
class Segmenter(Block):
    """Cuts payload and CRC into code blocks, side by side, and appends a CRC to each.

    With one code block, nothing changes. A frame that does not divide evenly is first padded
    with zeros: at its end for LDPC, where no standard size needs it, and at its front for polar.

    >>> from harqflow.blocks import LDPCCode
    >>> code = LDPCCode(k=10_000, rate=1 / 2)
    >>> Segmenter(code)(np.zeros(10_024)).shape  # two blocks, with 24 more bits each
    (10072,)
    """

    code: Code = parameter(instance(Code))

    @functools.cached_property
    def input(self) -> Port:
        return Port("bits", self.code.checked_length)

    @functools.cached_property
    def output(self) -> Port:
        return Port("bits", self.code.code_blocks * self.code.message_length)

    def work(self, bits: Array) -> Array:
        code = self.code
        if code.code_blocks == 1:
            return bits
        padded = np.pad(bits, ((0, 0), code.padding)) if any(code.padding) else bits
        pieces = padded.reshape(-1, padded.shape[1] // code.code_blocks)
        messages = attach_crc(pieces, code.block_crc)
        return messages.reshape(len(bits), code.code_blocks * code.message_length)


@trusted
@attrs.frozen(repr=False)
class Desegmenter(Block):
    """Checks and removes the code blocks' CRCs, and joins the blocks: the Segmenter's inverse.

    Sets `valid`, true if every block has passed. It carries `blocks_passed`, of shape
    (..., code blocks), and their `passed_bits` to the next round, when decoders skip those
    blocks. It reads the decoder's `blocks_valid`, or else `valid`. It sets `failed_inner_check`
    where only the blocks' CRCs speak against a frame, which an outer code may yet correct.

    >>> from harqflow.blocks import LDPCCode
    >>> code = LDPCCode(k=10_000, rate=1 / 2)
    >>> blocks = Segmenter(code)(np.ones(10_024))
    >>> blocks[0] ^= 1
    >>> Desegmenter(code).process(blocks).tags["blocks_passed"].tolist()
    [False, True]
    """

    code: Code = parameter(instance(Code))
    carries = ("blocks_passed", "passed_bits")

    @property
    def writes(self) -> Collection[str]:
        with_block_crcs = ("failed_inner_check",) if self.code.code_blocks > 1 else ()
        return ("valid", *self.carries, *with_block_crcs)

    @functools.cached_property
    def input(self) -> Port:
        return Segmenter(self.code).output

    @functools.cached_property
    def output(self) -> Port:
        return Segmenter(self.code).input

    def work(
        self,
        bits: Array,
        valid: Any = True,
        blocks_valid: Array | None = None,
        blocks_passed: Array | None = None,
        passed_bits: Array | None = None,
    ) -> Signal:
        code, frames = self.code, len(bits)
        if code.code_blocks == 1:
            return Signal(bits, {"valid": np.full(frames, valid)})
        pieces, passed = check_crc(bits.reshape(-1, code.message_length), code.block_crc)
        pieces = pieces.reshape(frames, code.code_blocks, pieces.shape[1])
        passed = passed.reshape(frames, code.code_blocks)
        has_evidence = as_column(valid) if blocks_valid is None else blocks_valid
        passed &= has_evidence
        settled = settled_blocks(blocks_passed, passed.shape, self.name)
        if np.count_nonzero(settled):
            if passed_bits is None or passed_bits.shape != pieces.shape:
                raise TagError("Desegmenter needs the `passed_bits` that came with `blocks_passed`")
            pieces[settled] = self.input.convert(passed_bits[settled], self.name)
            passed |= settled
        front, back = code.padding
        joined = pieces.reshape(frames, front + code.checked_length + back)
        tags = {"valid": passed.all(axis=1), "blocks_passed": passed, "passed_bits": pieces}
        tags["failed_inner_check"] = (has_evidence | settled).all(axis=1) & ~tags["valid"]
        return Signal(joined[:, front : front + code.checked_length].copy(), tags)


def settled_blocks(blocks_passed: Array | None, shape: tuple[int, ...], owner: str) -> Array:
    """Which code blocks need no more decoding, given the tag from the round before."""
    if blocks_passed is None:
        return np.zeros(shape, np.bool_)
    if np.shape(blocks_passed) != shape or blocks_passed.dtype != np.bool_:
        raise TagError(f"{owner}: tag 'blocks_passed' must hold {shape[1]} booleans per frame")
    # If all passed and the frame is back, its own CRC failed: any one of them may be wrong.
    settled: Array = blocks_passed & ~blocks_passed.all(axis=1, keepdims=True)
    return settled
