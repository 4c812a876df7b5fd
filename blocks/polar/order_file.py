"""Text files with an order of a polar transform's inputs."""

import re

from ..utils.files import FilePath, decode_text
from .order import Order, permutation, rising_share

_MAX_BYTES = 2**24
_CLEAR_SHARE = 0.75  # a shuffled order has 0.5
_WORD = re.compile(r"[^\s,;|\"'\[\](){}\x1a\ufeff]+")
_INDEX = re.compile(r"[0-9]{1,9}(\.[0-9]*)?(e\+?[0-9]{1,2})?", re.IGNORECASE)

_Lines = list[tuple[int, list[str]]]


def read_order(path: FilePath) -> Order:
    """The order in a file, least reliable first whichever way the file runs."""
    with open(path, "rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise ValueError(f"{path} is too large for an order of inputs, at over 16 MiB")
    lines = _lines(decode_text(raw))
    has_header = _has_header(lines)
    entries = _entries(path, lines[3:] if has_header else lines)
    if has_header and lines[0][1] != [str(len(entries))]:
        raise ValueError(f"{path} announces {lines[0][1][0][:20]} inputs, but lists {len(entries)}")
    if sorted(entries) == list(range(1, len(entries) + 1)):  # as MATLAB counts
        entries = tuple(entry - 1 for entry in entries)
    return _least_reliable_first(path, permutation(str(path), entries), has_header)


def _lines(text: str) -> _Lines:
    """The numbers and words of the lines that have any, from the first that begins with a digit."""
    found: _Lines = []
    for number, line in enumerate(text.splitlines(), start=1):
        words = _WORD.findall(re.split("[#%]", line)[0])
        if words and (found or not words[0][0].isalpha()):
            found.append((number, words))
    return found


def _has_header(lines: _Lines) -> bool:
    """AFF3CT's files begin with the length, the channel's name and its noise level."""
    return len(lines) > 2 and len(lines[0][1]) == 1 and lines[1][1][0][0].isalpha()


def _entries(path: FilePath, lines: _Lines) -> Order:
    for number, words in lines:
        for word in words:
            if not _INDEX.fullmatch(word) or not float(word).is_integer():
                raise ValueError(f"{path}: line {number} has {word[:20]!r} in place of an input")
    return tuple(int(float(word)) for _, words in lines for word in words)


def _least_reliable_first(path: FilePath, order: Order, has_header: bool) -> Order:
    if rising_share(order[::-1]) >= _CLEAR_SHARE:
        return order[::-1]
    if rising_share(order) >= _CLEAR_SHARE and not has_header:
        return order
    problem = "has AFF3CT's header, but is not best first" if has_header else "runs neither way"
    raise ValueError(
        f"{path} {problem}: inputs with more ones in their index are the more reliable. If the "
        "order is meant so, give it as a list, least reliable first"
    )
