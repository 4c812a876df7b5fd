"""Gaussian elimination over GF(2) on rows packed in 64-bit words, the lowest bit first."""

import numpy as np

from ...core.ports import Array
from ...simd.jit import inlined, kernel

_WORK_PER_CALL = 2**27  # XORs of words. Python sees Ctrl-C only between a kernel's calls.


def word_count(bits: int) -> int:
    """The words that hold this many bits."""
    return -(-bits // 64)


class Basis:
    """Independent rows of `length` bits in echelon form: no two end in the same column.

    The columns that they end in depend only on the space that they span.
    """

    def __init__(self, most_rows: int, length: int) -> None:
        self._rows = np.zeros((min(most_rows, length), word_count(length)), np.int64)
        self._first_words = np.zeros(len(self._rows), np.int64)
        self._row_ending_at = np.full(length, -1)
        self._rank = 0
        self.work = 0
        """The XORs of words so far."""

    def add(self, rows: Array) -> None:
        """Take in packed `rows`, which are overwritten."""
        width = rows.shape[1]
        while width:
            width, self._rank, work = _reduce(
                rows, width, self._rows, self._first_words, self._row_ending_at, self._rank
            )
            self.work += work

    def last_columns(self) -> Array:
        """The columns that rows end in, in rising order."""
        return np.flatnonzero(self._row_ending_at >= 0)

    def row_ending_at(self, column: int) -> Array:
        """The packed row whose last one is in `column`."""
        row: Array = self._rows[self._row_ending_at[column]]
        return row


@inlined
def _highest_bit(word: int) -> int:
    bit = 0
    for half in (32, 16, 8, 4, 2, 1):
        bit += half * (word >> (bit + half) != 0)
    return bit


@inlined
def _add_to(row: Array, other: Array) -> None:
    for word in range(len(row)):
        row[word] ^= other[word]


@kernel
def _reduce(
    rows: Array, width: int, basis: Array, first_words: Array, row_ending_at: Array, rank: int
) -> tuple[int, int, int]:
    """Clear `rows` from word `width` down, for a while. Gives the new width, rank and the work.

    It goes word by word over all rows, so that the basis rows which end there stay in the cache.
    """
    work = 0
    while width and work < _WORK_PER_CALL:
        for index in range(len(rows)):
            row = rows[index, :width]
            while row[-1]:
                column = 64 * (width - 1) + _highest_bit(row[-1])
                if row_ending_at[column] < 0:  # a new basis row, which then clears this one
                    _add_to(basis[rank, :width], row)
                    while not row[first_words[rank]]:
                        first_words[rank] += 1
                    row_ending_at[column] = rank
                    rank += 1
                other = row_ending_at[column]
                _add_to(row[first_words[other] :], basis[other, first_words[other] : width])
                work += width - first_words[other]
        width -= 1
    return width, rank, work
