"""MacKay's alist files of sparse matrices."""

import re
from pathlib import Path

import numpy as np

from ...core.ports import Array
from ...files import FilePath, decode_text
from .matrix import ParityChecks

_HEADER = 4  # the numbers of columns and rows, and the largest weight of each


def read_alist(path: FilePath, transposed: bool | None) -> ParityChecks:
    """The matrix in an alist file, whose lists may or may not be padded with zeros."""
    text = decode_text(Path(path).read_bytes())
    try:
        shape, rows, columns = _places(_numbers(text))
    except ValueError as error:
        raise ValueError(f"{path} is not a valid alist file: {error}") from None
    if transposed is None and shape[0] > shape[1]:
        raise ValueError(
            f"{path} has more checks ({shape[0]}) than bits ({shape[1]}): pass transposed=True "
            "if it lists its rows first, or transposed=False if it has redundant checks"
        )
    if transposed:
        return ParityChecks.of_ones(str(path), (shape[1], shape[0]), columns, rows)
    return ParityChecks.of_ones(str(path), shape, rows, columns)


def _numbers(text: str) -> Array:
    numbers = []
    for number, line in enumerate(text.split("\n"), start=1):
        for word in re.findall(r"[^\s,\x1a]+", re.split("[#%]", line)[0]):
            if not re.fullmatch(r"[0-9]{1,9}", word):
                raise ValueError(f"line {number} has {word[:20]!r} in place of a count or an index")
            numbers.append(int(word))
    return np.array(numbers, np.int64)


def _places(numbers: Array) -> tuple[tuple[int, int], Array, Array]:
    """The shape, and the rows and columns of the ones."""
    if len(numbers) < _HEADER or len(numbers) < _HEADER + numbers[0] + numbers[1]:
        raise ValueError("it ends before the weights of all columns and rows are given")
    column_count, row_count = map(int, numbers[:2])
    _, column_weights, row_weights, lists = np.split(
        numbers, np.cumsum([_HEADER, column_count, row_count])
    )
    ones, indices = int(column_weights.sum()), lists[lists > 0] - 1
    if row_weights.sum() != ones:
        raise ValueError(
            f"its column weights add up to {ones}, but its row weights to {row_weights.sum()}"
        )
    if len(indices) != 2 * ones:
        raise ValueError(
            f"its weights call for {2 * ones} indices, counted from 1, but it has {len(indices)}"
        )
    columns, rows = _entries("column", column_weights, indices[:ones], row_count)
    rows_again, columns_again = _entries("row", row_weights, indices[ones:], column_count)
    unmatched = np.setxor1d(
        rows * column_count + columns, rows_again * column_count + columns_again
    )
    if unmatched.size:
        row, column = divmod(int(unmatched[0]), column_count)
        raise ValueError(f"the lists of row {row + 1} and column {column + 1} disagree")
    return (row_count, column_count), rows, columns


def _entries(what: str, weights: Array, indices: Array, limit: int) -> tuple[Array, Array]:
    """For each of the `indices` in one half of the file, whose list it is in, and itself."""
    owners = np.repeat(np.arange(len(weights)), weights)
    if (beyond := np.flatnonzero(indices >= limit)).size:
        at = beyond[0]
        raise ValueError(f"{what} {owners[at] + 1} lists {indices[at] + 1}, which is above {limit}")
    places, counts = np.unique(owners * limit + indices, return_counts=True)
    if (repeated := places[counts > 1]).size:
        owner, index = divmod(int(repeated[0]), limit)
        raise ValueError(f"{what} {owner + 1} lists {index + 1} twice")
    return owners, indices
