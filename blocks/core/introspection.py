"""Reading an object's parameters back from it, to show it, search it or build it anew."""

import functools
import hashlib
import inspect
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import attrs
import numpy as np

_Result = TypeVar("_Result")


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
        shown = field.repr(given) if callable(field.repr) else repr(given)
        arguments.append(shown if positional else f"{field.alias}={shown}")
    return f"{type(value).__name__}({', '.join(arguments)})"


def counted(noun: str) -> Callable[[Any], str]:
    """A field's `repr` for a long tuple, such as "<1024 inputs>"."""
    return lambda values: f"<{len(values)} {noun}>" if values else repr(values)


def attributes_of(value: Any) -> dict[str, Any]:
    """What is in an object's dictionary, less what it has only cached there."""
    return {
        name: attribute
        for name, attribute in getattr(value, "__dict__", {}).items()
        if not isinstance(getattr(type(value), name, None), functools.cached_property)
    }


def parameters_of(value: Any) -> dict[Any, Any]:
    """What a list, a dictionary, an attrs instance, a block or a code holds, by index or name."""
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    if isinstance(value, dict):
        return value
    if attrs.has(type(value)):
        return {f.alias: getattr(value, f.name) for f in attrs.fields(type(value)) if f.init}
    return attributes_of(value) if isinstance(value, Configured) else {}


def json_parameters(value: Any) -> dict[str, Any]:
    """Those of an object's public parameters that JSON can hold, as a file would give them."""
    held = {}
    for name, parameter in parameters_of(value).items():
        with suppress(TypeError, ValueError):
            if not name.startswith("_"):
                held[name] = json.loads(json.dumps(parameter, allow_nan=False, default=_as_json))
    return held


def _as_json(value: Any) -> Any:
    """A NumPy number as itself, and an array as a digest of its values."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        is_numeric = value.dtype.kind in "biufc"  # printing millions of numbers would take seconds
        data = value.astype("<c16").tobytes() if is_numeric else repr(value.tolist()).encode()
        return hashlib.sha256(repr(value.shape).encode() + data).hexdigest()[:16]
    raise TypeError(f"JSON cannot hold {type(value).__name__}")


def replace_parameters(value: Any, change: Callable[[Any], Any]) -> Any:
    """`value` built anew from `change(x)` for each parameter x, or itself if none changes."""
    old = parameters_of(value)
    new = {name: change(held) for name, held in old.items()}
    if not (changed := {name for name in old if new[name] is not old[name]}):
        return value
    if isinstance(value, dict):
        return new
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(new.values())
    names = inspect.signature(type(value)).parameters.keys()
    if not names <= new.keys() or names.isdisjoint(changed):
        raise TypeError(
            f"Cannot build {type(value).__name__} again with another code or block in it: it "
            "must take that in its constructor, and keep each parameter under its own name"
        )
    return type(value)(**{name: new[name] for name in names})


def cache_by_identity(function: Callable[..., _Result], maxsize: int) -> Callable[..., _Result]:
    """`lru_cache`, with the first argument told apart by its identity and not by equality."""

    @functools.lru_cache(maxsize)
    def slot(identity: int, *arguments: Any) -> list[Any]:
        return []

    def cached(owner: Any, *arguments: Any) -> _Result:
        if not (held := slot(id(owner), *arguments)):
            held[:] = function(owner, *arguments), owner  # kept, so that no other gets its id
        return held[0]  # type: ignore[no-any-return]

    return cached


class Configured:
    """The base of blocks and codes: objects whose attributes count as their parameters."""

    def link_warnings(self) -> Sequence[str]:
        """The text of each LinkWarning that was given on building it, for results to keep."""
        return ()

    def slips(self) -> Sequence[str]:
        """The older name of `link_warnings`. Controllers call it, so either may be overridden."""
        return self.link_warnings()

    def __repr__(self) -> str:
        return short_repr(self) if attrs.has(type(self)) else f"{type(self).__name__}()"
