"""A signal: frames and the tags that flow with them."""

from typing import Any, Self

import attrs

from .ports import Array


@attrs.frozen(eq=False, init=False)
class Signal:
    """Frames along the last axis of `data`, with their side information in `tags`.

    A tag that is an array has an entry per frame: its leading axes are the batch's. Any other
    value, such as a number or a tuple, is shared by the batch.

    >>> import numpy as np
    >>> Signal(np.zeros((2, 8)), {"noise_var": 0.5}).tags["noise_var"]
    0.5
    """

    data: Array
    tags: dict[str, Any] = attrs.field(factory=dict)

    def __init__(self, data: Array, tags: dict[str, Any] = attrs.NOTHING) -> None:  # type: ignore[assignment]
        # Each block makes two signals, and the generated method takes twice as long.
        if not isinstance(tags, dict):
            if tags is not attrs.NOTHING:
                raise TypeError(f"Signal: 'tags' must be a dict, got {tags!r}")
            tags = {}
        _set_data(self, data)
        _set_tags(self, tags)

    def with_tags(self, tags: dict[str, Any]) -> Self:
        """The same data with other tags."""
        return type(self)(self.data, tags)


_set_data, _set_tags = (vars(Signal)[name].__set__ for name in ("data", "tags"))
