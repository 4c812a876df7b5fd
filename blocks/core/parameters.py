"""Checks for constructor parameters, whose errors name the class and the parameter."""

import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np

Check = Callable[[str, Any], Any]
"""Takes a parameter's label and value; returns the value in its plain Python type."""

ADVISORY = {"advisory": True}
"""The metadata of a field that serves only warnings, and so has no bearing on any count."""


def parameter(check: Check, **options: Any) -> Any:
    """An attrs field that passes through `check`. A default of None makes None valid too."""
    may_be_none = options.get("default", attrs.NOTHING) is None

    def normalise(owner: object, field: Any, value: Any) -> None:
        if value is not None or not may_be_none:
            checked = check(f"{type(owner).__name__}: {field.alias}", value)
            object.__setattr__(owner, field.name, checked)

    return attrs.field(validator=normalise, **options)


def whole(low: int, high: float = math.inf) -> Check:
    """An integer from `low` to `high`, which may be written as a float such as 552.0 or 1e6."""

    def check(label: str, value: Any) -> int:
        if type(value) is int and low <= value <= high:
            return value
        is_round = isinstance(value, float | np.floating) and float(value).is_integer()
        if isinstance(value, bool) or not (is_round or isinstance(value, int | Integral)):
            raise TypeError(f"{label} must be a whole number, got {value!r}")
        if not low <= int(value) <= high:
            allowed = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
            raise ValueError(f"{label} must be {allowed}, got {value}")
        return int(value)

    return check


def number(low: float, high: float) -> Check:
    """A real number from `low` to `high`."""

    def check(label: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{label} must be a number, got {value!r}")
        if not low <= float(value) <= high:
            raise ValueError(f"{label} must be from {low:g} to {high:g}, got {value}")
        return float(value)

    return check


def one_of(choices: Collection[Any]) -> Check:
    """One of a few values."""

    def check(label: str, value: Any) -> Any:
        for choice in choices:
            if np.isscalar(value) and not isinstance(value, bool) and value == choice:
                return choice
        raise ValueError(f"{label} must be one of {', '.join(map(repr, choices))}, got {value!r}")

    return check


def flag(label: str, value: Any) -> bool:
    """True or False, and nothing that merely counts as one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{label} must be True or False, got {value!r}")
    return bool(value)


def instance(*classes: type) -> Check:
    """An instance of one of `classes`."""

    def check(label: str, value: Any) -> Any:
        if not isinstance(value, classes):
            needed = " or ".join(cls.__name__ for cls in classes)
            got = f"the class {value.__name__} itself" if isinstance(value, type) else repr(value)
            if isinstance(value, type) and issubclass(value, classes):
                got += f": the brackets are missing, as in {value.__name__}()"
            raise TypeError(f"{label} must be an instance of {needed}, got {got}")
        return value

    return check


def sequence(check_item: Check, may_be_empty: bool = False) -> Check:
    """Values that each pass `check_item`, as a tuple."""

    def check(label: str, value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple | range) and np.ndim(value) != 1:
            raise TypeError(f"{label} must be a list or a tuple, got {value!r}")
        if len(value) == 0 and not may_be_empty:
            raise ValueError(f"{label} must not be empty")
        return tuple(check_item(f"{label}[{index}]", item) for index, item in enumerate(value))

    return check


def optional(check: Check) -> Check:
    """None, or a value that passes `check`."""
    return lambda label, value: None if value is None else check(label, value)


MAX_DECIBELS = 200.0
decibels = number(-MAX_DECIBELS, MAX_DECIBELS)
