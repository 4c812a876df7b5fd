"""Short reprs for blocks and codes."""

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
