"""Text tables: zeros and ones, bare shifts, and AFF3CT's .qc files."""

import re

import numpy as np

from ....core.ports import Array
from .stored import QuasiCyclic
from .text import Line, table_of, without_comment

_SHORTEST_COUNT = 3  # 0, 1 is too likely to be data


def spread_digits(lines: list[str]) -> list[str]:
    """`lines`, with spaces put in if its rows are all written as 0110."""
    rows = [without_comment(line).strip() for line in lines]
    if all(re.fullmatch("[01]*", row) for row in rows):
        return [" ".join(row) for row in rows]
    return lines


def read_table(lines: list[Line]) -> QuasiCyclic | Array:
    """The table on `lines`, with what a first line of columns, rows and lifting size says."""
    head, *body = lines
    if len(head.values) == 3 and body:
        fits = head.values[0] == len(body[0].values) and len(body) - head.values[1] in (0, 1)
        if fits or len(body[0].values) != 3:
            return _quasi_cyclic(head, body)
    if body and _counts(head.values):
        return _under_heading(head, table_of(body))
    table = table_of(lines)
    if _counts(table[:, 0].tolist()):
        raise _labels_error("column")
    return table


def _quasi_cyclic(head: Line, body: list[Line]) -> QuasiCyclic:
    columns, rows, lifting_size = head.values
    if min(head.values) < 1 or len(body[0].values) != columns or len(body) - rows not in (0, 1):
        raise ValueError(
            f"line {head.number} gives {columns} columns, {rows} rows and the lifting size "
            f"{lifting_size}, but {len(body)} rows follow, the first with "
            f"{len(body[0].values)} numbers"
        )
    table = table_of(body)
    sent = table[rows:].ravel()
    if not np.isin(sent, (0, 1)).all():
        raise ValueError(
            f"line {body[-1].number} follows the {rows} rows of shifts, so it must hold 1 for "
            "each column that is sent and 0 for each that is punctured"
        )
    return QuasiCyclic(table[:rows], lifting_size, tuple(np.flatnonzero(sent == 0).tolist()))


def _under_heading(head: Line, table: Array) -> Array:
    """Zeros and ones below numbered columns, and perhaps beside numbered rows, as pandas writes."""
    labels = table[:, 0].tolist()
    if table.shape[1] == len(head.values) + 1 and _counts(labels, shortest=1):
        table = table[:, 1:]
    if table.shape[1] != len(head.values) or not np.isin(table, (0, 1)).all():
        raise _labels_error("row")
    return table


def _counts(values: list[int], shortest: int = _SHORTEST_COUNT) -> bool:
    """Whether `values` count up from 0 or 1, as labels do."""
    counted = list(range(values[0], values[0] + len(values)))
    return len(values) >= shortest and values[0] in (0, 1) and values == counted


def _labels_error(what: str) -> ValueError:
    return ValueError(
        f"its first {what} counts up, as labels do: delete it, or if it holds shifts, begin the "
        "file with a line of three numbers: the columns, the rows and the lifting size"
    )
