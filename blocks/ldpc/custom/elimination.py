"""Finds the encoder of any parity-check matrix, as a list of parity equations over GF(2).

A column is a parity bit if it is independent of the columns after it, and all others hold the
message. This fixes the codewords, whichever way the equations are found.

Plain Gaussian elimination reduces each check until it is the only one that ends in its last column.
For a small, triangular or banded matrix that is little work. Where it is not, we follow Richardson
and Urbanke, "Efficient encoding of low-density parity-check codes" (2001). Most parity bits come by
back-substitution from a triangle of the checks as they stand. Only the other checks, which are
called the gap, are eliminated.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ...core.ports import Array
from ...simd.jit import kernel
from .equations import Equations, encode
from .matrix import ParityChecks
from .reduction import Basis, word_count
from .triangle import NO_TRIANGLE, Triangle, triangulate

_PLAIN_WORK = 2**30  # XORs of words, a fraction of a second
_BATCH = 64  # rows at a time, one for each bit of a word


@functools.lru_cache(maxsize=8)
def parity_equations(checks: ParityChecks) -> Equations:
    """The equations for which the message takes the earliest columns that it can."""
    return plain_equations(checks, _PLAIN_WORK) or triangulated_equations(checks)


def plain_equations(checks: ParityChecks, most_work: float = math.inf) -> Equations | None:
    """The equations by plain elimination, unless that takes more than `most_work` XORs."""
    basis = Basis(*checks.lifted_shape)
    for rows in _gap_rows(checks, NO_TRIANGLE):
        basis.add(rows)
        if basis.work > most_work:
            return None
    return _equations(checks, NO_TRIANGLE, basis)


def triangulated_equations(checks: ParityChecks) -> Equations:
    """Equations for the same codewords, by eliminating only the gap."""
    # A triangle's columns become parity bits, so it may use only columns that are
    # independent of those after them.
    check_count, length = checks.lifted_shape
    first = max(0, length - check_count)
    is_parity = np.arange(length) >= first
    is_parity[first + _message_positions(_columns_from(checks, first))] = False
    return _solved(checks, is_parity)


def _columns_from(checks: ParityChecks, first: int) -> ParityChecks:
    """The matrix without the columns before `first`. It may be all zeros."""
    rows, columns = checks.places()
    kept = columns >= first
    shape = checks.lifted_shape[0], checks.lifted_shape[1] - first
    return ParityChecks(shape, 1, rows[kept], columns[kept] - first, np.zeros(kept.sum(), np.int64))


def _message_positions(checks: ParityChecks) -> Array:
    """The columns that depend on later ones, which are those where some codeword begins.

    This is quick for a nearly square matrix, which has few codewords.
    """
    length = checks.lifted_shape[1]
    any_encoder = _solved(checks, np.ones(length, np.bool_))
    dimension = len(any_encoder.message_positions)
    backwards = Basis(dimension, length)
    for first in range(0, dimension, _BATCH):
        units = np.eye(min(_BATCH, dimension - first), dimension, first, np.uint8)
        backwards.add(_packed(encode(any_encoder, units)[:, ::-1]))
    return length - 1 - backwards.last_columns()


def _packed(bits: Array) -> Array:
    padded = np.pad(bits, ((0, 0), (0, -bits.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(padded, axis=1, bitorder="little")).view("<i8")


def _solved(checks: ParityChecks, solvable: Array) -> Equations:
    """The equations with a triangle in the `solvable` columns, and the latest others as parity."""
    triangle = triangulate(checks, solvable)
    check_count, length = checks.lifted_shape
    basis = Basis(check_count - len(triangle.rows), length - len(triangle.columns))
    for rows in _gap_rows(checks, triangle):
        basis.add(rows)
    return _equations(checks, triangle, basis)


def _gap_rows(checks: ParityChecks, triangle: Triangle) -> Iterator[Array]:
    """Batches of the gap's checks as packed rows, with the triangle's columns eliminated."""
    check_count, length = checks.lifted_shape
    gap = np.delete(np.arange(check_count), triangle.rows)
    others = triangle.other_columns(length)
    for first in range(0, len(gap), _BATCH):
        batch = gap[first : first + _BATCH]
        rows = np.zeros((len(batch), word_count(len(others))), np.int64)
        _substitute(*checks.ones, triangle, others, batch, rows)
        yield rows


def _equations(checks: ParityChecks, triangle: Triangle, gap: Basis) -> Equations:
    """The gap's parity bits come first, as they need none of the triangle's."""
    row_starts, columns = checks.ones
    others = triangle.other_columns(checks.lifted_shape[1])
    places = np.argsort(np.concatenate([others, triangle.columns]))
    gap_places, term_places = gap.last_columns(), places[columns]
    terms = [_packed_terms(gap.row_ending_at(place)) for place in gap_places]
    terms += [_terms(term_places[row_starts[row] : row_starts[row + 1]]) for row in triangle.rows]
    return Equations(
        message_positions=np.delete(others, gap_places),
        places=places,
        parity_places=np.concatenate([gap_places, places[triangle.columns]]),
        starts=np.cumsum([0, *(len(words) for words, _ in terms)]),
        words=np.concatenate([np.empty(0, np.int32), *(words for words, _ in terms)]),
        masks=np.concatenate([np.empty(0, np.int64), *(masks for _, masks in terms)]),
    )


def _packed_terms(row: Array) -> tuple[Array, Array]:
    words = np.flatnonzero(row)
    return words.astype(np.int32), row[words]


def _terms(places: Array) -> tuple[Array, Array]:
    return (places >> 6).astype(np.int32), 1 << (places & 63)


@kernel
def _substitute(
    row_starts: Array, columns: Array, triangle: Triangle, others: Array, batch: Array, rows: Array
) -> None:
    """Eliminate the triangle's columns from the checks `batch`, and pack the rest into `rows`."""
    # For each column, bit i says whether check i of the batch has a one there.
    holders = np.zeros(len(others) + len(triangle.columns), np.int64)
    for index, check in enumerate(batch):
        for edge in range(row_starts[check], row_starts[check + 1]):
            holders[columns[edge]] ^= 1 << index
    for step in range(len(triangle.rows) - 1, -1, -1):
        check, added_to = triangle.rows[step], holders[triangle.columns[step]]
        for edge in range(row_starts[check], row_starts[check + 1]):
            holders[columns[edge]] ^= added_to
    for place, column in enumerate(others):
        holding = holders[column]
        if holding:
            for index in range(len(batch)):
                rows[index, place >> 6] |= (holding >> index & 1) << (place & 63)
