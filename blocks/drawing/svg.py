"""Pictures as SVG, and the layout of their boxes."""

from collections import defaultdict
from collections.abc import Iterator

from .diagram import COLOURS, Arrow, Box, Diagram, Drawable, printable

_CHARACTER, _LINE = 7.3, 15  # pixels, in a 12 px monospace font
_PADDING, _MARGIN, _ROW_GAP, _COLUMN_GAP = 9, 12, 38, 28

_Point = tuple[float, float]


def to_svg(block: Drawable, length: int | None = None) -> str:
    """An SVG picture of a block, chain or flowgraph. `length` is that of its input frames.

    Arrows show the kinds, and the lengths of the default first transmission. The picture has no
    ids or style sheets, so any number of them can stand in one HTML page.

    >>> from harqflow.blocks import AWGN, QPSK
    >>> "4 symbols" in to_svg(QPSK() >> AWGN(), 8)
    True
    """
    diagram = Diagram.of(block, length)
    layout = _Layout(diagram)
    width, height = round(layout.width), round(layout.height)
    elements = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" role="img" '
        f'viewBox="0 0 {width} {height}" font-family="monospace" font-size="12">',
        f"<title>{printable(block.name)}</title>",
        f'<rect width="{width}" height="{height}" fill="white"/>',
    ]
    for arrow in diagram.arrows:
        elements += _arrow_elements(arrow, layout.route(arrow))
    for index, box in enumerate(diagram.boxes):
        elements += _box_elements(box, layout.top_centre(index), layout.sizes[index])
    return "\n".join([*elements, "</svg>"])


class _Layout:
    """A layered drawing in Sugiyama's style, in rows from top to bottom.

    An item is a box, or a waypoint that an arrow has in each row that it passes. A box is one row
    below its lowest source, and each item lies near the mean position of its parents.
    """

    def __init__(self, diagram: Diagram) -> None:
        self._entering: dict[int, list[Arrow]] = defaultdict(list)
        for arrow in diagram.arrows:
            self._entering[arrow.target].append(arrow)
        self.sizes = [self._size(item, box) for item, box in enumerate(diagram.boxes)]
        self._rows = [0] * len(diagram.boxes)
        self._parents: list[list[int]] = [[] for _ in diagram.boxes]
        for arrow in diagram.arrows:  # boxes are listed after those that feed them
            below = self._rows[arrow.source.box] + 1
            self._rows[arrow.target] = max(self._rows[arrow.target], below)
        self._waypoints = {arrow: self._add_waypoints(arrow) for arrow in diagram.arrows}
        self._x = [0.0] * len(self.sizes)
        self._tops = [float(_MARGIN)]
        for row in range(max(self._rows) + 1):
            members = [item for item, own in enumerate(self._rows) if own == row]
            self._place(members)
            tallest = max(self.sizes[item][1] for item in members)
            self._tops.append(self._tops[-1] + tallest + _ROW_GAP)
        left = min(x - self._room(item) / 2 for item, x in enumerate(self._x))
        self._x = [x - left + _MARGIN for x in self._x]
        self.width = max(x + self._room(item) / 2 for item, x in enumerate(self._x)) + _MARGIN
        self.height = self._tops[-1] - _ROW_GAP + _MARGIN

    def top_centre(self, item: int) -> _Point:
        return self._x[item], self._tops[self._rows[item]]

    def route(self, arrow: Arrow) -> list[_Point]:
        """The corners of an arrow. It runs straight down within rows, and curves between them."""
        source = arrow.source.box
        x, top = self.top_centre(source)
        points = [(x, top + self.sizes[source][1]), (x, self._bottom(source))]
        for waypoint in self._waypoints[arrow]:
            points += [self.top_centre(waypoint), (self._x[waypoint], self._bottom(waypoint))]
        x, top = self.top_centre(arrow.target)
        entering = sorted(self._entering[arrow.target], key=self._comes_from)
        place = entering.index(arrow) - (len(entering) - 1) / 2
        return [*points, (x + place * self._label_width(arrow.target), top)]

    def _comes_from(self, arrow: Arrow) -> float:
        return self._x[[arrow.source.box, *self._waypoints[arrow]][-1]]

    def _label_width(self, item: int) -> float:
        """The room that each arrow into an item needs to its right."""
        return max((_CHARACTER * (len(a.label) + 2) for a in self._entering[item]), default=0)

    def _size(self, item: int, box: Box) -> _Point:
        lines = box.lines
        for_arrows = (len(self._entering[item]) - 1) * self._label_width(item) + 2 * _PADDING
        width = max(_CHARACTER * max(map(len, lines)), for_arrows) + 2 * _PADDING
        return width, _LINE * len(lines) + _PADDING

    def _bottom(self, item: int) -> float:
        return self._tops[self._rows[item] + 1] - _ROW_GAP

    def _add_waypoints(self, arrow: Arrow) -> list[int]:
        path = [arrow.source.box]
        for row in range(self._rows[arrow.source.box] + 1, self._rows[arrow.target]):
            self._parents.append([path[-1]])
            path.append(len(self.sizes))
            self.sizes.append((0, 0))
            self._rows.append(row)
        self._parents[arrow.target].append(path[-1])
        return path[1:]

    def _room(self, item: int) -> float:
        """The width of an item, or of the labels beside the arrows that enter it."""
        return max(self.sizes[item][0], (len(self._entering[item]) + 1) * self._label_width(item))

    def _place(self, members: list[int]) -> None:
        """Put each item below its parents, as far as its neighbours allow."""
        wanted = {
            item: sum(self._x[parent] for parent in self._parents[item])
            / max(len(self._parents[item]), 1)
            for item in members
        }
        edge = float("-inf")
        for item in sorted(members, key=wanted.__getitem__):
            self._x[item] = max(wanted[item], edge + self._room(item) / 2)
            edge = self._x[item] + self._room(item) / 2 + _COLUMN_GAP
        pushed = sum(self._x[item] - wanted[item] for item in members) / len(members)
        for item in members:
            self._x[item] -= pushed


def _box_elements(box: Box, top_centre: _Point, size: _Point) -> Iterator[str]:
    (x, top), (width, height) = top_centre, size
    if not box.is_terminal:
        yield (
            f'<rect x="{x - width / 2:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height}" '
            'rx="5" fill="#f4f6f8" stroke="#444444"/>'
        )
    for index, line in enumerate(box.lines, start=1):
        style = 'font-weight="bold" fill="#111111"' if index == 1 else 'fill="#555555"'
        yield _text(line, (x, top + index * _LINE + 1), f'text-anchor="middle" {style}')


def _arrow_elements(arrow: Arrow, points: list[_Point]) -> Iterator[str]:
    colour, (x, y) = COLOURS[arrow.source.port.kind], points[-1]
    path = "M{:.1f},{:.1f}".format(*points[0])
    for (x0, y0), (x1, y1) in zip(points[1::2], points[2::2], strict=True):
        # The curve ends halfway down the gap, which leaves the lower half to the label.
        bend, end = y0 + _ROW_GAP / 4, y0 + _ROW_GAP / 2
        path += f" V{y0:.1f} C{x0:.1f},{bend:.1f} {x1:.1f},{bend:.1f} {x1:.1f},{end:.1f} V{y1:.1f}"
    yield f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.4"/>'
    yield f'<path d="M{x:.1f},{y:.1f} l-4,-8 h8 z" fill="{colour}"/>'
    yield _text(arrow.label, (x + 7, y - 7), f'font-size="11" fill="{colour}"')


def _text(text: str, at: _Point, style: str) -> str:
    return f'<text x="{at[0]:.1f}" y="{at[1]:.1f}" {style}>{printable(text)}</text>'
