"""Results as one row for each point: for CSV files, pandas and MATLAB."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ...blocks.core.ports import Array
from ...blocks.utils.extras import import_extra
from ...blocks.utils.files import FilePath, replacing
from .counts import RoundCounts
from .curve import Curve, has_slots, most_rounds, user_columns
from .metrics import DELIVERY_QUANTILES, METRICS, WITH_INTERVALS
from .point import Point

Row = dict[str, Any]

_COLUMNS = [name for name in METRICS if not METRICS[name].needs_slots]
_COLUMNS.remove("bler_interval")  # it takes two columns
# Programs may read release 0.1's columns by their place, so all newer ones come after the rounds.
_FIRST_COLUMNS = _COLUMNS[: _COLUMNS.index("stop_reason") + 1]
_MATLAB_NAME_LENGTH = 63
_MATLAB_KEYWORDS = (
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for"),
    *("function", "global", "if", "otherwise", "parfor", "persistent", "return", "spmd"),
    *("switch", "try", "while"),
)


def to_rows(variants: Sequence[Curve]) -> list[Row]:
    """A row for each point of the variants of one campaign. An unknown value is None."""
    rounds = max(map(most_rounds, variants))
    compared = dict.fromkeys(name for results in variants for name in results.compared)
    beside_slots = any(map(has_slots, variants))
    return [
        ({"variant": results.label} if results.label else {})
        | _first_columns(point, rounds)
        | {**compared, **results.compared}
        | _later_columns(point, rounds)
        | (_slot_columns(point) if point.has_slots else {})
        | user_columns(point, beside_slots)
        | ({"warnings": "; ".join(results.warnings)} if results.warnings else {})
        for results in variants
        for point in results.points
    ]


def to_dataframe(rows: Sequence[Row]) -> Any:
    """The rows as a pandas DataFrame, with NaN for an unknown value."""
    pandas = import_extra("pandas", "pandas", "Results.to_dataframe")
    return pandas.DataFrame(_columns(rows))


def write_mat(path: FilePath, about: Mapping[str, Any], rows: Sequence[Row]) -> None:
    """Store the values in `about`, and a variable for each column of `rows`."""
    from scipy.io import savemat  # slow to import

    columns, variables = _columns(rows), dict(about)
    names = np.empty((len(columns), 2), object)
    variables["column_names"] = names
    for index, (column, values) in enumerate(columns.items()):
        name = _matlab_name(column, taken=variables)
        names[index], variables[name] = (name, column), _matlab_column(values)
    with replacing(path) as file:
        savemat(file, variables, oned_as="column")


def _first_columns(point: Point, rounds: int) -> Row:
    row = {name: getattr(point, name) for name in _FIRST_COLUMNS}
    row |= _interval_columns("bler", point.bler_interval)
    for index in range(rounds):
        for name in attrs.fields_dict(RoundCounts):
            count = getattr(point.rounds[index], name) if index < len(point.rounds) else None
            row[f"round{index + 1}_{name}"] = count
    return row


def _later_columns(point: Point, rounds: int) -> Row:
    names = ("k", "n", "rtt", "time_unit", *_COLUMNS[len(_FIRST_COLUMNS) :])
    row = {name: getattr(point, name) for name in names}
    for name, quantile in DELIVERY_QUANTILES.items():
        row |= _interval_columns(name, point.delivery_interval(quantile))
    for count in range(1, rounds + 1):
        name = f"bler_after_{count}"
        row |= {
            name: point.bler_after(count),
            **_interval_columns(name, point.bler_interval_after(count)),
        }
    return row


def _slot_columns(point: Point) -> Row:
    """The metrics that only a SlotController has, and the intervals that only its runs give."""
    row = {name: getattr(point, name) for name in METRICS if METRICS[name].needs_slots}
    shares = row.pop("mcs_shares")
    for name in WITH_INTERVALS:
        if METRICS[name].ratio or METRICS[name].needs_slots:
            row |= _interval_columns(name, point.interval(name) or (None, None))
    return row | {f"mcs_share_{index}": share for index, share in enumerate(shares)}


def _interval_columns(name: str, interval: tuple[float | None, float | None]) -> Row:
    return {f"{name}_low": interval[0], f"{name}_high": interval[1]}


def _columns(rows: Sequence[Row]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {n: [math.nan if row.get(n) is None else row[n] for row in rows] for n in names}


def _matlab_column(values: list[Any]) -> Array:
    """A cell array if there is any text. Numbers are doubles, as MATLAB rounds integer results."""
    has_text = any(isinstance(value, str) for value in values)
    cells = [value if isinstance(value, str) else float(value) for value in values]
    return np.array(cells, object if has_text else np.float64)


def _matlab_name(column: str, taken: Collection[str]) -> str:
    """A valid name for a variable, unlike all that are `taken`."""
    stem = re.sub(r"[^A-Za-z0-9]", "_", column)
    stem = stem if stem[0].isalpha() and stem not in _MATLAB_KEYWORDS else f"x{stem}"
    name, number = stem[:_MATLAB_NAME_LENGTH], 1
    while name in taken:
        number += 1
        name = f"{stem[: _MATLAB_NAME_LENGTH - len(str(number)) - 1]}_{number}"
    return name
