"""Block, and Chain. They share a file because each makes the other: `a >> b` is a Block too."""

import functools
import inspect
import itertools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, overload

import attrs
import numpy as np

from ..drawing.diagram import Diagram, Outlet
from ..drawing.svg import to_svg
from .all_zero import has_all_zero_row, is_false_all_zero
from .binding import Batch, Steps
from .errors import KindError, LengthError, TagError, suggestion
from .introspection import cache_by_identity
from .link_warning import is_inside_a_run, warn
from .netlist import Netlist
from .node import Node, read_only
from .observer import active_observer
from .parameters import instance
from .ports import Array, Port, to_array
from .profile import Profile
from .signal import Signal
from .tag_rules import TagRules
from .tags import TagParameters, Tags, is_per_frame
from .walk import all_tag_rules

_parameters_of_method = functools.lru_cache(maxsize=1024)(TagParameters.of)
_PER_SYMBOL_TAGS = ("gain", "noise_var")
_lengths_that_fit = cache_by_identity(lambda block: set[int](), maxsize=16)


class Block(Node, ABC):
    """One step of a link. A subclass gives its two ports and `work`.

    `work` gets a read-only array of shape (frames, length). Its further parameters are the tags
    it reads. It returns an array, or a Signal if it sets tags, which it lists in `writes`.

    >>> @attrs.frozen
    ... class Clip(Block):
    ...     limit: float = 8.0
    ...     input = output = Port("llrs")
    ...     def work(self, llrs):
    ...         return llrs.clip(-self.limit, self.limit)
    >>> Clip(2)([-5, 1, 3]).tolist()
    [-2.0, 1.0, 2.0]
    """

    lends_input: ClassVar[bool] = False
    """Whether input that is passed on comes back as a read-only view, to spare the copy."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in inspect.get_annotations(cls):
            if inspect.isfunction(getattr(Block, name, None)):
                raise TypeError(f"{cls.__name__}: a parameter {name!r} would hide Block.{name}")

    @property
    @abstractmethod
    def input(self) -> Port:
        """What the block takes."""

    @property
    @abstractmethod
    def output(self) -> Port:
        """What the block gives."""

    @abstractmethod
    def work(self, data: Array, /, *args: Any, **tags: Any) -> Array | Signal:
        """Process a batch of shape (frames, length)."""

    @property
    def reads(self) -> Collection[str]:
        """The tags that the block uses."""
        return self.tag_parameters.names

    @property
    def carries(self) -> Collection[str]:
        """Those of `writes` that a HARQ controller feeds back in the next round."""
        return ()

    @property
    def needs_time(self) -> bool:
        """Whether it needs the tag `time_ms`, which a controller gives only with `rtt_ms`."""
        return "time_ms" in self.tag_parameters.required

    @property
    def runs_in_any_order(self) -> bool:
        """Whether, given its first state, it can run times in any order, and one for each frame.

        It matters for a channel that carries tags and for a block that reads `time_ms`. If all of
        those say so, a SlotController can run several slots in one batch, and skip empty ones.
        """
        return False

    @property
    def working_bytes(self) -> int:
        """The memory for each frame besides input and output, if large, as a channel's state is.

        A simulation runs fewer frames at a time where this would fill the memory.
        """
        return 0

    @property
    def built_for(self) -> object:
        """The Code that the block is built for, if any: by default, its attribute `code`."""
        # Not declared here, since a dataclass would take that for its field's default.
        return getattr(self, "code", None)

    def output_length(self, length: int) -> int | None:
        """The length given for frames of `length`. Override it to get earlier size errors."""
        return self.output.length

    def ports(self, tags: Tags) -> tuple[Port, Port]:
        """The input and output under `tags`. Override it if a length depends on a tag."""
        return self.input, self.output

    def check_chain(self, blocks: Sequence["Block"]) -> None:
        """Raise an error if the block cannot work among `blocks`, those on its own paths."""

    def check_source(self, source: "Block") -> None:
        """Raise an error if the block cannot directly follow `source`. Called on connecting."""

    def check_rv_order(self, rv_order: tuple[int, ...]) -> None:
        """Raise an error if the block cannot serve a policy that sends the RVs of `rv_order`."""

    def draw_parts(self, diagram: Diagram, source: Outlet, caption: str) -> Outlet:
        """Add the block to a drawing, fed from `source`, and return its output."""
        try:
            length = self.trace_length(source.port.length, {})
        except KeyError:  # its ports depend on a tag that has no default
            length = self.trace_length(source.port.length)
        kind = source.port.kind if self.output.kind == "any" else self.output.kind
        return Outlet(diagram.add_node(self, caption, {"": source}), Port(kind, length))

    def __rshift__(self, other: "Block") -> "Chain":
        return Chain(self, other)

    def __rrshift__(self, other: type) -> "Chain":
        # For `QPSK >> AWGN()`, which Chain refuses with a word on the missing brackets.
        return Chain([other, self]) if isinstance(other, type) else NotImplemented  # type: ignore[list-item]

    def __call__(self, data: Any, /, **tags: Any) -> Array:
        """Process `data` of shape (..., length) and return the output alone."""
        return self.process(data, **tags).data

    def process(self, data: Any, /, **tags: Any) -> Signal:
        """Process an array of shape (..., length), or a Signal, and return output and tags."""
        for name in tags:
            if name not in self.reads:
                raise TagError(f"{self.name} reads no tag {name!r}; {suggestion(name, self.reads)}")
        keywords = tags
        if isinstance(data, Signal):
            data, tags = data.data, data.tags | keywords
        array = to_array(data, self.name)
        if array.ndim == 0:
            raise LengthError(f"{self.name} needs an array of {self.input.noun}, got {data!r}")
        batch = array.shape[:-1]
        flat_tags = {
            name: self.tag_rules.flatten(name, value, batch, self.name)
            for name, value in tags.items()
            if value is not None
        }
        self._check_shape(array.shape, flat_tags)
        for name in _PER_SYMBOL_TAGS:
            if is_per_frame(flat_tags.get(name)) and name in keywords:
                self._warn_if_ambiguous(name, keywords[name], array.shape, flat_tags)
        result = self.run_batch(Signal(array.reshape(math.prod(batch), array.shape[-1]), flat_tags))
        return Signal(
            _unflatten(result.data, batch, as_view=self.lends_input),
            {name: _unflatten(value, batch) for name, value in result.tags.items()},
        )

    def profile(self, data: Any, /, **tags: Any) -> Profile:
        """Time each block on `data`, after one run to load the kernels."""
        self.process(data, **tags)
        with Profile() as profile:
            self.process(data, **tags)
        return profile

    def run_batch(self, signal: Signal) -> Signal:
        """Run on a 2-D batch with all checks, passing all tags on. Containers call this."""
        start, (frames, length) = time.perf_counter(), signal.data.shape
        expected = self.trace_length(length, signal.tags)
        data = self.input.convert(signal.data, self.name)
        result = self.work(read_only(data), **self._arguments(signal.tags))
        output, written = self._checked_result(result, self.output, frames, expected)
        tags = signal.tags | _implied_tags(data, output, signal.tags, written) | written
        if observer := active_observer():
            observer.observe(self, data, output, time.perf_counter() - start)
        return Signal(output, {name: value for name, value in tags.items() if value is not None})

    def trace_length(self, length: int | None, tags: Tags | None = None) -> int | None:
        """Check an input length and return the output's, where either is known.

        Without `tags`, lengths that depend on a tag count as unknown.
        """
        taken, given = (self.input, self.output) if tags is None else self.ports(tags)
        if length is None:
            length = taken.length
        if length is None:
            return given.length
        taken.check_length(length, self.name)
        return self.output_length(length) if given.length is None else given.length

    @property
    def tag_parameters(self) -> TagParameters:
        """The tags that `work` is given: by default, those that its signature names."""
        return _parameters_of_method(type(self).work, 2)

    def _arguments(self, tags: Tags) -> dict[str, Any]:
        parameters = self.tag_parameters
        for name in parameters.required:
            if name not in tags:
                raise TagError(f"{self.name} needs the tag {name!r}")
        return self._checked_tags(tags, tags if parameters.takes_all else self.reads, self.name)

    def _check_shape(self, shape: tuple[int, ...], tags: Tags) -> None:
        """Refuse a wrong length before any work, and recognise frames stored in columns."""
        # A pass is only remembered to save time: each block checks its own input again.
        fitting = _lengths_that_fit(self) if self.tag_rules.sizing.isdisjoint(tags) else set()
        if shape[-1] in fitting:
            return
        try:
            self.trace_length(shape[-1], tags)
            fitting.add(shape[-1])
        except LengthError as error:
            hint = ""
            with suppress(LengthError):
                self.trace_length(shape[0], tags)
                hint = (
                    f". The array has shape {shape}, so its frames seem to be in columns: "
                    "pass its transpose (.T)"
                )
            raise LengthError(f"{error}{hint}", error.excess) from None

    def _warn_if_ambiguous(self, name: str, value: Any, shape: tuple[int, ...], tags: Tags) -> None:
        """Warn of a tag that is taken per frame, but would fit the symbols of a frame as well."""
        if tags[name].ndim != 1 or (tags[name] == tags[name][:1]).all():
            return
        count = to_array(value, name).shape[-1]
        if count == 1 or count != self._symbols_at_reader(name, shape[-1], tags):
            return
        if not is_inside_a_run():  # there, a block set it, and the frames are as many by chance
            warn(
                f"{self.name} takes the {count} values of {name!r} as one for each frame, but a "
                f"frame has {count} symbols too: write {name}[..., None] for a value per frame, or "
                f"{name}[..., None, :] for a value per symbol or subcarrier"
            )

    def _symbols_at_reader(self, name: str, length: int | None, tags: Tags) -> int | None:
        """How many symbols a frame of `length` has where the tag `name` is first read, if known."""
        return length if self.input.kind in ("symbols", "any") else None

    def _netlist(self) -> Netlist:
        return Netlist.of_node(self)


class SameLengthBlock(Block):
    """A block whose output is as long as its input."""

    def output_length(self, length: int) -> int:
        return length


class Container(Block):
    """A block that runs others. It overrides `run_batch` and `trace_length`, and not `work`."""

    @cached_property
    def tag_rules(self) -> TagRules:
        """The rules for the standard tags, and for those that any block inside it declares."""
        return all_tag_rules(self)

    def work(self, data: Array, **tags: Any) -> Signal:
        result = self.run_batch(Signal(data, tags))
        return Signal(result.data, {name: result.tags.get(name) for name in self.writes})

    def output_length(self, length: int) -> int | None:
        return self.trace_length(length)


@attrs.frozen(init=False, repr=False)
class Chain(Container):
    """Blocks in series, usually written `a >> b`. Nested chains are flattened.

    Kinds are checked on connecting, and lengths as soon as they are known.

    >>> from harqflow.blocks import AWGN, QPSK, Demapper
    >>> chain = QPSK() >> AWGN() >> Demapper(QPSK())
    >>> chain[:2]
    QPSK() >> AWGN()
    >>> print(chain)
    bits
      >> QPSK()            symbols
      >> AWGN()            symbols
      >> Demapper(QPSK())  LLRs
    """

    blocks: tuple[Block, ...]

    def __init__(self, *blocks: Block | Iterable[Block]) -> None:
        object.__setattr__(self, "blocks", tuple(_flatten(blocks)))
        if not self.blocks:
            raise ValueError("Chain needs at least one block")
        for first, second in itertools.pairwise(self.blocks):
            if not second.input.accepts_kind(first.output):
                raise KindError(
                    f"{second.name} needs {second.input.noun}, "
                    f"but {first.name} gives {first.output.noun}"
                )
        self._netlist().check()
        self._check_carried_tags()
        self.trace_length(None)

    @property
    def input(self) -> Port:
        return self.blocks[0].input

    @cached_property
    def output(self) -> Port:
        return attrs.evolve(self.blocks[-1].output, length=self.trace_length(None))

    @cached_property
    def name(self) -> str:
        return " >> ".join(block.name for block in self.blocks)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The tags that some block reads before another has set them."""
        needed: set[str] = set()
        for block in reversed(self.blocks):
            needed = needed.difference(block.writes).union(block.reads)
        return frozenset(needed)

    @cached_property
    def writes(self) -> frozenset[str]:
        return frozenset(name for block in self.blocks for name in block.writes)

    @cached_property
    def carries(self) -> frozenset[str]:
        return frozenset(name for block in self.blocks for name in block.carries)

    def run_batch(self, signal: Signal) -> Signal:
        batch = Batch(signal.data, {n: v for n, v in signal.tags.items() if v is not None})
        self._steps.run(batch)
        return Signal(batch.data, batch.tags)

    def child_blocks(self) -> Sequence[Block]:
        return self.blocks

    def child_feeds(self, earlier: int, later: int) -> bool:
        return earlier < later

    def with_parts(self, change: Callable[[Any], Any]) -> "Chain":
        blocks = change(self.blocks)
        return self if blocks is self.blocks else Chain(blocks)

    def draw_parts(self, diagram: Diagram, source: Outlet, caption: str) -> Outlet:
        for index, block in enumerate(self.blocks):
            source = block.draw_parts(diagram, source, "" if index else caption)
        return source

    def trace_length(self, length: int | None, tags: Tags | None = None) -> int | None:
        start = "" if length is None else f", for {length} {self.input.noun} at the chain's input"
        for index, block in enumerate(self.blocks):
            try:
                length = block.trace_length(length, tags)
            except LengthError as error:
                if index == 0:
                    raise
                source = self.blocks[index - 1].name
                raise LengthError(f"{error} from {source}{start}", error.excess) from None
            if tags is not None and not self.tag_rules.sizing.isdisjoint(block.writes):
                tags = None  # the sizes downstream are decided as the chain runs
        return length

    def __len__(self) -> int:
        return len(self.blocks)

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    @overload
    def __getitem__(self, index: int) -> Block: ...
    @overload
    def __getitem__(self, index: slice) -> "Chain": ...
    def __getitem__(self, index: int | slice) -> Block:
        return Chain(self.blocks[index]) if isinstance(index, slice) else self.blocks[index]

    def __repr__(self) -> str:
        return " >> ".join(map(repr, self.blocks))

    def __str__(self) -> str:
        width = max(len(repr(block)) for block in self.blocks)
        lines = [f"  >> {block!r:<{width}}  {self[: i + 1].output}" for i, block in enumerate(self)]
        return "\n".join([str(self.input), *lines])

    def _repr_svg_(self) -> str:
        return to_svg(self)

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self.blocks)

    def _netlist(self) -> Netlist:
        in_series = ((block._netlist(), [index - 1]) for index, block in enumerate(self.blocks))
        return Netlist.nested(in_series, output=len(self.blocks) - 1)

    def _symbols_at_reader(self, name: str, length: int | None, tags: Tags) -> int | None:
        for block in self.blocks:
            if name in block.reads:
                return block._symbols_at_reader(name, length, tags)
            is_known = self.tag_rules.sizing.isdisjoint(block.writes)
            length = block.trace_length(length, tags) if is_known else None
            if length is None:
                break
        return None

    def _check_carried_tags(self) -> None:
        carriers: dict[str, Block] = {}
        for block in self.blocks:
            for name in block.carries:
                if name in carriers:
                    raise TagError(
                        f"{carriers[name].name} and {block.name} both carry the tag {name!r}, "
                        "so each would overwrite the other's state"
                    )
                carriers[name] = block


def _implied_tags(data: Array, output: Array, tags: Tags, written: Tags) -> dict[str, Any]:
    """What any modulator and any decoder must set, for a block that does not set it itself."""
    takes_bits, gives_bits = data.dtype.type is np.uint8, output.dtype.type is np.uint8
    if takes_bits and not gives_bits:
        return {"coded_bits": data.shape[1]}
    decodes = gives_bits and data.dtype.type is np.float32
    if decodes and "valid" not in written and has_all_zero_row(output):
        is_false = is_false_all_zero(data, output)
        if is_false.any():  # it would pass the CRC, and be acknowledged
            return {"valid": ~is_false & tags.get("valid", True)}
    return {}


def _flatten(items: Iterable[Any]) -> Iterator[Block]:
    for item in items:
        if isinstance(item, Chain | list | tuple | Iterator):
            yield from _flatten(item)
        elif callable(item) and not isinstance(item, Block | type):
            raise TypeError(f"Chain needs blocks, got {item!r}: wrap a function in Map")
        else:
            yield instance(Block)("Chain: each part", item)


def _unflatten(value: Any, batch: tuple[int, ...], as_view: bool = False) -> Any:
    if not is_per_frame(value):
        return value
    if not (value.flags.writeable or as_view):  # input passed on: the caller gets their own copy
        value = value.copy()
    return value.reshape(batch + value.shape[1:]) if batch else value[0]
