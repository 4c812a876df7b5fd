"""What blocks and junctions share: their tags, their parts, and the checks on their work."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .errors import LengthError, TagError
from .introspection import Configured, parameters_of, replace_parameters
from .ports import DTYPES, Array, Port, to_array
from .signal import Signal
from .tags import Tags, check_tag, is_per_frame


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

    def child_blocks(self) -> Sequence["Node"]:
        """The blocks and junctions directly inside it: by default, those among its parameters."""
        return list(_nodes_among(self, {id(self)}))

    def child_feeds(self, earlier: int, later: int) -> bool:
        """Whether the child at index `earlier` is known to be upstream of the one at `later`.

        By default, children that are all in one list or tuple are taken to run in its order.
        """
        holders = [part for part in parameters_of(self).values() if isinstance(part, list | tuple)]
        return earlier < later and len(self.child_blocks()) in map(len, holders)

    def with_parts(self, change: Callable[[Any], Any]) -> Any:
        """A copy that holds `change(part)` for each child and parameter; itself if none changes."""
        return replace_parameters(self, change)

    def _checked_tags(self, tags: Tags, names: Iterable[str], owner: str) -> dict[str, Any]:
        """Those of `names` that are in `tags`, as `work` gets them."""
        return {n: read_only(check_tag(n, tags[n], owner)) for n in names if n in tags}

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
    if not isinstance(value, np.ndarray):
        return value
    view = value.view()
    view.setflags(write=False)
    return view


def _nodes_among(value: Any, enclosing: set[int]) -> Iterator[Node]:
    for part in parameters_of(value).values():
        if isinstance(part, Node):
            yield part
        elif not isinstance(part, int | float | str) and id(part) not in enclosing:
            yield from _nodes_among(part, enclosing | {id(part)})
