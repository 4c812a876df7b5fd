"""The values that set a scenario's variants apart, for the columns of an export."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from .settings import Key, Settings, as_settings, type_key
from .values import plain, to_number
from .variants import SECTIONS, VariantSettings

KeyPath = tuple[Key, ...]

_FRACTION = re.compile(r"\d+(\.\d+)?\s*/\s*[1-9]\d*")


def compared_values(variants: Sequence[VariantSettings]) -> list[dict[str, Any]]:
    """For each variant, its value of every key that any of them sets, such as "code.mcs".

    A key that the file leaves to its default has None.
    """
    own = [_own_values(variant) for variant in variants]
    paths = dict.fromkeys(path for values in own for path in values)
    return [
        {".".join(path): _cell(_in_effect(variant.sections, path, values)) for path in paths}
        for variant, values in zip(variants, own, strict=True)
    ]


def sets_itself(variant: VariantSettings, path: KeyPath) -> bool:
    """Whether `variant` replaces the file's value at `path`, or drops it by a type or by {}."""
    own = _own_values(variant)
    has_own_type = (path[0], type_key(path[0])) in own
    may_drop = has_own_type or any(_empties(change, path) for change in variant.changes)
    return path in own or (may_drop and _in_effect(variant.sections, path, own) is None)


def _empties(change: Any, path: KeyPath) -> bool:
    """Whether `change` has an empty table for the one that holds `path`, inside a section."""
    for key in path[:-1]:
        change = change.get(key) if isinstance(change, Settings) else None
    return len(path) > 2 and change == {}


def _own_values(variant: VariantSettings) -> dict[KeyPath, Any]:
    """What [[variant]] and [compare] set in `variant`."""
    return {path: value for change in variant.changes for path, value in leaves(change)}


def leaves(settings: Settings, above: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Each value that is no table, with the keys that lead to it."""
    for key in map(settings.key, settings):
        value = _spelled_out(settings[key], key) if not above else settings[key]
        if isinstance(value, Settings):
            yield from leaves(value, (*above, key))
        else:
            yield (*above, key), value


def _spelled_out(value: Any, key: Key) -> Any:
    """A section that is only a name, as the table that it stands for."""
    return as_settings(value, key) if key in SECTIONS and isinstance(value, str) else value


def _in_effect(sections: Settings, path: KeyPath, own: dict[KeyPath, Any]) -> Any:
    """The value after all changes, one of which may have dropped it with its section's type."""
    value = _spelled_out(sections.get(path[0]), path[0])
    for key in path[1:]:
        if isinstance(value, list):  # of blocks, in which `key` names one
            return own.get(path)
        value = value.get(key) if isinstance(value, Settings) else None
    return value


def _cell(value: Any) -> Any:
    """A number if it is written as one or as a fraction, and otherwise text."""
    if isinstance(value, str):
        return to_number(value) if _FRACTION.fullmatch(value) else value
    if value is None or isinstance(value, int):
        return value
    return float(value) if isinstance(value, float) and math.isfinite(value) else str(plain(value))
