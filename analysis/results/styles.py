"""The style of each curve in a panel, which may have earlier curves in it."""

import itertools
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from .curve import Curve, Curves
from .metrics import AXIS_LABELS
from .plots import literal
from .point import Point

MAX_CURVES = 10
"""The number of distinct colours, and so of curves in one figure."""
LEGEND_CHARACTERS = 56
KEY_COLOUR = "0.35"
MARKERS = "o^sDPX*"  # no "v", which marks an upper bound
DASHES = ("-", "--", "-.", ":")
OPEN_MARKERS: dict[str, Any] = {"fillstyle": "none", "markersize": 4.5, "clip_on": False}
"""Open markers let curves that coincide show through each other."""
UPPER_BOUND = {"linestyle": "", "marker": "v", "fillstyle": "none"}


class StyledCurve(NamedTuple):
    """One of the results, with its `points` in order, their `snrs`, and its line's `style`."""

    results: Curve
    snrs: list[float]
    points: list[Point]
    style: dict[str, Any]

    def where(self, keeps: Callable[[Point], bool]) -> "StyledCurve":
        """This curve with only some of its points."""
        snrs = [snr for snr, point in zip(self.snrs, self.points, strict=True) if keeps(point)]
        return self._replace(snrs=snrs, points=[*filter(keeps, self.points)])


def snr_axis(panel: Axes, curves: Curves) -> str:
    """The axis that the panel has already, or that all the curves were swept along, or Es/N0."""
    labelled = [axis for axis, label in AXIS_LABELS.items() if label == panel.get_xlabel()]
    axes = set(labelled) or {results.axis for results in curves.values()}
    axis = axes.pop() if len(axes) == 1 else "esn0_db"
    if any(getattr(p, axis) is None for results in curves.values() for p in results.points):
        raise ValueError("These axes show Eb/N0, which results with several links do not have")
    return axis


def styled(panel: Axes, curves: Curves) -> list[StyledCurve]:
    """Each curve in a colour that is new to the panel. Markers differ too, for print."""
    axis, found = snr_axis(panel, curves), []
    for (label, results), unused in zip(curves.items(), _unused_styles(panel), strict=False):
        points = sorted(results.points, key=lambda point: point.esn0_db)
        style = unused | {"markersize": 3.5, "linewidth": 1.2, "label": legend_text(label)}
        found.append(StyledCurve(results, [getattr(p, axis) for p in points], points, style))
    return found


def legend_text(label: str) -> str | None:
    """A user's label as plain text in a legend; None if it is empty."""
    return literal(textwrap.fill(label, LEGEND_CHARACTERS)) or None


def add_key(panel: Axes, label: str, style: dict[str, Any]) -> None:
    """Add a grey legend entry for a style that all curves share, unless it is there already."""
    if label not in panel.get_legend_handles_labels()[1]:
        panel.plot([], [], **{"label": label, "color": KEY_COLOUR, "markersize": 4, **style})


def _unused_styles(panel: Axes) -> Iterator[dict[str, Any]]:
    used = {to_rgba(line.get_color()) for line in panel.lines}
    colours = map(matplotlib.colormaps["tab10"], range(MAX_CURVES))
    styles = [{"color": c, "marker": m} for c, m in zip(colours, itertools.cycle(MARKERS))]
    return itertools.cycle([style for style in styles if style["color"] not in used] or styles)
