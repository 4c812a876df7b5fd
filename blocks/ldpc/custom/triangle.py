"""Greedy approximate triangulation of a parity-check matrix (Richardson and Urbanke, 2001)."""

from typing import NamedTuple

import numpy as np

from ...core.ports import Array
from .matrix import ParityChecks

_SPENT = 2**30  # in place of the count of a check that has no unknown bits left


class Triangle(NamedTuple):
    """Check `rows[i]` gives bit `columns[i]` from earlier such bits and those outside `columns`.

    The checks that are not among `rows` are called the gap.
    """

    rows: Array
    columns: Array

    def other_columns(self, length: int) -> Array:
        """Those of `length` columns that the triangle does not solve."""
        return np.delete(np.arange(length), self.columns)


NO_TRIANGLE = Triangle(np.empty(0, np.int64), np.empty(0, np.int64))


def triangulate(checks: ParityChecks, solvable: Array) -> Triangle:
    """A large triangle within the columns where `solvable` is true.

    It keeps taking the check with the fewest unknown bits. That check solves one of them, and any
    others are left to the gap.
    """
    row_starts, columns = checks.ones
    checks_of_bit = _checks_of_bits(checks)
    unknown = solvable.copy()
    counts = np.diff(np.append(0, np.cumsum(unknown[columns]))[row_starts]).astype(np.int32)
    counts[counts == 0] = _SPENT
    pivots = []
    while counts[row := counts.argmin()] != _SPENT:
        bits = columns[row_starts[row] : row_starts[row + 1]]
        bits = bits[unknown[bits]]
        pivots.append((row, bits[-1]))
        unknown[bits] = False
        for bit in bits:
            touched = checks_of_bit[bit]
            left = counts[touched] - 1
            counts[touched] = np.where(left, left, _SPENT)
    return Triangle(*np.array(pivots, np.int64).reshape(-1, 2).T.copy())


def _checks_of_bits(checks: ParityChecks) -> list[Array]:
    rows, columns = checks.places()
    ends = np.cumsum(np.bincount(columns, minlength=checks.lifted_shape[1]))
    return np.split(rows[np.argsort(columns)], ends[:-1])
