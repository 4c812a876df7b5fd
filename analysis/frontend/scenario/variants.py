"""Expands [[variant]] and [compare] into the settings of each set-up."""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from .settings import Key, ScenarioError, Settings, as_settings, fold_name, type_key
from .values import BadValueError, expand_range, is_range, plain

MAX_VARIANTS = 1000
MAX_LABEL_LENGTH = 200
SLOT_SECTIONS = ("slots", "adaptation", "traffic")
SECTIONS = ("code", "modulation", "decoder", "channel", "predictor", "link", "harq", *SLOT_SECTIONS)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NAMING_KEYS = ("type", "policy")

KeysOf = Callable[[str, Settings], Collection[str]]
"""The keys that a section takes, going by the type that its settings name."""


class _LabelledChange(NamedTuple):
    """One [[variant]], or one value of a list in [compare], as settings to lay over the file."""

    label: str
    settings: Settings


class VariantSettings(NamedTuple):
    """A variant's `label`, its `sections`, and the `changes` to the file that led to them."""

    label: str
    sections: Settings
    changes: list[Settings]


def expand(document: Settings, keys_of: KeysOf) -> list[VariantSettings]:
    """Each [[variant]] with each combination from [compare]."""
    compared = document.section("compare")
    compared.refuse_unknown(SECTIONS)
    lists = list(_compared_lists(compared, ()))
    last_keys = [path[-1] for path, _ in lists]
    axes = [_listed_variants(document)]
    axes += [_changes_for(path, values, last_keys.count(path[-1]) > 1) for path, values in lists]
    if (total := math.prod(map(len, axes))) > MAX_VARIANTS:
        raise ScenarioError(f"it has {total:,} variants; the limit is {MAX_VARIANTS:,}")
    variants: dict[str, VariantSettings] = {}
    for changes in itertools.product(*axes):
        label = ", ".join(change.label for change in changes if change.label)
        if label in variants:
            raise ScenarioError(f"two variants have the label {label!r}")
        sections = document
        for change in changes:
            sections = with_change(sections, change.settings, keys_of)
        variants[label] = VariantSettings(label, sections, [change.settings for change in changes])
    return list(variants.values())


def with_change(document: Settings, change: Settings, keys_of: KeysOf) -> Settings:
    """`document` with the sections of `change` laid over its own."""
    return _merged(document, change, "", keys_of)


def warn_of_empty_sections(document: Settings, overrides: list[Settings]) -> None:
    """Warn of a change such as `channel = {}`, which looks as if it took the section away."""
    compared, changes = document.section("compare"), [*document.get("variant", []), *overrides]
    for name in SECTIONS:
        listed = compared[name] if isinstance(compared.get(name), list) else []
        empty = [each for each in (*listed, *(c.get(name) for c in changes)) if each == {}]
        if empty and name == "adaptation":  # it could mean none, or else the default rule
            raise ScenarioError('for adaptation = {}, write "outer-loop" or "none"', empty[0].line)
        if empty and document.get(name):
            warnings.warn(
                f"{name} = {{}} changes nothing, so it keeps all of the file's [{name}]: write the "
                "values that you want in its place, or leave it out",
                stacklevel=2,
            )


def checked_label(value: Any, key: Key) -> str:
    """A label or a title: one short line of text."""
    text = " ".join(value.split()) if isinstance(value, str) else None
    if text is None or len(text) > MAX_LABEL_LENGTH or _CONTROL_CHARACTER.search(text):
        raise ScenarioError(
            f"{key.path} must be up to {MAX_LABEL_LENGTH} printable characters in quotes, "
            f"got {value!r:.60}",
            key.line,
        )
    return text


def _listed_variants(document: Settings) -> list[_LabelledChange]:
    if "variant" not in document:
        return [_LabelledChange("", Settings())]
    listed, key = document["variant"], document.key("variant")
    if (
        not listed
        or not isinstance(listed, list)
        or not all(isinstance(t, Settings) for t in listed)
    ):
        raise ScenarioError("begin each variant with [[variant]], in double brackets", key.line)
    for settings in listed:
        settings.refuse_unknown(("label", *SECTIONS))
    return [
        _LabelledChange(_label_of(settings) or f"variant {number}", settings.without("label"))
        for number, settings in enumerate(listed, start=1)
    ]


def _label_of(settings: Settings) -> str:
    if "label" in settings:
        return checked_label(settings["label"], settings.key("label"))
    return ", ".join(filter(None, (_setting_text(key, value) for key, value in settings.items())))


def _setting_text(name: str, value: Any) -> str:
    """A setting as a label shows it: "iterations = 6", or just "min-sum" for a type."""
    if isinstance(value, Settings):
        return _label_of(value)
    if isinstance(value, list):
        texts = [
            _label_of(item) if isinstance(item, Settings) else str(plain(item)) for item in value
        ]
        value = f"[{', '.join(texts)}]"
    text = f"{value:.12g}" if isinstance(value, float) else str(value)
    text = text.lower() if isinstance(value, bool) else text
    text = text if name in (*_NAMING_KEYS, *SECTIONS) else f"{name} = {text}"
    return "".join(filter(str.isprintable, text))


def _compared_lists(
    settings: Settings, path: tuple[Key, ...]
) -> Iterator[tuple[tuple[Key, ...], Any]]:
    """Each list or range in [compare], as the keys that lead to it and its values."""
    for key in map(settings.key, settings):
        values = settings[key]
        if isinstance(values, Settings) and not is_range(values):
            yield from _compared_lists(values, (*path, key))
            continue
        try:
            values = expand_range(values) if is_range(values) else values
        except BadValueError as error:
            raise ScenarioError(f"{key.path} {error}", key.line) from None
        if not isinstance(values, list) or not values:
            raise ScenarioError(f"{key.path} must be a list of the values to compare", key.line)
        yield (*path, key), values


def _changes_for(
    path: tuple[Key, ...], values: list[Any], needs_full_name: bool
) -> list[_LabelledChange]:
    """A change for each of the `values` that [compare] lists at `path`."""
    is_naming = path[-1] in _NAMING_KEYS
    name = ".".join(path) if needs_full_name and not is_naming else path[-1]
    changes = []
    for value in values:
        settings = value.without("label") if isinstance(value, Settings) else value
        for key in reversed(path):
            inner, settings = settings, Settings(key.section, key.line)
            settings[key] = inner
        changes.append(_LabelledChange(_setting_text(name, value), settings))
    return changes


def _merged(base: Settings, change: Settings, section: str, keys_of: KeysOf) -> Settings:
    """`base` with `change` laid over it, table by table.

    `section` is the name of the section that both are, "" for the whole file, or "block" for a
    table inside a section. An empty table replaces a value, as in `feedback_errors = {}`. For a
    section or a block, which cannot do without its type, it changes nothing.
    """
    merged = base.without(*change, *_keys_left_behind(base, change, section, keys_of))
    for key in map(change.key, change):
        old, new = base.get(key), change[key]
        if not section and old is not None:
            old, new = as_settings(old, base.key(key)), as_settings(new, key)
        if isinstance(new, Settings) and isinstance(old, Settings):
            if new or not section or "type" in old:
                new = _merged(old, new, key if not section else "block", keys_of)
        elif isinstance(new, Settings) and isinstance(old, list) and section == "link":
            new = _with_blocks_changed(
                [as_settings(item, base.key(key)) for item in old], new, keys_of
            )
        merged[key] = new
    return merged


def _keys_left_behind(base: Settings, change: Settings, section: str, keys_of: KeysOf) -> set[str]:
    """When the type changes, the old type's keys that the new one does not take."""
    if section in ("", "link") or type_key(section) not in change:
        return set()
    return set(keys_of(section, base)) - set(keys_of(section, change))


def _with_blocks_changed(
    blocks: list[Settings], change: Settings, keys_of: KeysOf
) -> list[Settings]:
    """A list of blocks, of which `change` names some by their type or their place from 1."""
    types = [fold_name(str(block.get("type"))) for block in blocks]
    for key in map(change.key, change):
        found = [i for i, name in enumerate(types) if fold_name(key) in (name, str(i + 1))]
        if len(found) != 1:
            listed = ", ".join(str(block.get("type")) for block in blocks)
            raise ScenarioError(
                f"{key.path} must name one block of the list, by its type or its place from 1; "
                f"the list has {listed}",
                key.line,
            )
        blocks[found[0]] = _merged(blocks[found[0]], change.section(key), "block", keys_of)
    return blocks
