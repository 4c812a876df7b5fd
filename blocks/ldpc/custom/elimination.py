"""An encoder for any parity-check matrix, by Gaussian elimination over GF(2).

Each independent check is reduced until it is the only one that ends in its last column. That
column is then a parity bit, which follows from the bits before it, and all others hold the
message. A triangular or dual-diagonal parity part needs next to no reduction, and stays sparse.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...core.ports import Array
from ...simd.jit import inlined, kernel
from .matrix import ParityChecks

_GROUP = 32  # frames that are encoded side by side


class Echelon(NamedTuple):
    """Parity bit i is at `parity_positions[i]`, and is the XOR of the terms from `starts[i]` on.

    A term is a `mask` over one 64-bit `word` of the codeword.
    """

    message_positions: Array
    parity_positions: Array
    starts: Array
    words: Array
    masks: Array


@functools.lru_cache(maxsize=8)
def echelon_form(checks: ParityChecks) -> Echelon:
    """The reduced checks. The message takes the earliest columns that it can."""
    check_count, length = checks.lifted_shape
    reduced = np.zeros((min(check_count, length) + 1, -(-length // 64)), np.int64)
    row_ending_at = np.full(length, -1)
    _reduce(*checks.ones, reduced, row_ending_at)
    parity_positions = np.flatnonzero(row_ending_at >= 0)
    rows = [reduced[row] for row in row_ending_at[parity_positions]]
    words = [np.flatnonzero(row).astype(np.int32) for row in rows]
    message_positions = np.flatnonzero(row_ending_at < 0)
    return Echelon(
        message_positions,
        parity_positions,
        starts=np.cumsum([0, *map(len, words)]),
        words=np.concatenate(words),
        masks=np.concatenate([row[used] for row, used in zip(rows, words, strict=True)]),
    )


def encode(checks: ParityChecks, messages: Array) -> Array:
    """The codewords of contiguous rows of message bits."""
    codewords = np.empty((len(messages), checks.lifted_shape[1]), np.uint8)
    _encode(messages, echelon_form(checks), codewords)
    return codewords


def are_codewords(checks: ParityChecks, bits: Array) -> Array:
    """Whether each row of `bits` satisfies all checks."""
    satisfied: Array = _satisfied(*checks.ones, np.ascontiguousarray(bits))
    return satisfied


@inlined
def _highest_bit(word: int) -> int:
    bit = 63
    while not word >> bit & 1:
        bit -= 1
    return bit


@inlined
def _parity(word: int) -> int:
    for half in (32, 16, 8, 4, 2, 1):
        word ^= word >> half
    return word & 1


@kernel
def _reduce(row_starts: Array, columns: Array, reduced: Array, row_ending_at: Array) -> None:
    rank = 0
    for check in range(len(row_starts) - 1):
        row, last_word = reduced[rank], -1  # a dependent check leaves its row all zero again
        for column in columns[row_starts[check] : row_starts[check + 1]]:
            row[column // 64] |= 1 << column % 64
            last_word = max(last_word, column // 64)
        while last_word >= 0:
            if row[last_word] == 0:
                last_word -= 1
                continue
            column = 64 * last_word + _highest_bit(row[last_word])
            if row_ending_at[column] < 0:
                row_ending_at[column] = rank
                rank += 1
                break
            other = reduced[row_ending_at[column]]
            for word in range(last_word + 1):
                row[word] ^= other[word]


@kernel
def _encode(messages: Array, echelon: Echelon, codewords: Array) -> None:
    packed = np.empty((-(-codewords.shape[1] // 64), _GROUP), np.int64)
    sums = np.empty(_GROUP, np.int64)
    for first in range(0, len(messages), _GROUP):
        count = min(_GROUP, len(messages) - first)
        packed[:] = 0
        for slot in range(count):
            for bit, position in enumerate(echelon.message_positions):
                packed[position >> 6, slot] |= messages[first + slot, bit] << (position & 63)
        for index, position in enumerate(echelon.parity_positions):
            sums[:] = 0
            for term in range(echelon.starts[index], echelon.starts[index + 1]):
                word, mask = packed[echelon.words[term]], echelon.masks[term]
                for slot in range(_GROUP):
                    sums[slot] ^= word[slot] & mask
            for slot in range(_GROUP):
                packed[position >> 6, slot] |= _parity(sums[slot]) << (position & 63)
        for slot in range(count):
            for position in range(codewords.shape[1]):
                codewords[first + slot, position] = (
                    packed[position >> 6, slot] >> (position & 63) & 1
                )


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
