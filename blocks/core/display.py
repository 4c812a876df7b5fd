"""Text for people: short reprs and plain tables."""

from collections.abc import Sequence
from typing import Any

import attrs


def short_repr(value: Any) -> str:
    """The call that builds the attrs instance `value`, without parameters left at default."""
    arguments: list[str] = []
    for field in attrs.fields(type(value)):
        given = getattr(value, field.name)
        if not field.init or not field.repr or (field.default is given):
            continue
        if isinstance(given, int | float | str | tuple) and given == field.default:
            continue
        positional = field.default is attrs.NOTHING and not isinstance(given, int | float)
        positional &= not any("=" in text.partition("(")[0] for text in arguments)
        arguments.append(repr(given) if positional else f"{field.alias}={given!r}")
    return f"{type(value).__name__}({', '.join(arguments)})"


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Right-aligned columns under a ruled header.

    >>> print(format_table(["n", "BLER"], [["256", "0.1"]]))
      n  BLER
    ---  ----
    256   0.1
    """
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)
