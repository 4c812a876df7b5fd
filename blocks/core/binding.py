"""Running blocks in series without checking again what is already known to be right.

A block is bound once, and gives a step. The step of a `trusted` block checks each input length
once, and data and tags only where they come from outside or from a block that is not trusted.
The step of any other block runs `run_batch`, with all its checks, on every call.
"""

import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from .errors import TagError
from .node import read_only
from .ports import DTYPES, Array, Port
from .profile import active_profile
from .signal import Signal
from .tag_rules import TagRules
from .tags import TagParameters, Tags

_Class = TypeVar("_Class", bound=type)
_trusted_classes: set[type] = set()


def trusted(cls: _Class) -> _Class:
    """Marks a class of block whose output a chain need not check. Subclasses do not inherit it.

    Its `work` must give arrays of the declared shape, with no NaN and no bit above 1, and only
    the tags in `writes`, with values that pass their checks. It sets `coded_bits` if it modulates,
    and `valid` if it decodes. Write the mark above any `attrs.frozen`, which makes a new class.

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


class Batch:
    """2-D `data` and its `tags`, which steps replace in place.

    `checked_tags` has values that are known to pass their checks. An entry counts only while it is
    the very object that `tags` has under its name.
    """

    __slots__ = ("checked_tags", "data", "is_data_checked", "tags")

    def __init__(self, data: Array, tags: dict[str, Any], is_checked: bool = False) -> None:
        self.data, self.tags, self.is_data_checked = data, tags, is_checked
        self.checked_tags = dict(tags) if is_checked else {}


class _Block(Protocol):
    """What a step needs of a Block, which is defined on top of this file."""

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
        self._steps = [(block.name, _bind(block)) for block in blocks]

    def run(self, batch: Batch) -> None:
        """Take `batch` through all the blocks."""
        profile = active_profile()
        for name, step in self._steps:
            if profile and isinstance(step, _TrustedStep):  # `run_batch` times itself
                start = time.perf_counter()
                step(batch)
                profile.charge(name, len(batch.data), time.perf_counter() - start)
            else:
                step(batch)


def _bind(block: _Block) -> Callable[[Batch], None]:
    def checked_step(batch: Batch) -> None:
        result = block.run_batch(Signal(batch.data, batch.tags))
        batch.data, batch.tags, batch.is_data_checked = result.data, dict(result.tags), False

    return _TrustedStep(block) if type(block) in _trusted_classes else checked_step


class _TrustedStep:
    def __init__(self, block: _Block) -> None:
        self._block, self._work, self._rules = block, block.work, block.tag_rules
        self._input_type, self._output_type = (
            DTYPES.get(port.kind) for port in (block.input, block.output)
        )
        self._reads, self._parameters = tuple(block.reads), block.tag_parameters
        self._sizing_tags = [name for name in self._reads if name in self._rules.sizing]
        self._sizes_that_fit: set[tuple[Any, ...]] = set()

    def __call__(self, batch: Batch) -> None:
        data, tags = batch.data, batch.tags
        self._check_length(data.shape[1], tags)
        has_layout = data.dtype.type is self._input_type and data.flags.c_contiguous
        if not (batch.is_data_checked and has_layout):
            data = self._block.input.convert(data, self._block.name)
        output = self._work(read_only(data), **self._arguments(tags, batch.checked_tags))
        if isinstance(output, Signal):
            for name, value in output.tags.items():
                tags[name] = batch.checked_tags[name] = value
                if value is None:
                    del tags[name]
            output = output.data
        if output.dtype.type is not self._output_type:
            output = self._block.output.convert(output, f"The output of {self._block.name}")
        batch.data, batch.is_data_checked = output, True

    def _check_length(self, length: int, tags: Tags) -> None:
        sizes = (length, *map(tags.get, self._sizing_tags))
        try:
            if sizes in self._sizes_that_fit:
                return
        except TypeError:  # a tag with a value per frame cannot be remembered
            pass
        self._block.trace_length(length, tags)
        with suppress(TypeError):
            self._sizes_that_fit.add(sizes)

    def _arguments(self, tags: Tags, checked_tags: Tags) -> dict[str, Any]:
        arguments = {}
        for name in tags if self._parameters.takes_all else self._reads:
            if (value := tags.get(name)) is not None:
                if value is not checked_tags.get(name):
                    value = self._rules.check(name, value, self._block.name)
                arguments[name] = read_only(value)
            elif name in self._parameters.required:
                raise TagError(f"{self._block.name} needs the tag {name!r}")
        return arguments
