"""Settings from outside a scenario file, such as those of --set.

Each is added to the file's text as an [[override]] table. The text that a campaign stores is thus
the whole scenario: a report shows it, and running it again resumes the campaign.
"""

import json
import re
from collections.abc import Sequence

from ...results.metrics import AXIS_LABELS
from .compared import leaves, sets_itself
from .settings import ScenarioError, Settings
from .source import parse
from .variants import SECTIONS, KeysOf, VariantSettings, with_change

_SETTING = re.compile(r"\s*([\w-]+(?:\.[\w-]+)*)\s*=\s*(\S.*?)\s*")
_HEADING = "# Given with --set or --seed. These take the place of the values above."
_LINES_PER_OVERRIDE = 2


def with_overrides(text: str, overrides: Sequence[str]) -> str:
    """A scenario's `text`, followed by `overrides` such as "sweep.max_frames=1e5"."""
    if not overrides:
        return text
    parse(text)  # so that an unclosed bracket in the file is not blamed on what follows
    tables = "".join(f"[[override]]\n{_as_toml(override)}\n" for override in overrides)
    without_end = text.rstrip("\x1a").rstrip()
    return f"{without_end}\n\n{_HEADING}\n{tables}"


def override_at_line(text: str, overrides: Sequence[str], line: int | None) -> str | None:
    """The one of `overrides` that `with_overrides` put at this `line` of `text`, if any."""
    from_end = (text.count("\n") - (line or 0)) // _LINES_PER_OVERRIDE
    return overrides[-1 - from_end] if line and 0 <= from_end < len(overrides) else None


def apply_overrides(written: Settings, keys_of: KeysOf) -> Settings:
    """The `written` settings after each of their [[override]] tables in turn."""
    document = written.without("override")
    for override in override_tables(written):
        if AXIS_LABELS.keys() & override.section("sweep").keys() and "sweep" in document:
            document["sweep"] = _without_other_axis(document.section("sweep"), override["sweep"])
        # A link's sections change as in a variant. The rest, such as [sweep], change key by key.
        others = override.without(*SECTIONS)
        document = _laid_over(with_change(document, override.without(*others), keys_of), others)
    return document


def refuse_overrides_without_effect(written: Settings, variants: Sequence[VariantSettings]) -> None:
    """Raise an error for an override that every variant replaces, as it would have no effect."""
    for path, _ in (leaf for override in override_tables(written) for leaf in leaves(override)):
        if all(sets_itself(variant, path) for variant in variants):
            name = ".".join(path)
            raise ScenarioError(
                f"every variant has its own {name}, so this would change nothing; if it is in "
                f"[compare], set compare.{name} to a list",
                path[-1].line,
            )


def _as_toml(override: str) -> str:
    """One line of TOML. A name needs no quotes, since a shell would take them away."""
    setting = _SETTING.fullmatch(override) if isinstance(override, str) else None
    if setting is None or not override.isprintable():
        raise ScenarioError(
            f"cannot set {override!r:.80}: write KEY=VALUE, such as sweep.max_frames=1e5"
        )
    key, value = setting.groups()
    try:
        parse(f"{key} = {value}")
    except ScenarioError as error:
        if value[0] in "[{\"'":
            raise ScenarioError(f"cannot set {key:.60}: {error}") from None
        value = json.dumps(value, ensure_ascii=False)
    return f"{key} = {value}"


def override_tables(written: Settings) -> list[Settings]:
    """The [[override]] tables among the `written` settings."""
    tables = written.get("override", [])
    if not isinstance(tables, list) or not all(isinstance(table, Settings) for table in tables):
        line = written.key("override").line
        raise ScenarioError("begin each override with [[override]], in double brackets", line)
    return tables


def _without_other_axis(sweep: Settings, change: Settings) -> Settings:
    """`sweep` less its `ebn0_db` if `change` sets `esn0_db`, and the other way round."""
    return sweep.without(*(axis for axis in AXIS_LABELS if axis not in change))


def _laid_over(base: Settings, change: Settings) -> Settings:
    """`base` with the values of `change`, in which an empty table means none, as in `compare = {}`.

    Keys keep their order, which labels go by.
    """
    merged = Settings(base.name, base.line)
    for name in {**base, **change}:
        old, new = base.get(name), change.get(name)
        if isinstance(old, Settings) and isinstance(new, Settings) and new:
            new = _laid_over(old, new)
        merged[(base if new is None else change).key(name)] = old if new is None else new
    return merged
