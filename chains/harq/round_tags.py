"""The receiver's tags of every round, put back together from the groups that frames ran in."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...blocks.core.errors import TagError, suggestion
from ...blocks.core.node import read_only
from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags, is_per_frame

Reduce = Callable[[Array], Any]


class ReceivedTags(NamedTuple):
    """The `tags` of some `frames` after their `transmission`, which counts from 1."""

    transmission: int
    frames: Array
    tags: Tags

    def values(self, name: str, reduce: Reduce | None) -> Array:
        """The tag with an entry for each of the frames, even if they share it."""
        values = np.asarray(self.tags[name])
        if not is_per_frame(self.tags[name]):
            values = np.broadcast_to(values, (len(self.frames), *values.shape))
        if reduce is None:
            return values
        reduced = np.asarray(reduce(read_only(values)))
        if reduced.shape[:1] != values.shape[:1]:
            raise TagError(
                f"reduce must keep the first axis, of frames, but turned {name!r} of shape "
                f"{values.shape} into shape {reduced.shape}"
            )
        return reduced


@attrs.frozen(eq=False)
class RoundTags:
    """The tags `received` in all rounds of one batch. A tag is copied only when asked for."""

    received: list[ReceivedTags] = attrs.field(factory=list)

    def gather(self, name: str, transmissions: Array, fill: Any, reduce: Reduce | None) -> Array:
        """The tag after each frame's entry of `transmissions`, or `fill` where there is none."""
        wanted = transmissions.ravel()
        pieces = []
        for group in self._holding(name, wanted):
            rows = wanted[group.frames] == group.transmission
            pieces.append((group.frames[rows], group.values(name, reduce)[rows]))
        missing = len(wanted) - sum(len(frames) for frames, _ in pieces)
        if missing and fill is None:
            raise TagError(f"{missing} frames have no tag {name!r} in that round: give fill=")
        arrays = [values for _, values in pieces] or self._empty_example(name, reduce)
        entry = _common_entry(name, arrays)
        gathered = np.full((len(wanted), *entry), fill or 0, _common_type(arrays, fill))
        for frames, values in pieces:
            gathered[frames] = values
        return gathered.reshape(transmissions.shape + entry)

    def _holding(self, name: str, wanted: Array) -> list[ReceivedTags]:
        """Those groups that are asked for and have the tag."""
        asked = [r for r in self.received if (wanted[r.frames] == r.transmission).any()]
        known = {tag for group in self.received for tag in group.tags}
        if asked and name not in known:
            raise TagError(f"The receiver has no tag {name!r}; {suggestion(name, known)}")
        return [group for group in asked if name in group.tags]

    def _empty_example(self, name: str, reduce: Reduce | None) -> list[Array]:
        """The tag's shape and type in another round, for a round that no frame reached."""
        holding = [group for group in self.received if name in group.tags]
        return [group.values(name, reduce)[:0] for group in holding[-1:]]


def _common_entry(name: str, arrays: list[Array]) -> tuple[int, ...]:
    entries = sorted({array.shape[1:] for array in arrays}, key=math.prod)
    if len(entries) > 1:
        raise TagError(
            f"The tag {name!r} has shape {entries[0]} for some frames and {entries[-1]} for "
            "others: give reduce=, such as lambda values: abs(values).mean(axis=1)"
        )
    return entries[0] if entries else ()


def _common_type(arrays: list[Array], fill: Any) -> np.dtype[Any]:
    """A type for all the values and `fill`. A fill of 0 fits any, and so keeps flags boolean."""
    types = [array.dtype for array in arrays]
    if fill or not types:
        types.append(np.asarray(fill or 0).dtype)
    return np.result_type(*types)
