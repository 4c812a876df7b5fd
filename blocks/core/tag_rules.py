"""The declaration of a tag, and looking declarations up by name."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, get_args

import attrs
import numpy as np

from .errors import TagError
from .introspection import short_repr
from .parameters import Check, flag, instance, one_of, parameter
from .ports import to_array
from .tags import RECORDING_PREFIX, is_per_frame, is_recording

Giver = Literal["caller", "request", "round"]
Reach = Literal["channel", "receiver", "policy"]
Merge = Literal["equal", "equal on all", "all", "any", "sum", "work"]


@attrs.frozen(repr=False)
class Tag:
    """The rules for the tag `name`, whose `meaning` is a sentence for people.

    A tag needs no declaration. To give one rules, list a Tag in the `declared_tags` of the blocks
    that set or read it.

    `check(label, value)` refuses an unusable value by returning False, or better by raising an
    error that begins with `label`. `convert(label, value)` may do the latter too, and returns the
    value in the type that `work` should get. It may be called again on its own result.
    A `shared` tag has one value for the whole batch, and never one per frame.

    `given_by` says who alone may give the tag to a link: the "caller" of a run, a policy's
    "request", or the "round". `reaches` is the last station that sees it: the "channel", the
    "receiver" or the "policy".

    `merge` gives its value where the branches of a flowgraph join: "equal" if those that have it
    must agree, "equal on all" if all must have it too, the logical "all" or "any", the "sum", or
    "work" for a running total, to which each node's share counts once.

    `sets_sizes` says that the length of some block's port depends on it.

    >>> from harqflow.blocks import Block, Port
    >>> class Drift(Block):
    ...     input = output = Port("symbols")
    ...     declared_tags = (Tag("drift", "The true phase step", shared=True, reaches="channel"),)
    ...     def work(self, symbols, drift):
    ...         return symbols * np.exp(1j * drift * np.arange(symbols.shape[1]))
    >>> Drift()(np.ones((2, 4)), drift=[0.1, 0.2])
    Traceback (most recent call last):
    harqflow.blocks.core.errors.TagError: Drift: tag 'drift' must be one number for the whole batch
    """

    name: str = parameter(instance(str))
    meaning: str = parameter(instance(str), default="")
    check: Check | None = parameter(instance(Callable), default=None, kw_only=True)  # type: ignore[arg-type]
    convert: Check | None = parameter(instance(Callable), default=None, kw_only=True)  # type: ignore[arg-type]
    shared: bool = parameter(flag, default=False, kw_only=True)
    given_by: Giver | None = parameter(one_of(get_args(Giver)), default=None, kw_only=True)
    reaches: Reach = parameter(one_of(get_args(Reach)), default="policy", kw_only=True)
    merge: Merge = parameter(one_of(get_args(Merge)), default="equal", kw_only=True)
    sets_sizes: bool = parameter(flag, default=False, kw_only=True)

    def __repr__(self) -> str:
        return short_repr(self)


RECORDINGS = f"{RECORDING_PREFIX}*"
"""The name under which all tags of probes are declared."""
_UNDECLARED = Tag("")
_PLAIN_TYPES = (float, int, np.random.Generator)


class TagRules:
    """Declarations by name. A name that has none gets the defaults of Tag."""

    def __init__(self, declared: Iterable[Tag]) -> None:
        self._by_name: dict[str, Tag] = {}
        for tag in declared:
            first = self._by_name.setdefault(tag.name, tag)
            # Their functions are left out, since a worker's copies of one are never equal.
            if attrs.evolve(tag, check=first.check, convert=first.convert) != first:
                raise TagError(
                    f"The tag {tag.name!r} has two different declarations, {tag!r} and "
                    f"{first!r}: use one Tag for both, or another name"
                )
        self.sizing = frozenset(tag.name for tag in self if tag.sets_sizes)

    def __iter__(self) -> Iterator[Tag]:
        return iter(self._by_name.values())

    def __getitem__(self, name: str) -> Tag:
        if is_recording(name):
            return self._by_name[RECORDINGS]
        # A flowgraph carries a tag that several of its nodes have as "node.tag".
        return self._by_name.get(name) or self._by_name.get(name.rpartition(".")[2], _UNDECLARED)

    def extended(self, declared: Iterable[Tag]) -> "TagRules":
        """These rules, and those `declared`."""
        more = tuple(declared)
        return _extended(self, more) if more else self

    def check(self, name: str, value: Any, owner: str) -> Any:
        """`value` as the block `owner` should get it, if it passes the tag's check."""
        tag = self._by_name.get(name, _UNDECLARED)
        if tag.shared and is_per_frame(value):
            raise TagError(f"{owner}: tag {name!r} must be one number for the whole batch")
        label = f"{owner}: tag {name!r}"
        if tag.convert is not None:
            value = tag.convert(label, value)
        if tag.check is not None and _is_refusal(tag.check(label, value)):
            raise TagError(f"{label} fails its check, with the value {value!r:.60}")
        return value

    def flatten(self, name: str, value: Any, batch: tuple[int, ...], owner: str) -> Any:
        """A caller's tag with the axes of `batch` folded into one."""
        if type(value) in _PLAIN_TYPES:
            return value
        tag = self._by_name.get(name, _UNDECLARED)
        # For other tags a tuple is one value, such as a mask of code blocks.
        is_per_frame_tuple = isinstance(value, tuple) and tag.convert and not tag.shared
        if not (is_per_frame_tuple or isinstance(value, list) or hasattr(value, "__array__")):
            return value
        array = to_array(value, f"{owner}: tag {name!r}")
        if array.ndim == 0:
            return array[()]
        if tag.shared:
            return self.check(name, array, owner)  # which refuses it
        leading, entry = array.shape[: len(batch)], array.shape[len(batch) :]
        if len(leading) < len(batch) or any(
            a not in (1, b) for a, b in zip(leading, batch, strict=True)
        ):
            raise TagError(
                f"{owner}: tag {name!r} has shape {array.shape}, but needs to be one value or to "
                f"have an entry for each frame of a batch of shape {batch}"
            )
        return np.broadcast_to(array, batch + entry).reshape(math.prod(batch), *entry)


def _is_refusal(answer: Any) -> bool:
    """Whether a check gave False, for the batch or for any frame."""
    return bool(np.asarray(answer).dtype == np.bool_ and not np.all(answer))


@functools.lru_cache(maxsize=64)
def _extended(rules: TagRules, more: tuple[Tag, ...]) -> TagRules:
    return TagRules((*rules, *more))
