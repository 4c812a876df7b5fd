"""Reads a scenario file's text, as editors save it and as people type it."""

import bisect
import re
import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Any, Self

from ....blocks.utils.files import decode_text
from .settings import Key, ScenarioError, Settings, fold_key

MAX_FILE_BYTES = 2**20
_MAX_DEPTH = 16

_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}' r"|'''.*?'{3,5}" r'|"(?:\\.|[^"\\\n])*"' r"|'[^'\n]*'|#[^\n]*",
    re.DOTALL,
)
# Word processors and PDF viewers put these in place of spaces and minus signs.
_LOOKALIKES = {
    0xA0: " ",
    0x202F: " ",
    0x2009: " ",
    0x2212: "-",
    0x2013: "-",
    0x200B: "",
    0xFEFF: "",
}
_CURLY_QUOTED = re.compile('[\u201c\u201d\u201e]([^\n"\u201c\u201d]*)[\u201c\u201d]')
# A whole value: after "=", "[" or ",", and before ",", a closing bracket or the line's end.
_VALUE = r"(?<=[=\[,])(\s*)({})(?=[ \t]*(?:[,\]}}\n]|$))"
_BARE_FRACTION = re.compile(_VALUE.format(r"\d+(?:\.\d+)?[ \t]*/[ \t]*\d+"))
_BOOLEAN = re.compile(_VALUE.format("true|false"), re.IGNORECASE)
_KEY = re.compile(r"""("[^"\n]*"|'[^'\n]*'|(?<![\w-])[\w-]+)(?=[ \t]*[=.\]])""")
_DECIBEL_LIST = re.compile(r"db[\"']?[ \t]*=[ \t]*(\[[^\[\]{}]*\])", re.IGNORECASE)
_BRACKET_OR_LONG_KEY = re.compile(rf"[\[\]{{}}]|(?:\.[ \t]*[\w-]+[ \t]*){{{_MAX_DEPTH}}}")
_COMMA_IN_NUMBER = re.compile(r"-?(?<!\d)\d+(?:,\d+)+")


class WrittenFloat(float):
    """A number with a point or an exponent, and its `text` in the file."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number


def read_text(path: Path) -> str:
    """The file's text in any usual encoding."""
    with path.open("rb") as file:
        raw = file.read(MAX_FILE_BYTES + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise ScenarioError(
            f"it is larger than a scenario file's limit of {MAX_FILE_BYTES:,} bytes"
        )
    return decode_text(raw)


def parse(text: str) -> Settings:
    """The settings in TOML `text`, in which fractions need no quotes and True may be capitalised.

    >>> parse("[Code]\\nRate = 1/3")
    {'code': {'rate': '1/3'}}
    """
    text = _repaired(text)
    _refuse_deep_nesting(text)
    try:
        document = tomllib.loads(text, parse_float=WrittenFloat)
    except ValueError as error:
        raise _syntax_error(str(error), text) from None
    uncommented = _STRING_OR_COMMENT.sub(
        lambda found: "" if found[0].startswith("#") else found[0], text
    )
    _refuse_ambiguous_commas(uncommented)
    settings: Settings = _KeyLocator(uncommented).located(document, Key(""), 0)
    return settings


def comma_advice(number: str) -> str:
    """Why a number with a comma is refused."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", number):
        return f"{number} has a comma as thousands separator: write {number.replace(',', '')}"
    return f"{number} has a decimal comma: write {number.replace(',', '.', 1)}"


def _repaired(text: str) -> str:
    """`text` with common typing mistakes put right, outside its strings and comments."""
    pieces, start = [], 0
    for found in _STRING_OR_COMMENT.finditer(text):
        pieces += [_repaired_syntax(text[start : found.start()]), found[0]]
        start = found.end()
    return "".join([*pieces, _repaired_syntax(text[start:].rstrip("\x1a"))])


def _repaired_syntax(syntax: str) -> str:
    syntax = _BARE_FRACTION.sub(r'\1"\2"', syntax.translate(_LOOKALIKES))
    return _CURLY_QUOTED.sub(r'"\1"', _BOOLEAN.sub(lambda found: found[0].lower(), syntax))


def _refuse_deep_nesting(text: str) -> None:
    """tomllib recurses at each bracket, and its memory grows with the square of a key's parts."""
    syntax = _STRING_OR_COMMENT.sub(
        lambda found: (" " if found[0].startswith("#") else "s") * len(found[0]), text
    )
    depth = outermost = 0
    for found in _BRACKET_OR_LONG_KEY.finditer(syntax):
        outermost = outermost if depth else found.start()
        depth = depth + 1 if found[0] in "[{" else max(depth - 1, 0)
        if depth > _MAX_DEPTH or found[0].startswith("."):
            line = text.count("\n", 0, outermost)
            raise _too_deep(text.split("\n")[line].partition("=")[0].strip(), line + 1)


def _too_deep(key: str, line: int | None) -> ScenarioError:
    shown = key if len(key) <= 60 else f"{key[:60]}..."
    return ScenarioError(f"{shown} is nested too deeply: the limit is {_MAX_DEPTH} levels", line)


def _syntax_error(message: str, text: str) -> ScenarioError:
    """tomllib's `message` as an error with its line, and with the likely mistake if one is seen."""
    lines = text.split("\n")
    position = re.search(r" \(at (?:line (\d+), .*|end of document)\)", message)
    if position is None:
        return ScenarioError(f"it is not TOML: {message}")
    number = int(position[1] or len(lines))
    line = lines[number - 1].strip()
    outside_lists = re.sub(r"\[[^\[\];]*\]", "", _STRING_OR_COMMENT.sub("", line))
    if comma := _COMMA_IN_NUMBER.search(outside_lists):
        return ScenarioError(comma_advice(comma[0]), number)
    cause = message[: position.start()].lower()
    if "overwrite" in cause or "twice" in cause:
        cause = "it is given twice"
    elif "\\" in line:
        cause += "; write a path with / or in 'single quotes'"
    elif re.search(r"=\s*[^\W\d]", outside_lists):
        cause += '; a name needs "quotes"'
    return ScenarioError(f"cannot read {line[:60]!r} as TOML: {cause}", number)


def _refuse_ambiguous_commas(text: str) -> None:
    """TOML would read [0,5, 1,5] as four SNRs."""
    for found in _DECIBEL_LIST.finditer(text):
        tight = _COMMA_IN_NUMBER.search(found[1])
        if tight and tight[0].count(",") == 1 and re.search(r",[ \t]+[-+\d]", found[1]):
            raise ScenarioError(
                f"{comma_advice(tight[0])}, or a space after the comma if these are two values",
                text.count("\n", 0, found.start()) + 1,
            )


class _KeyLocator:
    """Gives keys their lines, which tomllib does not tell, by finding them again in the text."""

    def __init__(self, text: str) -> None:
        self._lines: dict[str, list[int]] = defaultdict(list)
        for number, line in enumerate(text.split("\n"), start=1):
            for token in _KEY.findall(line):
                self._lines[token.strip("\"'")].append(number)

    def located(self, value: Any, owner: Key, depth: int) -> Any:
        """`value`, found under the key `owner`, with each table in it turned into Settings."""
        if depth > _MAX_DEPTH:
            raise _too_deep(owner.path, owner.line)
        if isinstance(value, list):
            return [self.located(item, owner, depth + 1) for item in value]
        if not isinstance(value, dict):
            return value
        settings = Settings(owner.path, owner.line)
        for spelling, item in value.items():
            line = self._take_line(spelling, owner.line or 0)
            first, dot, rest = spelling.partition(".")  # "a.b" in quotes means a.b too
            key = Key(first, owner.path, line or owner.line)
            _insert(settings, key, self.located({rest: item} if dot else item, key, depth + 1))
        return settings

    def _take_line(self, spelling: str, earliest: int) -> int | None:
        """The first line from `earliest` on that has this key and was not taken before."""
        lines = self._lines[spelling]
        index = bisect.bisect_left(lines, earliest)
        return lines.pop(index) if index < len(lines) else None


def _insert(settings: Settings, key: Key, value: Any) -> None:
    """Add `value`, joining tables whose names differ only in spelling, as [Code] and [code] do."""
    if key not in settings:
        settings[key] = value
    elif isinstance(settings[key], Settings) and isinstance(value, Settings):
        for inner, item in value.items():
            _insert(settings[key], value.key(fold_key(inner)), item)
    else:
        raise ScenarioError(f"{key.path} is given twice", key.line)
