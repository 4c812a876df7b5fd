"""Matrix Market files.

scipy's parser cuts 1.5 down to 1, skips surplus numbers and can crash on a damaged file. It is
therefore given a copy whose numbers have been checked, and written out plainly.
"""

import io
import re

from ....core.ports import Array
from .stored import Sparse, check_ones, checked_shape, library_reading
from .text import Line, number_lines, table_of

_BANNER = re.compile(r"%+ ?MatrixMarket[ \t\xa0,;]+matrix.*", re.IGNORECASE)
_KINDS = re.compile(
    r"(coordinate (integer|real|double|pattern)|array (integer|real|double)) (general|symmetric)"
)


def is_matrix_market(text: str) -> bool:
    """Whether `text` has the form's banner."""
    return bool(_BANNER.search(text, endpos=1000))


def read_matrix_market(lines: list[str]) -> Sparse | Array:
    """The matrix, in either the coordinate or the array form."""
    from scipy.io import mmread  # slow to import

    form, field, symmetry = _kind(lines)
    if not (numbers := number_lines(lines)):
        raise ValueError("it ends before its size is given")
    sizes = table_of(numbers[:1], 3 if form == "coordinate" else 2)[0].tolist()
    shape = checked_shape(sizes[:2])
    _check_entries(numbers[1:], sizes, has_values=field != "pattern", symmetry=symmetry)
    banner = f"%%MatrixMarket matrix {form} {field.replace('double', 'real')} {symmetry}\n"
    plain = banner + "".join(" ".join(map(str, line.values)) + "\n" for line in numbers)
    with library_reading("Matrix Market"):
        matrix = mmread(io.BytesIO(plain.encode()))
    return Sparse(shape, matrix.row, matrix.col, matrix.data) if form == "coordinate" else matrix


def _kind(lines: list[str]) -> list[str]:
    banner = next((found[0] for line in lines if (found := _BANNER.search(line))), "")
    words = re.findall(r"[a-z-]+", banner.lower())[2:5]
    if not _KINDS.fullmatch(" ".join(words)):
        raise ValueError(
            f"its Matrix Market kind is {' '.join(words)[:60]!r}, where a general or symmetric "
            "matrix of integer, real or pattern entries is needed"
        )
    return words


def _check_entries(entries: list[Line], sizes: list[int], has_values: bool, symmetry: str) -> None:
    rows, columns, *listed = sizes
    if symmetry == "symmetric" and rows != columns:
        raise ValueError(f"it calls a matrix of {rows} by {columns} symmetric")
    whole = rows * columns if symmetry == "general" else rows * (rows + 1) // 2
    count = listed[0] if listed else whole
    if len(entries) != count:
        raise ValueError(f"its header calls for {count} entries, but it has {len(entries)}")
    check_ones(count)
    table_of(entries, 2 + has_values if listed else 1)
    for number, values, _ in entries if listed else ():
        if not (1 <= values[0] <= rows and 1 <= values[1] <= columns):
            raise ValueError(f"line {number} lies outside rows 1 to {rows}, columns 1 to {columns}")
