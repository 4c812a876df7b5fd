"""The boxes and arrows of a chain or a flowgraph, before any layout."""

from typing import Protocol, Self, runtime_checkable

import attrs

from ..core.block import Block
from ..core.chain import Chain
from ..core.parameters import instance
from ..core.ports import Port


@attrs.frozen
class Box:
    """A block's name and arguments, and the name of the flowgraph node that it begins."""

    title: str
    detail: str = ""
    caption: str = ""
    is_terminal: bool = False


@attrs.frozen
class Outlet:
    """Where an arrow starts: a box, what flows from it, and the port's name if it has several."""

    box: int
    port: Port
    name: str = ""


@attrs.frozen(eq=False)
class Arrow:
    """From an outlet to the box `target`, and to its port `name` if it has several."""

    source: Outlet
    target: int
    name: str = ""

    @property
    def label(self) -> str:
        """What flows, and through which named ports."""
        names = " to ".join(filter(None, (self.source.name, self.name)))
        return f"{names}: {self.source.port}" if names else str(self.source.port)


@runtime_checkable
class Container(Protocol):
    """A block that is drawn as its parts."""

    def draw_parts(self, diagram: "Diagram", source: Outlet, caption: str) -> Outlet:
        """Add the parts, fed from `source`, and return the output."""


@attrs.define
class Diagram:
    """Boxes, each listed after those that feed it, and the arrows between them."""

    boxes: list[Box] = attrs.field(factory=list)
    arrows: list[Arrow] = attrs.field(factory=list)

    @classmethod
    def of(cls, block: Block, length: int | None = None) -> Self:
        """The diagram of `block` between an input and an output, for frames of `length`."""
        port = instance(Block)("A drawing: block", block).input
        diagram = cls([Box("input", is_terminal=True)])
        source = Outlet(0, port if length is None else attrs.evolve(port, length=length))
        last = diagram.add_block(block, source)
        diagram.add_box(Box("output", is_terminal=True), {"": last})
        return diagram

    def add_box(self, box: Box, sources: dict[str, Outlet]) -> int:
        """Add `box` with an arrow to each of its named inputs, and return its index."""
        self.boxes.append(box)
        index, named = len(self.boxes) - 1, len(sources) > 1
        self.arrows += [Arrow(at, index, name if named else "") for name, at in sources.items()]
        return index

    def add_block(self, block: Block, source: Outlet, caption: str = "") -> Outlet:
        """Add `block` or its parts, fed from `source`, and return its output."""
        if isinstance(block, Container):
            return block.draw_parts(self, source, caption)
        if isinstance(block, Chain):
            for index, part in enumerate(block):
                source = self.add_block(part, source, "" if index else caption)
            return source
        try:
            length = block.trace_length(source.port.length, {})
        except KeyError:  # its ports depend on a tag that has no default
            length = block.trace_length(source.port.length)
        kind = source.port.kind if block.output.kind == "any" else block.output.kind
        return Outlet(
            self.add_box(box_of(block, block.name, caption), {"": source}), Port(kind, length)
        )


def box_of(part: object, name: str, caption: str) -> Box:
    """The box of a block or a junction, with the arguments from its repr."""
    text = repr(part)
    arguments = text[len(name) + 1 : -1] if text.startswith(f"{name}(") else ""
    return Box(name, arguments, caption)
