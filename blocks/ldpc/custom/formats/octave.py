"""The text that Octave's `save` writes by default."""

import math
import re
from typing import NamedTuple

import numpy as np

from ....core.ports import Array
from .stored import Sparse, Variable, checked_shape, choose
from .text import Line, number_lines, table_of, whole_number

_KEYWORD = re.compile(r"\s*[#%]\s*(name|type|rows|columns|nnz|ndims):\s*(.*)")
_READABLE = re.compile(r"(global )?(sparse )?(bool |float |u?int[0-9]+ )?matrix")


class _Section(NamedTuple):
    """A variable's keywords and lines, the first of which has the number `first`."""

    keywords: dict[str, str]
    lines: list[str]
    first: int

    def numbers(self) -> list[Line]:
        return number_lines(self.lines, self.first)

    def count(self, keyword: str) -> int:
        try:
            return whole_number(self.keywords.get(keyword, ""))
        except ValueError:
            raise ValueError(f'the variable on line {self.first} lacks its "{keyword}"') from None

    def shape(self) -> tuple[int, ...]:
        if "ndims" not in self.keywords:
            return self.count("rows"), self.count("columns")
        at = next((i for i, line in enumerate(self.lines) if re.match(r"\s*[0-9]", line)), 0)
        sizes = number_lines(self.lines[at : at + 1], self.first + at)
        return tuple(sizes[0].values) if sizes else ()


def is_octave(text: str) -> bool:
    """Whether `text` has the two lines that begin one of Octave's variables."""
    return bool(re.search(r"[#%] ?name: .{1,99}\s+[#%] ?type: .{0,30}(matrix|scalar)", text))


def read_octave(lines: list[str], name: str | None) -> Sparse | Array:
    """The variable called `name`, or the only matrix."""
    sections = [each for each in _sections(lines) if "matrix" in each.keywords.get("type", "")]
    variables = [Variable(each.keywords["name"], each.shape()) for each in sections]
    section = sections[choose(variables, name)]
    kind, shape = section.keywords["type"], checked_shape(section.shape())
    if not _READABLE.fullmatch(kind):
        raise ValueError(f"its variable has the type {kind[:40]!r}: save a real, full matrix")
    numbers = section.numbers()
    if "sparse" in kind:
        rows, columns, values = _table(numbers, section.count("nnz"), 3).T
        return Sparse(shape, rows - 1, columns - 1, values)
    if "ndims" in section.keywords:  # the shape, then an entry to a line, column by column
        return _table(numbers[1:], math.prod(shape), 1).reshape(shape, order="F")
    return _table(numbers, *shape)


def _sections(lines: list[str]) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(lines, 1):
        keyword = _KEYWORD.match(line)
        if keyword and keyword[1] == "name":
            sections.append(_Section({}, [], number))
        if sections:
            sections[-1].lines.append(line)
            if keyword:
                sections[-1].keywords[keyword[1]] = keyword[2].rstrip(" \t\xa0,;")
    return sections


def _table(lines: list[Line], height: int, width: int) -> Array:
    if len(lines) != height:
        raise ValueError(f"its header calls for {height} lines of numbers, but it has {len(lines)}")
    return table_of(lines, width) if lines else np.empty((0, width), np.int64)
