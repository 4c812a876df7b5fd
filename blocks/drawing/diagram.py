"""The boxes and arrows of a chain or a flowgraph, before any layout."""

import html
import textwrap
from typing import Protocol, Self, runtime_checkable

import attrs

from ..core.node import Node
from ..core.ports import Port

COLOURS = {"bits": "#7b3294", "llrs": "#c25400", "symbols": "#1668b0", "any": "#555555"}
_LINE_LENGTH = 46


@attrs.frozen
class Box:
    """A block's name and arguments, and the name of the flowgraph node that it begins."""

    title: str
    detail: str = ""
    caption: str = ""
    is_terminal: bool = False

    @property
    def lines(self) -> list[str]:
        """The text in the box."""
        title = f"{self.caption}: {self.title}" if self.caption else self.title
        return [title, *textwrap.wrap(self.detail, _LINE_LENGTH, max_lines=4, placeholder=" ...")]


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
class Drawable(Protocol):
    """What a drawing needs of a Block. Blocks import this module, so it cannot name their class."""

    @property
    def name(self) -> str: ...
    @property
    def input(self) -> Port: ...
    def draw_parts(self, diagram: "Diagram", source: Outlet, caption: str) -> Outlet: ...


@attrs.define
class Diagram:
    """Boxes, each listed after those that feed it, and the arrows between them."""

    boxes: list[Box] = attrs.field(factory=list)
    arrows: list[Arrow] = attrs.field(factory=list)

    @classmethod
    def of(cls, block: Drawable, length: int | None = None) -> Self:
        """The diagram of `block` between an input and an output, for frames of `length`."""
        if isinstance(block, type) or not isinstance(block, Drawable):
            raise TypeError(f"A drawing: block must be an instance of Block, got {block!r}")
        port = block.input
        diagram = cls([Box("input", is_terminal=True)])
        source = Outlet(0, port if length is None else attrs.evolve(port, length=length))
        last = block.draw_parts(diagram, source, "")
        diagram.add_box(Box("output", is_terminal=True), {"": last})
        return diagram

    def add_box(self, box: Box, sources: dict[str, Outlet]) -> int:
        """Add `box` with an arrow to each of its named inputs, and return its index."""
        self.boxes.append(box)
        index, named = len(self.boxes) - 1, len(sources) > 1
        self.arrows += [Arrow(at, index, name if named else "") for name, at in sources.items()]
        return index

    def add_node(self, node: Node, caption: str, sources: dict[str, Outlet]) -> int:
        """`add_box` for a block or a junction, with the arguments from its repr."""
        text, name = repr(node), node.name
        arguments = text[len(name) + 1 : -1] if text.startswith(f"{name}(") else ""
        return self.add_box(Box(name, arguments, caption), sources)


def printable(text: str) -> str:
    """`text` as HTML character data, which cannot hold control characters."""
    return html.escape("".join(c if c.isprintable() else " " for c in text), quote=False)
