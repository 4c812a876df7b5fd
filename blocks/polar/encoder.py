"""Polar encoding, TS 38.212 5.3.1.2."""

import functools

import attrs
import numpy as np

from ..coding.encoder import Encoder
from ..core.binding import trusted
from ..core.parameters import instance, parameter
from ..core.ports import Array
from ..simd.jit import inlined, kernel
from ..simd.memory import copy, pointer
from ..simd.vector import Pointer
from .layout import FROZEN, Layout, LayoutCode

_WORD = 8  # bits, one to a byte, in a 64-bit word


@trusted
@attrs.frozen(repr=False)
class PolarEncoder(Encoder):
    """Encodes each code block's message (payload and CRC) to its whole mother codeword.

    It takes a PolarCode or an NRPolarCode. Code bits are in natural order.

    >>> from harqflow.blocks import PolarCode
    >>> PolarEncoder(PolarCode(k=128, lengths=(256, 100)))(np.ones(139)).shape
    (512,)
    """

    code: LayoutCode = parameter(instance(LayoutCode))

    def work(self, bits: Array) -> Array:
        code = self.code
        messages = bits.reshape(-1, code.message_length)
        codewords = np.empty((len(messages), code.codeword_length), np.uint8)
        _encode(messages, *_placements(code.layouts[-1]), codewords)
        return codewords.reshape(len(bits), code.code_blocks * code.codeword_length)


@functools.lru_cache(maxsize=1024)
def _placements(layout: Layout) -> tuple[Array, Array]:
    """Rows of (input, message bit): those that are set, and those XORed into parity checks."""
    inputs = np.flatnonzero(layout.sources != FROZEN)
    terms = [(position, bit) for position, bits in layout.parity_checks.items() for bit in bits]
    placed = np.column_stack([inputs, layout.sources[inputs]])
    return placed.astype(np.uint32, order="C"), np.array(terms, np.uint32).reshape(-1, 2)


@inlined
def _transform(words: Pointer, count: int) -> None:
    """The polar transform of `count` little-endian words, in place: within words, then across."""
    for at in range(count):
        word = words[at]
        word ^= (word >> 8) & 0x00FF00FF00FF00FF
        word ^= (word >> 16) & 0x0000FFFF0000FFFF
        words[at] = word ^ (word >> 32)
    half = 1
    while half < count:
        for start in range(0, count, 2 * half):
            for at in range(start, start + half):
                words[at] ^= words[at + half]
        half *= 2


@kernel
def _encode(messages: Array, placed: Array, parity_terms: Array, codewords: Array) -> None:
    length = codewords.shape[1]
    buffer = np.empty(max(length, _WORD), np.uint8)  # zeros after the inputs change no code bit
    words = buffer.view(np.int64)
    for block in range(len(messages)):
        message = pointer(messages, block * messages.shape[1])
        words[:] = 0
        for row in range(len(placed)):
            buffer[placed[row, 0]] = message[placed[row, 1]]
        for row in range(len(parity_terms)):
            buffer[parity_terms[row, 0]] ^= message[parity_terms[row, 1]]
        _transform(pointer(words, 0), len(words))
        copy(codewords, block * length, buffer, 0, length)
