"""Tags, the side information beside a batch: picking them, and their shapes per frame or symbol."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import attrs
import numpy as np

from .errors import TagError
from .ports import Array

Tags = Mapping[str, Any]

RECORDING_PREFIX = "probe."


@attrs.frozen
class TagParameters:
    """The tags that a function asks for through its parameters after the data."""

    names: tuple[str, ...]
    required: tuple[str, ...]
    takes_all: bool

    @staticmethod
    def of(function: Callable[..., Any], skip: int) -> "TagParameters":
        """Read the signature of `function`, leaving out its first `skip` parameters."""
        parameters = list(inspect.signature(function).parameters.values())[skip:]
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return TagParameters(
            names=tuple(p.name for p in named),
            required=tuple(p.name for p in named if p.default is p.empty),
            takes_all=any(p.kind is p.VAR_KEYWORD for p in parameters),
        )


def is_recording(tag: str) -> bool:
    """Whether a Probe set the tag of this name."""
    return tag.startswith(RECORDING_PREFIX)


def only(tags: Tags, names: Collection[str]) -> dict[str, Any]:
    """Those of `tags` that are in `names`."""
    kept = {}
    for name in names:  # a comprehension takes twice as long for a few names
        if name in tags:
            kept[name] = tags[name]
    return kept


def without(tags: Tags, names: Collection[str]) -> dict[str, Any]:
    """Those of `tags` that are not in `names`."""
    kept = dict(tags)
    for name in names:
        kept.pop(name, None)
    return kept


def is_per_frame(value: Any) -> bool:
    """Whether a tag's value has an entry per frame, as opposed to being shared."""
    return isinstance(value, np.ndarray) and value.ndim > 0


def as_column(value: Any) -> Array:
    """A tag's value as a 2-D array that broadcasts against (frames, length).

    >>> as_column(0.5).shape, as_column(np.ones(3)).shape, as_column(np.ones((3, 8))).shape
    ((1, 1), (3, 1), (3, 8))
    """
    array = np.asarray(value)
    return array.reshape(-1, 1) if array.ndim < 2 else array


def receiver_esn0_db(noise_var: Any, gain: Any = 1.0) -> Array:
    """Each frame's Es/N0 as a receiver sees it: the mean of |gain|² / noise_var over its symbols.

    >>> receiver_esn0_db(0.2, gain=np.array([[0, 2j]])).round(3).tolist()
    [10.0]
    """
    power = np.abs(as_column(gain)).astype(np.float64) ** 2
    snr = (power / np.maximum(as_column(noise_var), 1e-30)).mean(axis=1)
    decibels: Array = 10 * np.log10(np.maximum(snr, 1e-30))
    return decibels


def per_symbol(name: str, value: Any, shape: tuple[int, ...], owner: str) -> Array:
    """`as_column` for a tag that may have a value for each symbol of a batch of `shape`."""
    column = as_column(value)
    if column.ndim != 2 or column.shape[1] not in (1, shape[1]):
        raise TagError(
            f"{owner}: tag {name!r} needs one value per frame, or one for each of {shape[1]} "
            f"symbols, got shape {column.shape[1:]} per frame"
        )
    return column


def as_tag(column: Array, frames: int, *sources: Any) -> Any:
    """The inverse of `as_column`, for values worked out from the tags `sources`.

    The result is shared only if they all are, so its form does not change in a batch of one.
    """
    if column.size == 1 and not any(map(is_per_frame, sources)):
        return column.reshape(())[()]
    full = np.broadcast_to(column, (frames, column.shape[1]))
    return full[:, 0] if column.shape[1] == 1 else full
