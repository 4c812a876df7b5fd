"""Blocks in series."""

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, overload

import attrs

from .block import Block
from .errors import KindError, LengthError, TagError
from .parameters import instance
from .ports import Array, Port
from .signal import Signal
from .tags import Tags


@attrs.frozen(init=False, repr=False)
class Chain(Block):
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
            second._check_source(first)
        for block in self.blocks:
            block.check_chain(self.blocks)
        self._check_carried_tags()
        self.trace_length(None)

    @property
    def input(self) -> Port:
        return self.blocks[0].input

    @cached_property
    def output(self) -> Port:
        return attrs.evolve(self.blocks[-1].output, length=self.trace_length(None))

    @property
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

    def work(self, data: Array, **tags: Any) -> Signal:
        result = self.run_batch(Signal(data, tags))
        return Signal(result.data, {name: result.tags.get(name) for name in self.writes})

    def run_batch(self, signal: Signal) -> Signal:
        for block in self.blocks:
            signal = block.run_batch(signal)
        return signal

    def output_length(self, length: int) -> int | None:
        return self.trace_length(length)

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
            if tags is not None and any(name in block.writes for name in ("rv", "n")):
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
        from ..drawing.svg import to_svg  # which draws chains, so it cannot be imported first

        return to_svg(self)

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


def _flatten(items: Iterable[Any]) -> Iterator[Block]:
    for item in items:
        if isinstance(item, Chain | list | tuple | Iterator):
            yield from _flatten(item)
        elif callable(item) and not isinstance(item, Block | type):
            raise TypeError(f"Chain needs blocks, got {item!r}: wrap a function in Map")
        else:
            yield instance(Block)("Chain: each part", item)
