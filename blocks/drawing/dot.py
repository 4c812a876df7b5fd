"""Pictures in Graphviz's DOT language."""

from .diagram import COLOURS, Diagram, Drawable, printable


def to_dot(block: Drawable, length: int | None = None) -> str:
    """The DOT source of a block, chain or flowgraph. `length` is that of its input frames.

    >>> from harqflow.blocks import QPSK
    >>> print(to_dot(QPSK(), 8))
    digraph {
      node [shape=box, style=rounded];
      0 [label="input", shape=plain];
      1 [label="QPSK"];
      2 [label="output", shape=plain];
      0 -> 1 [label=" 8 bits", color="#7b3294"];
      1 -> 2 [label=" 4 symbols", color="#1668b0"];
    }
    """
    diagram = Diagram.of(block, length)
    lines = ["digraph {", "  node [shape=box, style=rounded];"]
    for index, box in enumerate(diagram.boxes):
        shape = ", shape=plain" if box.is_terminal else ""
        lines.append(f"  {index} [label={_quoted(*box.lines)}{shape}];")
    for arrow in diagram.arrows:
        style = f'label={_quoted(" " + arrow.label)}, color="{COLOURS[arrow.source.port.kind]}"'
        lines.append(f"  {arrow.source.box} -> {arrow.target} [{style}];")
    return "\n".join([*lines, "}"])


def _quoted(*lines: str) -> str:
    """A DOT label. Graphviz reads HTML entities in these too."""
    escaped = (printable(line).replace("\\", "\\\\").replace('"', '\\"') for line in lines)
    return '"' + "\\n".join(escaped) + '"'
