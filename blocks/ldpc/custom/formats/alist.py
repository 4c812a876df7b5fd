"""MacKay's alist files of sparse matrices."""

import io
import re
from array import array

import numpy as np

from ....core.ports import Array
from .stored import Sparse
from .text import Line, without_comment

_HEADER = 4  # the numbers of columns and rows, and the largest weight of each
_WORD = re.compile(r"[^\s,\x1a]+")
_INDEX = re.compile(r"[0-9]{1,9}")


def alist_of_text(text: str) -> Sparse:
    """The matrix of a whole alist in any layout, whose lists may or may not be padded with 0."""
    numbers = array("q")
    for number, line in enumerate(io.StringIO(text), start=1):
        for word in _WORD.findall(without_comment(line)):
            if not _INDEX.fullmatch(word):
                raise ValueError(f"line {number} has {word[:20]!r} in place of a count or an index")
            numbers.append(int(word))
        if len(numbers) > 1 and max(numbers[:2]) < 2:  # as in a table of zeros and ones
            raise ValueError(f"it gives {numbers[0]} columns and {numbers[1]} rows")
    return _weighted(np.array(numbers, np.int64))


def alist_of_lines(lines: list[Line]) -> Sparse:
    """The matrix of a whole alist, or of one with only its column lists, one to a line."""
    if negative := next((line for line in lines if min(line.values) < 0), None):
        raise ValueError(f"line {negative.number} has a negative number")
    if len(lines) == lines[0].values[0] + 2 > 2 and len(lines[1].values) == 2:
        return _column_lists(lines)
    return _weighted(np.concatenate([line.values for line in lines]), rows_optional=True)


def _weighted(numbers: Array, rows_optional: bool = False) -> Sparse:
    if len(numbers) < _HEADER or len(numbers) < _HEADER + numbers[0] + numbers[1]:
        raise ValueError("it ends before the weights of all columns and rows are given")
    column_count, row_count = map(int, numbers[:2])
    _, column_weights, row_weights, lists = np.split(
        numbers, np.cumsum([_HEADER, column_count, row_count])
    )
    ones, indices = sum(column_weights.tolist()), lists[lists > 0] - 1
    if (by_rows := sum(row_weights.tolist())) != ones:
        raise ValueError(f"its column weights add up to {ones}, but its row weights to {by_rows}")
    if len(indices) != 2 * ones and not (rows_optional and len(indices) == ones):
        raise ValueError(
            f"its weights call for {2 * ones} indices, counted from 1, but it has {len(indices)}"
        )
    if not ones:
        raise ValueError("it has no parity checks")
    columns, rows = _entries("column", column_weights, indices[:ones], row_count)
    matrix = Sparse((row_count, column_count), rows, columns, np.ones(ones, np.int8))
    if len(indices) > ones:
        _check_row_lists(matrix, *_entries("row", row_weights, indices[ones:], column_count))
    elif not np.array_equal(np.bincount(rows, minlength=row_count), row_weights):
        raise ValueError("its column lists disagree with its row weights")
    return matrix


def _check_row_lists(matrix: Sparse, rows: Array, columns: Array) -> None:
    width = matrix.shape[1]
    places = matrix.rows * width + matrix.columns, rows * width + columns
    if (unmatched := np.setxor1d(*places, assume_unique=True)).size:
        row, column = divmod(int(unmatched[0]), width)
        raise ValueError(f"the lists of row {row + 1} and column {column + 1} disagree")


def _column_lists(lines: list[Line]) -> Sparse:
    """Without weights or row lists, only the header can show that an index is lost."""
    (column_count, row_count), largest = lines[0].values, lines[1].values
    lists = [[index - 1 for index in line.values if index] for line in lines[2:]]
    weights = np.array([len(each) for each in lists])
    if not 0 < row_count <= weights.sum():
        raise ValueError(f"its lists cannot fill {row_count} rows")
    indices = np.array([index for each in lists for index in each])
    columns, rows = _entries("column", weights, indices, row_count)
    row_weights = np.bincount(rows, minlength=row_count)
    if not row_weights.all():
        raise ValueError(f"no column lists row {row_weights.argmin() + 1}; rows count from 1")
    if [weights.max(), row_weights.max()] != largest:
        raise ValueError(
            f"line {lines[1].number} gives the largest weights as {largest[0]} and {largest[1]}, "
            f"and those of its lists are {weights.max()} and {row_weights.max()}"
        )
    return Sparse((row_count, column_count), rows, columns, np.ones(len(rows), np.int8))


def _entries(what: str, weights: Array, indices: Array, limit: int) -> tuple[Array, Array]:
    """For each of the `indices` in one half of the file, whose list it is in, and itself."""
    owners = np.repeat(np.arange(len(weights), dtype=np.int64), weights)
    if (beyond := np.flatnonzero(indices >= limit)).size:
        at = beyond[0]
        raise ValueError(f"{what} {owners[at] + 1} lists {indices[at] + 1}, which is above {limit}")
    places, counts = np.unique(owners * limit + indices, return_counts=True)
    if (repeated := places[counts > 1]).size:
        owner, index = divmod(int(repeated[0]), limit)
        raise ValueError(f"{what} {owner + 1} lists {index + 1} twice")
    return owners, indices
