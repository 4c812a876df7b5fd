"""Encoding by a list of parity equations, and checking codewords."""

from typing import NamedTuple

import numpy as np

from ...core.ports import Array
from ...simd.jit import kernel, scratch
from ...simd.memory import load, store
from ...simd.shuffles import splat
from ...simd.vector import lanes
from .matrix import ParityChecks
from .reduction import word_count

_GROUP = 32  # frames that are encoded side by side
_LANES = lanes(_GROUP)
_TERMS_PER_CALL = 2**25  # for each group. Python sees Ctrl-C only between a kernel's calls.


class Equations(NamedTuple):
    """How to compute a codeword that is packed in 64-bit words, with its bit j at `places[j]`.

    Parity bit i is at `parity_places[i]`, and is the XOR of the terms from `starts[i]` on. A term
    is a `mask` over one `word`, in which that bit and the later parity bits are still zero.
    """

    message_positions: Array
    places: Array
    parity_places: Array
    starts: Array
    words: Array
    masks: Array


def encode(equations: Equations, messages: Array) -> Array:
    """The codewords of contiguous rows of message bits."""
    length = len(equations.places)
    codewords = np.empty((len(messages), length), np.uint8)
    packed = scratch(word_count(length) * _GROUP, np.int64)
    step = _GROUP * max(1, _TERMS_PER_CALL // (len(equations.words) + _GROUP * length))
    for first in range(0, len(messages), step):
        frames = slice(first, first + step)
        _encode(messages[frames], equations, packed, codewords[frames])
    return codewords


def are_codewords(checks: ParityChecks, bits: Array) -> Array:
    """Whether each row of `bits` satisfies all checks."""
    satisfied: Array = _satisfied(*checks.ones, np.ascontiguousarray(bits))
    return satisfied


@kernel
def _encode(messages: Array, equations: Equations, packed: Array, codewords: Array) -> None:
    """`packed` holds each word of a group of frames side by side."""
    for first in range(0, len(messages), _GROUP):
        count = min(_GROUP, len(messages) - first)
        packed[:] = 0
        for bit, position in enumerate(equations.message_positions):
            place = equations.places[position]
            for lane in range(count):
                packed[(place >> 6) * _GROUP + lane] |= messages[first + lane, bit] << (place & 63)
        for index, place in enumerate(equations.parity_places):
            sums = splat(np.int64(0), _LANES)
            for term in range(equations.starts[index], equations.starts[index + 1]):
                word = load(packed, equations.words[term] * _GROUP, _LANES)
                sums = sums ^ (word & equations.masks[term])
            for half in (32, 16, 8, 4, 2, 1):
                sums = sums ^ (sums >> half)
            at = (place >> 6) * _GROUP
            store(packed, at, load(packed, at, _LANES) | ((sums & 1) << (place & 63)))
        for lane in range(count):
            for position, place in enumerate(equations.places):
                bits = packed[(place >> 6) * _GROUP + lane]
                codewords[first + lane, position] = bits >> (place & 63) & 1


@kernel
def _satisfied(row_starts: Array, columns: Array, bits: Array) -> Array:
    satisfied = np.ones(len(bits), np.bool_)
    for frame in range(len(bits)):
        for check in range(len(row_starts) - 1):
            parity = 0
            for edge in range(row_starts[check], row_starts[check + 1]):
                parity ^= bits[frame, columns[edge]]
            if parity:
                satisfied[frame] = False
                break
    return satisfied
