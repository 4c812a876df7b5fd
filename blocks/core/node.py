"""What blocks and junctions share: their tags, their children, and the checks on their work."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .errors import LengthError, TagError, suggestion
from .introspection import Configured, parameters_of, replace_parameters
from .ports import DTYPES, Array, Port, to_array
from .signal import Signal
from .standard_tags import STANDARD_TAGS
from .tag_rules import Tag, TagRules
from .tags import Tags, is_per_frame


class Node(Configured):
    """A Block or a Junction."""

    @property
    def name(self) -> str:
        """How errors and profiles refer to it."""
        return type(self).__name__

    @property
    def reads(self) -> Collection[str]:
        """The tags that it uses."""
        return ()

    @property
    def writes(self) -> Collection[str]:
        """The tags that it may set. Setting one to None removes it."""
        return ()

    @property
    def declared_tags(self) -> Collection[Tag]:
        """The rules for tags of its own, if they need any."""
        return ()

    @property
    def tag_rules(self) -> TagRules:
        """The rules for the standard tags and for its `declared_tags`."""
        return STANDARD_TAGS.extended(self._declarations())

    def child_blocks(self) -> Sequence["Node"]:
        """The blocks and junctions directly inside it: by default, those among its parameters."""
        return list(_nodes_among(self, {id(self)}))

    def child_feeds(self, earlier: int, later: int) -> bool:
        """Whether the child at index `earlier` is known to be upstream of the one at `later`.

        By default, children that are all in one list or tuple are taken to run in its order.
        """
        holders = [held for held in parameters_of(self).values() if isinstance(held, list | tuple)]
        return earlier < later and len(self.child_blocks()) in map(len, holders)

    def with_parts(self, change: Callable[[Any], Any]) -> Any:
        """A copy that holds `change(x)` for each child and parameter x; itself if none changes."""
        return replace_parameters(self, change)

    def _declarations(self) -> Collection[Tag]:
        """`declared_tags`, checked. A misspelt name would leave the real tag without its rules."""
        if not (declared := self.declared_tags):
            return ()
        if isinstance(declared, Tag) or not all(isinstance(tag, Tag) for tag in declared):
            raise TypeError(f"{self.name}.declared_tags must be a tuple of Tags, got {declared!r}")
        used = {*self.reads, *self.writes}
        for tag in declared:
            if tag.name not in used:
                raise TagError(
                    f"{self.name} declares the tag {tag.name!r}, but neither reads nor writes it; "
                    f"{suggestion(tag.name, used)}"
                )
        return declared

    def _checked_tags(self, tags: Tags, names: Iterable[str], owner: str) -> dict[str, Any]:
        """Those of `names` that are in `tags`, as `work` gets them."""
        rules = self.tag_rules
        return {n: read_only(rules.check(n, tags[n], owner)) for n in names if n in tags}

    def _checked_result(
        self, result: Any, port: Port, frames: int, length: int | None
    ) -> tuple[Array, dict[str, Any]]:
        """What `work` returned for the output `port`: data in that port's type, and tags."""
        data, tags = (result.data, result.tags) if isinstance(result, Signal) else (result, {})
        writes = self.writes if tags else ()
        for name, value in tags.items():
            if name not in writes:
                raise TagError(f"{self.name} sets the tag {name!r} but does not list it in writes")
            if is_per_frame(value) and len(value) != frames:
                raise TagError(
                    f"{self.name} sets the tag {name!r} with {len(value)} entries "
                    f"for {frames} frames"
                )
        for tag in self.declared_tags:  # its readers may not know the rules
            if tags.get(tag.name) is not None:
                self.tag_rules.check(tag.name, tags[tag.name], self.name)
        shape: Any = np.shape(data) if isinstance(data, list) else getattr(data, "shape", None)
        if shape is None or len(shape) != 2 or shape[0] != frames or length not in (None, shape[1]):
            raise LengthError(
                f"{self.name}.work must return an array of shape "
                f"({frames}, {'length' if length is None else length}) or a Signal with one, "
                f"got {type(data).__name__ if shape is None else tuple(shape)}"
            )
        if not (isinstance(data, np.ndarray) and data.dtype.type is DTYPES.get(port.kind)):
            data = port.convert(to_array(data, self.name), f"The output of {self.name}")
        return data, tags


def read_only(value: Any) -> Any:
    """A view that cannot be written to, if `value` is an array."""
    if not (isinstance(value, np.ndarray) and value.flags.writeable):
        return value
    view = value.view()
    view.setflags(write=False)
    return view


def _nodes_among(value: Any, enclosing: set[int]) -> Iterator[Node]:
    for held in parameters_of(value).values():
        if isinstance(held, Node):
            yield held
        elif not isinstance(held, int | float | str) and id(held) not in enclosing:
            yield from _nodes_among(held, enclosing | {id(held)})
