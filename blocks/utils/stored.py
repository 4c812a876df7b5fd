"""The one conversion between attrs classes and the JSON values in users' files, done by cattrs.

An instance is stored as an object with a key for each field. Reading is strict, so that a damaged
file is refused instead of misread:

- Nothing is coerced: "3" and 2.5 are no whole numbers, and a string is no list. A field that has
  its own check (`parameter`) is left to it. Elsewhere an int is at least 0 and a float is finite.
- An unknown key is an error, except in a subclass of `Stored`.
- A key may be absent only if its field is keyword-only and has a default. So add a field in that
  way, and the files of earlier releases keep opening.
"""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, get_args, get_origin

import attrs
import numpy as np

from ..core.parameters import Check, flag, instance, number, whole
from .files import damage_text

if TYPE_CHECKING:
    from cattrs import Converter

Reader = Callable[[Any, Any], Any]
"""A structure hook of cattrs: takes a JSON value and the declared type, and gives the value."""


def _finite(label: str, value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{label} must be a finite number, got {value}")
    return number(-1e308, 1e308)(label, value)


_PLAIN_TYPES: dict[type, Check] = {
    bool: flag,
    int: whole(0),
    float: _finite,
    str: instance(str),
}


class Stored:
    """A base for attrs classes whose stored form is more than their fields, or needs a migration.

    They extend these two methods, which are also used where they are nested in another class.
    """

    __slots__ = ()

    def to_dict(self) -> dict[str, Any]:
        """The stored form, as JSON values."""
        stored: dict[str, Any] = _converter().unstructure_attrs_asdict(self)
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_dict`. Other keys are ignored."""
        kind: type = cls
        made: Self = _read(_fields_reader(kind), only_fields(stored, cls), cls, "")
        return made


def to_stored(value: Any) -> Any:
    """`value` as JSON values: attrs instances become objects, and arrays become lists."""
    return _converter().unstructure(value)


def from_stored(stored: Any, declared: Any, place: str = "") -> Any:
    """The inverse of `to_stored` for the type `declared`. An error's path starts with `place`.

    >>> from_stored([1, "2"], tuple[int, ...], "sizes")
    Traceback (most recent call last):
    ValueError: sizes[1]: the value must be a whole number, got '2'
    """
    return _read(_converter().structure, stored, declared, place)


def only_fields(stored: dict[str, Any], cls: type) -> dict[str, Any]:
    """The entries of `stored` that are fields of `cls`."""
    return {name: stored[name] for name in attrs.fields_dict(cls) if name in stored}


def _read(reader: Reader, stored: Any, declared: Any, place: str) -> Any:
    """Call `reader`, and reduce the errors that cattrs gathers to the first, with its path."""
    import cattrs

    try:
        return reader(stored, declared)
    except (cattrs.BaseValidationError, KeyError, TypeError, ValueError) as error:
        first, *_ = cattrs.transform_error(error, place, lambda cause, _: damage_text(cause))
        cause, _, path = first.rpartition(" @ ")
        raise ValueError(f"{path.lstrip('.')}: {cause}" if path else cause) from error


@functools.cache
def _converter() -> "Converter":
    import cattrs  # slow to import

    converter = cattrs.Converter()
    for plain in _PLAIN_TYPES:
        converter.register_structure_hook(plain, lambda v, t: _PLAIN_TYPES[t]("the value", v))
    converter.register_structure_hook_factory(_is_sequence, _sequence_reader)
    converter.register_structure_hook_factory(attrs.has, _fields_reader)
    converter.register_structure_hook(Stored, lambda value, cls: cls.from_dict(_object(value)))
    converter.register_unstructure_hook(Stored, lambda value: value.to_dict())
    converter.register_unstructure_hook_func(_is_array, np.ndarray.tolist)
    return converter


@functools.cache
def _fields_reader(cls: type) -> Reader:
    from cattrs.gen import make_dict_structure_fn, override

    fields = [field for field in attrs.fields(cls) if field.init]
    needed = [f.name for f in fields if not f.kw_only or f.default is attrs.NOTHING]
    as_it_is = override(struct_hook=lambda value, _: value)
    checked: dict[str, Any] = {
        field.name: as_it_is for field in fields if field.validator and not _has_class(field.type)
    }
    build: Reader = make_dict_structure_fn(cls, _converter(), **checked)

    def read(stored: Any, _: Any) -> Any:
        if missing := [name for name in needed if name not in _object(stored)]:
            raise KeyError(missing[0])
        if unknown := stored.keys() - {field.name for field in fields}:
            raise ValueError(f"it has the unknown key {min(unknown)!r}")
        return build(stored, cls)

    return read


def _sequence_reader(declared: Any) -> Reader:
    from cattrs.cols import list_structure_factory

    read_items, container = list_structure_factory(declared, _converter()), get_origin(declared)
    check = instance(list, tuple)
    return lambda stored, _: container(read_items(check("the value", stored), declared))


def _object(stored: Any) -> dict[str, Any]:
    if not isinstance(stored, dict):
        raise TypeError(f"the value must be an object in {{braces}}, got {stored!r:.60}")
    return stored


def _is_sequence(declared: Any) -> bool:
    return get_origin(declared) is list or get_args(declared)[1:] == (...,)


def _is_array(declared: Any) -> bool:
    return (get_origin(declared) or declared) is np.ndarray


def _has_class(declared: Any) -> bool:
    """Whether an attrs class is in the type, as in `tuple[Stage, ...] | None`."""
    return attrs.has(declared) or any(map(_has_class, get_args(declared)))
