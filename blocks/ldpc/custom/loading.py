"""From what a file holds to parity checks. Where that is ambiguous, the user must say."""

import warnings
from pathlib import Path

import numpy as np

from ...core.ports import Array
from ...utils.files import FilePath, decode_text
from .formats.alist import alist_of_text
from .formats.detect import read_stored
from .formats.stored import QuasiCyclic, Sparse, check_ones, checked_shape
from .matrix import ParityChecks

_LABEL = "its matrix"


def load_alist(path: FilePath, transposed: bool | None) -> ParityChecks:
    """The checks in a whole alist file."""
    text = decode_text(Path(path).read_bytes())
    try:
        matrix = alist_of_text(text)
    except ValueError as error:
        raise ValueError(f"{path} is not a valid alist file: {error}") from None
    return _oriented(str(path), matrix, transposed)


def load_checks(
    path: FilePath, lifting_size: int | None, variable: str | None, transposed: bool | None
) -> tuple[ParityChecks, list[int]]:
    """The checks in a file of any form, and the positions that it marks as punctured."""
    stored = read_stored(path, variable)
    if isinstance(stored, QuasiCyclic):
        return _quasi_cyclic(stored, lifting_size, transposed)
    if not isinstance(stored, Sparse):
        checked_shape(stored.shape)
        if stored.dtype.kind not in "biuf":
            raise ValueError("it holds text, not numbers")
        if np.count_nonzero(stored) != np.count_nonzero(stored == 1):
            return _bare_shifts(path, stored, lifting_size, transposed), []
        stored = _sparse_of(stored)
    ones = _ones(stored)
    if lifting_size is not None:
        raise ValueError(
            "it holds a matrix of zeros and ones, not shifts: leave out lifting_size. For shifts "
            "that are all 0 or 1, use from_base_matrix, or shifts in a scenario"
        )
    return _oriented(_LABEL, ones, transposed), []


def _sparse_of(dense: Array) -> Sparse:
    check_ones(int(np.count_nonzero(dense)))
    rows, columns = np.nonzero(dense)
    return Sparse(dense.shape, rows, columns, dense[rows, columns])


def _ones(matrix: Sparse) -> Sparse:
    """`matrix` without its stored zeros, if the rest are ones in distinct places inside it."""
    height, width = checked_shape(matrix.shape)
    rows, columns = matrix.rows.astype(np.int64), matrix.columns.astype(np.int64)
    _refuse_entries(
        matrix,
        (rows < 0) | (rows >= height) | (columns < 0) | (columns >= width),
        f"outside its {height} by {width} matrix",
    )
    is_one = matrix.values == 1
    _refuse_entries(matrix, ~is_one & (matrix.values != 0), "but only 0 and 1 may stand there")
    _, where, counts = np.unique(rows * width + columns, return_inverse=True, return_counts=True)
    _refuse_entries(matrix, counts[where] > 1, "and a second entry in that place")
    return Sparse(matrix.shape, rows[is_one], columns[is_one], matrix.values[is_one])


def _refuse_entries(matrix: Sparse, wrong: Array, why: str) -> None:
    if wrong.any():
        at = wrong.argmax()
        raise ValueError(
            f"it has {matrix.values[at]} in row {int(matrix.rows[at]) + 1}, column "
            f"{int(matrix.columns[at]) + 1} (counted from 1), {why}"
        )


def _oriented(label: str, ones: Sparse, transposed: bool | None) -> ParityChecks:
    _check_orientation(label, ones.shape, transposed)
    if transposed:
        return ParityChecks.of_ones(label, ones.shape[::-1], ones.columns, ones.rows)
    return ParityChecks.of_ones(label, ones.shape, ones.rows, ones.columns)


def _check_orientation(label: str, shape: tuple[int, ...], transposed: bool | None) -> None:
    if transposed is None and shape[0] > shape[1]:
        raise ValueError(
            f"{label} has more checks ({shape[0]}) than bits ({shape[1]}): pass transposed=True "
            "if its rows and columns are swapped, or transposed=False if it has redundant checks"
        )


def _quasi_cyclic(
    table: QuasiCyclic, lifting_size: int | None, transposed: bool | None
) -> tuple[ParityChecks, list[int]]:
    size = table.lifting_size
    if lifting_size not in (None, size):
        raise ValueError(f"it gives the lifting size {size}, but lifting_size is {lifting_size}")
    if transposed and table.punctured_blocks:
        raise ValueError("it marks punctured columns, so it cannot be transposed")
    checks = _lifted(table.shifts, size, transposed)
    return checks, [block * size + bit for block in table.punctured_blocks for bit in range(size)]


def _bare_shifts(
    path: FilePath, shifts: Array, lifting_size: int | None, transposed: bool | None
) -> ParityChecks:
    if lifting_size is None:
        row, column = np.unravel_index(((shifts != 0) & (shifts != 1)).argmax(), shifts.shape)
        raise ValueError(
            f"it has {shifts[row, column]:g} in row {row + 1}, column {column + 1} (counted from "
            "1), where 0 or 1 is expected. If it is a table of shifts, give lifting_size"
            + ("; a dash counts as -1" if shifts[row, column] == -1 else "")
        )
    checks = _lifted(shifts, lifting_size, transposed)
    if shifts.max() >= lifting_size:
        warnings.warn(
            f"{path} has shifts up to {shifts.max():g}, which are taken modulo the lifting_size "
            f"{lifting_size}. That is the rule of 5G NR; WiMAX, for one, scales most of its shifts",
            stacklevel=4,
        )
    return checks


def _lifted(shifts: Array, size: int, transposed: bool | None) -> ParityChecks:
    shape = checked_shape([count * size for count in shifts.shape])
    _check_orientation(_LABEL, shape, transposed)
    check_ones(int(np.count_nonzero(shifts >= 0)) * size)
    table = (shifts.T if transposed else shifts).astype(np.float64)
    return ParityChecks.of_base_matrix(_LABEL, table, size)
