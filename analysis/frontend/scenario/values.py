"""Turns a scenario file's values into the types that parameters are declared to have."""

import re
import types
import typing
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

from ....blocks.core.errors import suggestion
from .settings import Settings, fold_name
from .source import WrittenFloat, comma_advice

if TYPE_CHECKING:
    from cattrs import Converter

MAX_RANGE_LENGTH = 10_000
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE_KEYS = ("start", "stop", "step")

Hook = Callable[[Any, Any], Any]


class Decibels(tuple[float, ...]):
    """Declares a parameter that is one number, a list of them or a range."""


class BadValueError(ValueError):
    """A value does not suit its parameter. The message follows the key, as in "must be a list"."""


def new_converter() -> "Converter":
    """A converter for numbers, flags, names and lists. Other values pass as plain Python."""
    import cattrs  # slow to import

    converter = cattrs.Converter(detailed_validation=False)

    def items(value: Any, declared: Any) -> Any:
        if is_range(value):
            value = expand_range(value)
        if not isinstance(value, list):
            raise BadValueError(f"must be a list in [brackets], got {value!r:.60}")
        first, *others = typing.get_args(declared) or [Any]
        # Items are converted for list[T] and tuple[T, ...], but not for a tuple of fixed length.
        item_type = first if others in ([], [...]) else Any
        converted = [converter.structure(item, item_type) for item in value]
        return converted if typing.get_origin(declared) is list else tuple(converted)

    def first_that_fits(value: Any, declared: Any) -> Any:
        members = [member for member in typing.get_args(declared) if member is not types.NoneType]
        if len(members) == 1:
            return converter.structure(value, members[0])
        for member in members:
            with suppress(BadValueError):
                return converter.structure(value, member)
        return plain(value)  # for the class's own check to judge

    hooks: dict[Any, Hook] = {
        **dict.fromkeys((tuple, list, Sequence), items),
        **dict.fromkeys((typing.Union, types.UnionType), first_that_fits),
        Literal: lambda value, declared: _choice(value, typing.get_args(declared)),
    }
    converter.register_structure_hook_func(lambda declared: True, lambda value, _: plain(value))
    converter.register_structure_hook_factory(
        lambda declared: typing.get_origin(declared) in hooks,
        lambda declared: hooks[typing.get_origin(declared)],
    )
    converter.register_structure_hook(Decibels, lambda value, _: _decibels(value))
    converter.register_structure_hook(int, lambda value, _: to_whole(value))
    converter.register_structure_hook(float, lambda value, _: to_number(value))
    converter.register_structure_hook(bool, lambda value, _: _of_type(value, bool, "true or false"))
    converter.register_structure_hook(str, lambda value, _: _of_type(value, str, "text in quotes"))
    return converter


def to_number(value: Any) -> float:
    """A number, which may be written as a fraction.

    >>> to_number("308/1024"), to_number(2)
    (0.30078125, 2.0)
    """
    if isinstance(value, int | float) and not isinstance(value, bool) and not abs(value) > 1e300:
        return float(value)
    text = value.strip().replace("\u2212", "-") if isinstance(value, str) else ""
    if comma := re.search(r"-?(?<!\d)\d+(,\d+)+", text):
        raise BadValueError(f"= {comma_advice(comma[0])}")
    fraction = re.fullmatch(rf"({_NUMBER})(?:\s*/\s*({_NUMBER}))?", text)
    if fraction is None or not float(fraction[2] or 1):
        raise BadValueError(f"must be a finite number or a fraction, got {value!r:.60}")
    return float(fraction[1]) / float(fraction[2] or 1)


def to_whole(value: Any) -> int:
    """A whole number, which may be written as 1e6."""
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    text = value.text if isinstance(value, WrittenFloat) else str(value)
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise BadValueError(
            f"= {text} may have a point as thousands separator: write {text.replace('.', '')}"
        )
    is_numeral = isinstance(value, float) or (isinstance(value, str) and re.search(r"\d", value))
    if not is_numeral or not (number := to_number(value)).is_integer() or abs(number) > 2**53:
        raise BadValueError(f"must be a whole number, got {value!r:.60}")
    return int(number)


def is_range(value: Any) -> bool:
    """Whether `value` is a table such as { start = 0, stop = 2, step = 0.5 }."""
    return isinstance(value, Settings) and any(name in value for name in _RANGE_KEYS)


def expand_range(settings: Settings) -> list[Any]:
    """The values from start to stop, which is included. The step is 1 unless given.

    >>> expand_range(Settings(start=0, stop=0.3, step=0.1))
    [0.0, 0.1, 0.2, 0.3]
    """
    settings.refuse_unknown(_RANGE_KEYS)
    if "start" not in settings or "stop" not in settings:
        raise BadValueError("needs both a start and a stop")
    given = [settings.get(name, 1) for name in _RANGE_KEYS]
    start, stop, step = map(to_number, given)
    steps = (stop - start) / step + 1e-9 if step else -1
    if not steps >= 0:
        raise BadValueError(f"cannot get from {start:g} to {stop:g} in steps of {step:g}")
    if steps >= MAX_RANGE_LENGTH:
        raise BadValueError(f"has {steps + 1:,.0f} values; the limit is {MAX_RANGE_LENGTH:,}")
    values = [round(start + index * step, 12) + 0.0 for index in range(int(steps) + 1)]
    return list(map(int, values)) if all(isinstance(value, int) for value in given) else values


def plain(value: Any) -> Any:
    """`value` in Python's own types, without its place in the file."""
    if isinstance(value, Settings):
        return {table_key.spelling: plain(value[table_key]) for table_key in map(value.key, value)}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return float(value) if isinstance(value, float) else value


def _decibels(value: Any) -> tuple[float, ...]:
    if isinstance(value, Settings):
        value = expand_range(value)
    return tuple(map(to_number, value if isinstance(value, list) else [value]))


def _choice(value: Any, choices: Sequence[Any]) -> Any:
    for choice in choices:
        if fold_name(str(value)) == fold_name(str(choice)):
            return choice
    raise BadValueError(f"cannot be {value!r:.60}; {suggestion(str(value), map(str, choices))}")


def _of_type(value: Any, needed: type, description: str) -> Any:
    if not isinstance(value, needed):
        raise BadValueError(f"must be {description}, got {value!r:.60}")
    return value
