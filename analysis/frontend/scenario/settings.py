"""The settings in a scenario file, whose keys remember where they stand."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, Self

from ....blocks.core.errors import suggestion

_BARE_SNR = re.compile(r"(snr|sinr)s?(_?db)?(_.*)?")
_TOP_LEVEL_VALUES = ("seed", "title", "format")
_DEFAULT_TYPES = {
    "channel": "awgn",
    "harq": "stop-and-wait",
    "predictor": "trained",
    "adaptation": "outer-loop",
    "traffic": "arrivals",
}


class ScenarioError(ValueError):
    """Something in a scenario file is wrong, at `line` if that is known."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Key(str):
    """A key in lower case with underscores, and its `spelling`, `section` and `line` in a file."""

    spelling: str
    section: str
    line: int | None

    def __new__(cls, spelling: str, section: str = "", line: int | None = None) -> Self:
        key = super().__new__(cls, fold_key(spelling))
        key.spelling, key.section, key.line = spelling, section, line
        return key

    @property
    def path(self) -> str:
        """The key after its section, as in decoder.iterations."""
        return f"{self.section}.{self}" if self.section else str(self)


class Settings(dict[str, Any]):
    """A TOML table with Keys. `name` is its dotted path, and `line` is where it starts."""

    def __init__(self, name: str = "", line: int | None = None, /, **values: Any) -> None:
        super().__init__({Key(key, name, line): value for key, value in values.items()})
        self.name, self.line = name, line

    def key(self, name: str) -> Key:
        """The key `name` with its place, or with the place of these settings if they lack it."""
        found = (key for key in self if key == name and isinstance(key, Key))
        return next(found, None) or Key(name, self.name, self.line)

    def without(self, *names: str) -> "Settings":
        """A copy that lacks the keys `names`."""
        rest = Settings(self.name, self.line)
        rest.update((key, value) for key, value in self.items() if key not in names)
        return rest

    def with_default(self, name: str, value: Any) -> "Settings":
        """A copy that has `value` under `name`, unless that is given."""
        filled = self.without()
        filled.setdefault(self.key(name), value)
        return filled

    def typed(self, section: str) -> "Settings":
        """These settings of `section` with its default type, unless they name one."""
        default = _DEFAULT_TYPES.get(section)
        return self.with_default(type_key(section), default) if default else self

    def section(self, name: str) -> "Settings":
        """The settings under `name`, which may be empty."""
        key = self.key(name)
        return as_settings(self[name], key) if name in self else Settings(key.path)

    def refuse_unknown(self, known: Collection[str]) -> None:
        """Raise an error at the first key that is not in `known`."""
        for key in (self.key(name) for name in self if name not in known):
            advice = suggestion(key, known)
            if _BARE_SNR.fullmatch(key):
                advice = "say which SNR: esn0_db is per symbol, and ebn0_db is per payload bit"
            elif key.section and key in _TOP_LEVEL_VALUES:
                advice = "it belongs at the top of the file, before any [section]"
            where = f"in [{key.section}]" if key.section else "at the top level"
            raise ScenarioError(f"unknown key {key.spelling!r} {where}; {advice}", key.line)

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Turn an error in the `with` body into a ScenarioError with a line.

        That is the line of the first of these keys that its message names, or else their start.
        """
        try:
            yield
        except ScenarioError:
            raise
        except (ValueError, TypeError, OverflowError) as error:
            named = (word for word in re.findall(r"\w+", str(error)) if word in self)
            raise ScenarioError(str(error), self.key(next(named, "")).line) from error


def as_settings(value: Any, key: Key) -> Settings:
    """`value` as Settings. A bare name, such as "QPSK", stands for { type = "QPSK" }."""
    if isinstance(value, str):
        return Settings(key.path, key.line, **{type_key(key): value})
    if not isinstance(value, Settings):
        raise ScenarioError(f"{key.path} must be a table or a name, got {value!r:.60}", key.line)
    return value


def type_key(section: str) -> str:
    """The key that names what a section describes."""
    return "policy" if section == "harq" else "type"


def fold_key(spelling: str) -> str:
    """A key regardless of letter case and of the kind of separator."""
    return re.sub(r"[\s-]+", "_", spelling.strip().casefold())


def fold_name(spelling: str) -> str:
    """A name regardless of letter case and separators.

    >>> fold_name("Stop-and-Wait") == fold_name("StopAndWait")
    True
    """
    return fold_key(spelling).replace("_", "")
