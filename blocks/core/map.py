"""A block made from a plain function."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs

from .block import Block
from .ports import Array, Kind, Port, to_port
from .signal import Signal
from .tags import TagParameters


@attrs.frozen(init=False, repr=False)
class Map(Block):
    """Applies `function` to arrays of shape (frames, length).

    `input` and `output` are ports or kinds; `output` defaults to the input's kind. The function
    gets, by keyword, its parameters that have no default and the further tags named in `reads`.
    To set tags, it returns a Signal and lists them in `writes`.

    >>> import numpy as np
    >>> Map(np.signbit, "llrs", "bits")([-1.5, 2.0]).tolist()
    [1, 0]
    """

    function: Callable[..., Any]
    input: Port
    output: Port
    _optional_tags: tuple[str, ...]
    writes: tuple[str, ...]

    def __init__(
        self,
        function: Callable[..., Any],
        input: Port | Kind = "any",
        output: Port | Kind | None = None,
        *,
        reads: tuple[str, ...] = (),
        writes: tuple[str, ...] = (),
    ) -> None:
        if not callable(function):
            raise TypeError(f"Map needs a function, got {function!r}")
        if isinstance(reads, str) or isinstance(writes, str):
            raise TypeError("Map: reads and writes must be tuples of names, not one string")
        taken = to_port(input)
        given = to_port(output or taken.kind)
        self.__attrs_init__(function, taken, given, tuple(reads), tuple(writes))

    @property
    def name(self) -> str:
        return f"Map({getattr(self.function, '__name__', type(self.function).__name__)})"

    @cached_property
    def tag_parameters(self) -> TagParameters:
        try:
            required = TagParameters.of(self.function, skip=1).required
        except ValueError:  # functions written in C may have no signature
            required = ()
        return TagParameters(required + self._optional_tags, required, takes_all=False)

    def work(self, data: Array, **tags: Any) -> Array | Signal:
        result: Array | Signal = self.function(data, **tags)
        return result

    def __repr__(self) -> str:
        return self.name
