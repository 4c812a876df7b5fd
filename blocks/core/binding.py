"""Running blocks in series without checking again what is already known to be right.

A block is bound once, and gives a step. The step of a `trusted` block checks each input length
once, and data and tags only where they come from outside or from a block that is not trusted.
The step of any other block runs `run_batch`, with all its checks, on every call.
"""

import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .errors import TagError
from .node import read_only
from .observer import active_observer
from .ports import DTYPES, Array, Port
from .signal import Signal
from .tag_rules import TagRules
from .tags import TagParameters, Tags

_Class = TypeVar("_Class", bound=type)
_trusted_classes: set[type] = set()
_DTYPES = {kind: np.dtype(dtype) for kind, dtype in DTYPES.items()}


def trusted(cls: _Class) -> _Class:
    """Marks a class of block whose output a chain need not check. Subclasses do not inherit it.

    Its `work` must give arrays of the declared shape, with no NaN and no bit above 1, and only
    the tags in `writes`, with values that pass their checks. It sets `coded_bits` if it modulates,
    and `valid` if it decodes. It changes no tag in place, and returns no array that it keeps.
    Write the mark above any `attrs.frozen`, which makes a new class.

    >>> from harqflow.blocks import Block
    >>> @trusted
    ... class Negate(Block):
    ...     input = output = Port("llrs")
    ...     def work(self, llrs):
    ...         return -llrs
    >>> (Negate() >> Negate())([1.5]).tolist()
    [1.5]
    """
    _trusted_classes.add(cls)
    return cls


def is_trusted(block: object) -> bool:
    """Whether the very class of `block` is marked `trusted`."""
    return type(block) in _trusted_classes


class Batch:
    """2-D `data` and its `tags`, which steps replace in place.

    No tag is None. `checked_tags` has values that are known to pass their checks. An entry counts
    only while it is the very object that `tags` has under its name.
    """

    __slots__ = ("checked_tags", "data", "is_data_checked", "tags")

    def __init__(self, data: Array, tags: dict[str, Any], is_checked: bool = False) -> None:
        self.data, self.tags, self.is_data_checked = read_only(data), tags, is_checked
        self.checked_tags = dict(tags) if is_checked else {}


class _Block(Protocol):
    """What a step needs of a Block. block.py imports this file, so Block cannot be imported."""

    @property
    def name(self) -> str: ...
    @property
    def input(self) -> Port: ...
    @property
    def output(self) -> Port: ...
    @property
    def reads(self) -> Collection[str]: ...
    @property
    def tag_parameters(self) -> TagParameters: ...
    @property
    def tag_rules(self) -> TagRules: ...
    def work(self, data: Array, /, **tags: Any) -> Array | Signal: ...
    def run_batch(self, signal: Signal) -> Signal: ...
    def trace_length(self, length: int | None, tags: Tags | None = None) -> int | None: ...


class Steps:
    """`blocks`, bound to run in series. Threads may share it."""

    def __init__(self, blocks: Iterable[_Block]) -> None:
        self._steps = [
            _TrustedStep(block) if is_trusted(block) else _CheckedStep(block) for block in blocks
        ]

    def run(self, batch: Batch) -> None:
        """Take `batch` through all the blocks."""
        if not (observer := active_observer()):
            for step in self._steps:
                step.run(batch)
            return
        for step in self._steps:
            taken, start = batch.data, time.perf_counter()
            step.run(batch)
            if isinstance(step, _TrustedStep):  # `run_batch` reports by itself
                observer.observe(step.block, taken, batch.data, time.perf_counter() - start)


class _CheckedStep(NamedTuple):
    block: _Block

    def run(self, batch: Batch) -> None:
        result = self.block.run_batch(Signal(batch.data, batch.tags))
        batch.data, batch.tags, batch.is_data_checked = result.data, dict(result.tags), False


class _TrustedStep:
    def __init__(self, block: _Block) -> None:
        self.block, self._work, self._rules = block, block.work, block.tag_rules
        self._input_type = _DTYPES.get(block.input.kind)
        self._output_type = _DTYPES.get(block.output.kind)
        self._reads, self._parameters = tuple(block.reads), block.tag_parameters
        self._takes_tags = bool(self._reads) or self._parameters.takes_all
        # The tags on which its ports' lengths may depend.
        self._sizing_tags = [name for name in self._reads if name in self._rules.sizing]
        self._sizes_that_fit: set[Any] = set()

    def run(self, batch: Batch) -> None:
        data, tags = batch.data, batch.tags
        if self._sizing_tags or data.shape[1] not in self._sizes_that_fit:
            self._check_length(data.shape[1], tags)
        if batch.is_data_checked and data.dtype is self._input_type and data.flags.c_contiguous:
            data.setflags(False)  # write=False; a step made this array, so no caller owns it
        else:
            data = read_only(self.block.input.convert(data, self.block.name))
        if self._takes_tags:
            output = self._work(data, **self._arguments(tags, batch.checked_tags))
        else:
            output = self._work(data)
        if isinstance(output, Signal):
            for name, value in output.tags.items():
                if value is None:
                    tags.pop(name, None)
                else:
                    tags[name] = batch.checked_tags[name] = value
            output = output.data
        if output.dtype is not self._output_type:
            output = self.block.output.convert(output, f"The output of {self.block.name}")
        batch.data, batch.is_data_checked = output, True

    def _arguments(self, tags: dict[str, Any], checked_tags: Tags) -> dict[str, Any]:
        # A `work` with `**tags` gets them all, but only those that it names are checked.
        arguments = tags.copy() if self._parameters.takes_all else {}
        for name in self._reads:
            if name in tags:
                value = arguments[name] = tags[name]
                if value is not checked_tags.get(name):
                    arguments[name] = read_only(self._rules.check(name, value, self.block.name))
            elif name in self._parameters.required:
                raise TagError(f"{self.block.name} needs the tag {name!r}")
        return arguments

    def _check_length(self, length: int, tags: Tags) -> None:
        sizes = (length, *map(tags.get, self._sizing_tags)) if self._sizing_tags else length
        try:
            if sizes in self._sizes_that_fit:
                return
        except TypeError:  # a tag with a value per frame cannot be remembered
            pass
        self.block.trace_length(length, tags)  # raises if it does not fit
        with suppress(TypeError):
            self._sizes_that_fit.add(sizes)
