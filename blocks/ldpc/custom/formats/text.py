"""Lines of whole numbers, however they are separated and spelled."""

import functools
import re
from typing import NamedTuple

import numpy as np

from ....core.ports import Array

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_TRUTHS = {"false": 0, "true": 1}
_DASHES = frozenset("-\u2013\u2014\u2212")
_NO_VALUE = ("nan", "inf", "na", "null", "none")
_DECIMAL_COMMA = re.compile(r"\S+,0+(?:[eE][-+]?[0-9]+)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/[AD]|NV|[A-Z][A-Z/0]+[!?])(?![A-Za-z])|#{3,}[,;\t]-?[0-9]")
_PADDING = " \t\xa0\x1a\ufeff\"'"
_LARGEST = 2**53


class Line(NamedTuple):
    """The `values` on line `number`, and the places of any `empty_cells` before the last."""

    number: int
    values: list[int]
    empty_cells: tuple[int, ...]


def without_comment(line: str) -> str:
    """`line` up to any # or %."""
    return line.partition("#")[0].partition("%")[0]


def number_lines(lines: list[str], first_number: int = 1, *, dashes: bool = False) -> list[Line]:
    """Those of `lines` that hold numbers. Titles and headings above them are left out.

    With `dashes`, a lone dash counts as -1, as in the standards' tables of shifts.
    """
    found: list[Line] = []
    for number, line in enumerate(lines, first_number):
        content = without_comment(line)
        if error_cell := _SPREADSHEET_ERROR.match(line, len(content)):  # it looks like a comment
            raise ValueError(f"line {number} has {error_cell[0][:20]!r} in place of a number")
        if not content.strip(_PADDING) or (not found and _is_title(content)):
            continue
        cells = _cells(content)
        try:
            values = _values([cell for cell in cells if cell], dashes)
        except ValueError as error:
            raise ValueError(f"line {number} {error}") from None
        if values:
            found.append(Line(number, values, tuple(i for i, c in enumerate(cells) if not c)))
    return found


def table_of(lines: list[Line], width: int | None = None) -> Array:
    """The array of `lines`, which must each have `width` numbers, or as many as the first."""
    width = len(lines[0].values) if width is None else width
    for line in lines:
        # An empty cell may stand for 0 or for -1, and skipping it would shift the later ones.
        if line.empty_cells != lines[0].empty_cells:
            raise ValueError(
                f"lines {lines[0].number} and {line.number} differ in their empty cells: write 0 "
                "in each, or -1 in a table of shifts"
            )
        if len(line.values) != width:
            raise ValueError(
                f"line {line.number} has {len(line.values)} numbers, where {width} are expected"
            )
    return np.array([line.values for line in lines], np.int64).reshape(len(lines), width)


@functools.lru_cache(maxsize=1024)
def whole_number(cell: str) -> int:
    """The value of a cell such as 1, -1.0, 1.000e+00 or TRUE."""
    word = cell.lower().replace("\u2212", "-")
    if word in _TRUTHS:
        return _TRUTHS[word]
    if not _NUMBER.fullmatch(word) or not float(word).is_integer() or abs(float(word)) > _LARGEST:
        raise ValueError(f"has {cell[:20]!r} in place of a whole number")
    return int(float(word))


def _values(cells: list[str], dashes: bool) -> list[int]:
    if not dashes or _DASHES.isdisjoint(cells):
        return [whole_number(cell) for cell in cells]
    if _DASHES.issuperset(cells):
        raise ValueError("has only dashes: delete it, or write -1 if it is a row of zero blocks")
    return [-1 if cell in _DASHES else whole_number(cell) for cell in cells]


def _is_title(line: str) -> bool:
    """Whether a line begins with a word and is half words, unlike a row with a typing error."""
    words = re.findall(r"[^\s,;|\"']+", line.lower())
    is_text = [
        any(map(str.isalpha, word))
        and not (_NUMBER.fullmatch(word.lstrip("\u2212")) or word in (*_TRUTHS, *_NO_VALUE))
        for word in words
    ]
    return bool(words) and is_text[0] and 2 * sum(is_text) >= len(words)


def _cells(line: str) -> list[str]:
    """A line has one kind of separator, so that "1 0; 0 1" cannot pass for a single row."""
    line = line.rstrip(_PADDING + ",;|")
    if separator := next((mark for mark in ";|" if mark in line), None):
        cells = line.split(separator)
    elif "," in line and not _has_decimal_commas(line):
        return [cell.strip(_PADDING) for cell in line.split(",")]
    else:
        cells = [word for cell in line.split("\t") for word in cell.split() or [""]]
    return [cell.strip(_PADDING).replace(",", ".") for cell in cells]


def _has_decimal_commas(line: str) -> bool:
    words = line.split()
    return len(words) > 1 and all(
        word.count(",") == 1 and _DECIMAL_COMMA.fullmatch(word.strip(_PADDING)) for word in words
    )
