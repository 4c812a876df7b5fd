"""Text files with an order of a polar transform's inputs, or with a mask of the frozen ones."""

import re

import numpy as np

from ..utils.files import FilePath, decode_text
from .order import Order, direction, information_mask, inverse, is_better, is_mask, permutation

_MAX_BYTES = 2**24
_WORD = re.compile(r"[^\s,;|\"'\[\](){}\x1a\ufeff]+")
_TRUTHS = {"false": "0", "true": "1"}
_INDEX = re.compile(r"[0-9]{1,9}(\.[0-9]*)?(e\+?[0-9]{1,2})?", re.IGNORECASE)

_Lines = list[tuple[int, list[str]]]


def read_order(path: FilePath) -> Order:
    """The order in a file, least reliable first whichever way the file runs, or its mask."""
    with open(path, "rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise ValueError(f"{path} is too large for an order of inputs, at over 16 MiB")
    lines = _lines(decode_text(raw))
    has_header = _has_header(lines)
    body = lines[3:] if has_header else lines
    entries = _entries(path, body)
    if has_header and lines[0][1] != [str(len(entries))]:
        raise ValueError(f"{path} announces {lines[0][1][0][:20]} inputs, but lists {len(entries)}")
    if is_mask(entries):
        return information_mask(str(path), entries)
    if columns := _columns(body, entries):
        return _of_columns(path, *columns)
    return _of_sequence(path, body, permutation(str(path), _from_zero(entries)), has_header)


def _lines(text: str) -> _Lines:
    """The numbers and words of the lines that have any, from the first that begins with a digit."""
    found: _Lines = []
    for number, line in enumerate(text.splitlines(), start=1):
        words = [_TRUTHS.get(w.lower(), w) for w in _WORD.findall(re.split("[#%]", line)[0])]
        if words and (found or not words[0][0].isalpha()):
            found.append((number, words))
    return found


def _has_header(lines: _Lines) -> bool:
    """AFF3CT's files begin with the length, the channel's name and its noise level."""
    return len(lines) > 2 and len(lines[0][1]) == 1 and lines[1][1][0][0].isalpha()


def _entries(path: FilePath, lines: _Lines) -> Order:
    if len(lines) == 1 and re.fullmatch("[01]{4,}", digits := " ".join(lines[0][1])):
        return tuple(map(int, digits))  # a mask without separators
    for number, words in lines:
        for word in words:
            if not _INDEX.fullmatch(word) or not float(word).is_integer():
                raise ValueError(f"{path}: line {number} has {word[:20]!r} in place of an input")
    return tuple(int(float(word)) for _, words in lines for word in words)


def _columns(lines: _Lines, entries: Order) -> tuple[Order, Order] | None:
    """The two columns of a table of pairs. It may have several pairs on a line, as TS 38.212's."""
    if any(len(words) % 2 for _, words in lines) or len(entries) < 4:
        return None
    left, right = _from_zero(entries[::2]), _from_zero(entries[1::2])
    if _is_numbering(left) and (_is_numbering(right) or is_mask(right)):
        return left, right
    return None


def _of_columns(path: FilePath, left: Order, right: Order) -> Order:
    """The order in a column of ranks and one of inputs, or the mask beside a column of inputs."""
    by_left = tuple(right[row] for row in inverse(left))
    if is_mask(by_left):
        return information_mask(str(path), by_left)
    permutation(str(path), by_left)
    first, second = (_least_reliable_first(each) for each in (by_left, inverse(by_left)))
    if first and (not second or first == second or is_better(first, second)):
        return first
    if second and (not first or is_better(second, first)):
        return second
    raise ValueError(
        f"{path} has two columns, and it is unclear which holds the inputs and which their ranks: "
        "keep only the inputs, sorted by their rank"
    )


def _of_sequence(path: FilePath, lines: _Lines, entries: Order, has_header: bool) -> Order:
    """The order that runs along the lines, or down the columns if that is clearly the better."""
    order = _least_reliable_first(entries)
    if len(widths := {len(words) for _, words in lines}) == 1 and not has_header:
        width = widths.pop()
        down = _least_reliable_first(tuple(np.reshape(entries, (-1, width)).T.ravel().tolist()))
        if down and (not order or is_better(down, order)):
            return down
        if down and order and is_better(down, order, clearly=False):
            raise ValueError(
                f"{path} may run along its lines or down its {width} columns: write the order as "
                "one line, or one column"
            )
    if order and (order == entries[::-1] or not has_header):
        return order
    problem = "has AFF3CT's header, but is not best first" if has_header else "runs neither way"
    raise ValueError(
        f"{path} {problem}: inputs with more ones in their index are the more reliable. If the "
        "order is meant so, give it as a list, least reliable first"
    )


def _least_reliable_first(order: Order) -> Order | None:
    """`order` or its reverse, unless its direction is unclear."""
    step = direction(order)
    return order[::step] if step else None


def _from_zero(entries: Order) -> Order:
    """`entries` less 1 if they count from 1, as in MATLAB."""
    lowered = tuple(entry - 1 for entry in entries)
    return lowered if _is_numbering(lowered) else entries


def _is_numbering(entries: Order) -> bool:
    return sorted(entries) == list(range(len(entries)))
