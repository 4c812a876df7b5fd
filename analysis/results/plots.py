"""Drawing helpers for all figures. They use no pyplot state, so they need no screen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...blocks.drawing.figure import DisplayedFigure
from .statistics import Interval, binomial_interval

_PANEL_INCHES = (4.2, 3.4)


def new_figure(columns: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row."""
    size = columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]
    figure = DisplayedFigure(figsize=size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels


def literal(text: str) -> str:
    """Escape `text`: matplotlib sets $...$ as mathematics, and hides labels that start with _."""
    escaped = text.replace("$", r"\$")
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped


def draw_rate(
    panel: Axes,
    snrs: Sequence[float],
    events: Sequence[int],
    frames: Sequence[int],
    intervals: Sequence[Interval] | None = None,
    **style: Any,
) -> Any:
    """Draw rates with 95 % intervals, and a count of 0 as an upper bound. Returns the colour.

    The `intervals` are by default those for independent frames.
    """
    order = np.argsort(snrs)
    x, seen, total = (np.asarray(values)[order] for values in (snrs, events, frames))
    low, high = np.array(intervals or [*map(binomial_interval, events, frames)])[order].T
    rate = np.where(seen > 0, seen / total, np.nan)
    (line,) = panel.plot(x, rate, **{"marker": "o", "markersize": 3.5, **style})
    colour = line.get_color()
    panel.vlines(x[seen > 0], low[seen > 0], high[seen > 0], color=colour, linewidth=1)
    panel.plot(x[seen == 0], high[seen == 0], "v", color=colour, fillstyle="none")
    panel.set_yscale("log")
    return colour
