"""Parity-check matrices, checked and kept in their quasi-cyclic form."""

import hashlib
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from ...core.parameters import whole
from ...core.ports import Array, to_array
from ..graph import LiftedGraph

MAX_ENTRIES = 2**32
"""Rows times columns. Finding the encoder takes a bit for each; DVB-S2 needs 3.2e9."""
MAX_COLUMNS = 2**22


@attrs.frozen(eq=False, repr=False)
class ParityChecks:
    """Shifted identity matrices of `lifting_size`, at `rows` and `columns` of a base of `shape`.

    They are listed row by row. A plain matrix has the lifting size 1.
    """

    shape: tuple[int, int]
    lifting_size: int
    rows: Array
    columns: Array
    shifts: Array

    @classmethod
    def of_ones(cls, label: str, shape: tuple[int, int], rows: Array, columns: Array) -> Self:
        """The plain matrix with ones at the distinct places (`rows`, `columns`)."""
        order = np.lexsort((columns, rows))
        places = (np.asarray(index, np.int64)[order] for index in (rows, columns))
        return cls._checked(label, shape, 1, *places, np.zeros(len(order), np.int64))

    @classmethod
    def of_matrix(cls, label: str, matrix: Any) -> Self:
        """The checks of a dense or a scipy.sparse matrix of zeros and ones."""
        if isinstance(matrix, cls):
            return matrix
        if hasattr(matrix, "tocoo") and matrix.ndim == 2:
            sparse = matrix.tocoo(copy=True)
            sparse.sum_duplicates()
            sparse.eliminate_zeros()
            shape, rows, columns, values = sparse.shape, sparse.row, sparse.col, sparse.data
        else:
            dense = _numbers(label, matrix)
            rows, columns = np.nonzero(dense)
            shape, values = dense.shape, dense[rows, columns]
        if (wrong := np.flatnonzero(values != 1)).size:
            at = wrong[0]
            raise ValueError(
                f"{label} must hold only 0 and 1, got {values[at]} in row {rows[at]}, column "
                f"{columns[at]}; for a table of shifts, use from_base_matrix"
            )
        return cls.of_ones(label, shape, rows, columns)

    @classmethod
    def of_base_matrix(cls, label: str, shifts: Any, lifting_size: int) -> Self:
        """The checks of a table of shifts, which has -1 for an all-zero block."""
        size = whole(1, MAX_COLUMNS)(f"{label}: lifting_size", lifting_size)
        table = _numbers(f"{label}: shifts", shifts)
        wrong = table[~((table >= -1) & (table < 2**31) & (table == np.trunc(table)))]
        if wrong.size or table.dtype == np.bool_:
            got = wrong[0] if wrong.size else "booleans"
            raise ValueError(f"{label}: shifts must be whole numbers from -1 up, got {got}")
        rows, columns = np.nonzero(table >= 0)
        rotations = table[rows, columns].astype(np.int64) % size
        return cls._checked(label, table.shape, size, rows.copy(), columns.copy(), rotations)

    @classmethod
    def _checked(cls, label: str, shape: tuple[int, ...], size: int, *blocks: Array) -> Self:
        check_size(label, int(shape[0]) * size, int(shape[1]) * size)
        if not len(blocks[0]):
            raise ValueError(f"{label} has no parity checks")
        return cls((int(shape[0]), int(shape[1])), size, *blocks)

    @property
    def lifted_shape(self) -> tuple[int, int]:
        """The numbers of checks and of code bits."""
        return self.shape[0] * self.lifting_size, self.shape[1] * self.lifting_size

    @cached_property
    def ones(self) -> tuple[Array, Array]:
        """The lifted matrix in compressed rows: where each row starts, and the columns."""
        size, offsets = self.lifting_size, np.arange(self.lifting_size)
        rows = (self.rows[:, None] * size + offsets).ravel()
        columns = (self.columns[:, None] * size + (offsets + self.shifts[:, None]) % size).ravel()
        order = np.argsort(rows, kind="stable")
        return np.searchsorted(rows[order], np.arange(self.lifted_shape[0] + 1)), columns[order]

    def places(self) -> tuple[Array, Array]:
        """The rows and the columns of the lifted matrix's ones."""
        row_starts, columns = self.ones
        return np.repeat(np.arange(self.lifted_shape[0]), np.diff(row_starts)), columns

    @cached_property
    def graph(self) -> LiftedGraph:
        """The graph with every bit counted as message, so that decoders return them all."""
        row_starts = np.append(np.unique(self.rows, return_index=True)[1], len(self.rows))
        return LiftedGraph(
            row_starts=row_starts,
            columns=self.columns,
            shifts=self.shifts,
            lifting_size=self.lifting_size,
            column_count=self.shape[1],
            core_rows=len(row_starts) - 1,
            punctured=0,
            message_length=self.lifted_shape[1],
            fillers=0,
        )

    @cached_property
    def digest(self) -> str:
        """A hash of the matrix."""
        fields = (self.shape, [self.lifting_size], self.rows, self.columns, self.shifts)
        return hashlib.sha256(np.concatenate(fields).astype("<i8").tobytes()).hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParityChecks) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return "<{} x {} matrix {}>".format(*self.lifted_shape, self.digest[:8])


def check_size(label: str, checks: int, bits: int) -> None:
    """Refuse a matrix of this shape if it is past the limits."""
    if checks * bits > MAX_ENTRIES or bits > MAX_COLUMNS:
        raise ValueError(
            f"{label} is too large, at {checks:,} by {bits:,}: the limits are "
            f"{MAX_ENTRIES:,} entries and {MAX_COLUMNS:,} columns"
        )


def _numbers(label: str, matrix: Any) -> Array:
    array = to_array(matrix, label)
    if array.ndim != 2 or array.dtype.kind not in "buif":
        hint = "; for a file, use from_file (or from_alist)" if array.ndim == 0 else ""
        raise TypeError(f"{label} must be a 2-D array of numbers, got {matrix!r:.60}{hint}")
    return array
