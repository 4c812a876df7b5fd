"""The figures of a campaign's report: one panel each, the width of a journal's column."""

import itertools
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .plots import draw_rate, literal, new_figure
from .results import AXIS_LABELS, Point, Results

Curves = Mapping[str, Results]
"""Results by their label in the legend, which is empty for a lone curve."""

MAX_CURVES = 10
"""As many as have a colour of their own."""

_MARKERS = "o^sDPX*"  # no "v", which marks an upper bound
_KEY_COLOUR = "0.35"
_LEGEND_CHARACTERS = 56
_LEGEND_LINE_INCHES = 0.18


def common_axis(curves: Curves) -> str:
    """The axis that all the curves were swept along, or else Es/N0."""
    axes = {results.axis for results in curves.values()}
    return axes.pop() if len(axes) == 1 else "esn0_db"


def bler_figure(curves: Curves) -> Figure:
    """BLER with its intervals, the floor where one was seen, and any search's target."""
    figure, (panel,) = new_figure()
    keys: dict[str, dict[str, Any]] = {}
    for snrs, points, style in _styled(curves):
        frames, errors = [p.frames for p in points], [p.block_errors for p in points]
        floor = [p.rounds[0].undetected if p.rounds else 0 for p in points]
        draw_rate(panel, snrs, errors, frames, **style)
        if any(floor):
            dashed = {"linestyle": "--", "linewidth": 1, "marker": "x"}
            draw_rate(panel, snrs, floor, frames, color=style["color"], **dashed)
            keys["floor"] = dashed
        if not all(errors) or (any(floor) and not all(floor)):
            keys["none seen: upper bound"] = {"linestyle": "", "marker": "v", "fillstyle": "none"}
    for target in {results.search_bler or 0 for results in curves.values()} - {0}:
        keys["target"] = {"linestyle": ":", "linewidth": 1}
        panel.axhline(target, color=_KEY_COLOUR, **keys["target"])
    for label, style in keys.items():
        panel.plot([], [], label=label, color=_KEY_COLOUR, markersize=4, **style)
    panel.set_ylim(top=min(panel.get_ylim()[1], 1.5))
    return _finished(figure, panel, curves, "BLER")


def metric_figure(curves: Curves, name: str, metric: Callable[[Point], float]) -> Figure:
    """`metric` against the SNR, from zero up."""
    figure, (panel,) = new_figure()
    for snrs, points, style in _styled(curves):
        # Open markers let curves that coincide show through each other.
        open_markers: dict[str, Any] = style | {
            "fillstyle": "none",
            "markersize": 4.5,
            "clip_on": False,
        }
        panel.plot(snrs, [metric(point) for point in points], **open_markers)
    panel.update_datalim([(panel.dataLim.x0, 0)])
    panel.autoscale_view()
    panel.set_ylim(bottom=0)
    return _finished(figure, panel, curves, name)


def _styled(curves: Curves) -> Iterator[tuple[list[float], list[Point], dict[str, Any]]]:
    """Each curve's SNRs, points and style. Markers differ too, for print without colour."""
    axis = common_axis(curves)
    colours = itertools.cycle(map(matplotlib.colormaps["tab10"], range(MAX_CURVES)))
    looks = zip(colours, itertools.cycle(_MARKERS))
    for (label, results), (colour, marker) in zip(curves.items(), looks, strict=False):
        points = sorted(results.points, key=lambda point: point.esn0_db)
        text = literal(textwrap.fill(label, _LEGEND_CHARACTERS))
        style = {"color": colour, "marker": marker, "markersize": 3.5, "linewidth": 1.2}
        yield [getattr(point, axis) for point in points], points, style | {"label": text or None}


def _finished(figure: Figure, panel: Axes, curves: Curves, name: str) -> Figure:
    """Name the axes, and put the legend below, where it can hide no data."""
    panel.set(xlabel=AXIS_LABELS[common_axis(curves)], ylabel=name)
    if labels := panel.get_legend_handles_labels()[1]:
        widest = max(len(line) for label in labels for line in label.splitlines())
        columns = max(1, min(len(labels), _LEGEND_CHARACTERS // (widest + 6)))
        lines = -(-sum(len(label.splitlines()) for label in labels) // columns)
        figure.set_figheight(figure.get_figheight() + (lines + 0.5) * _LEGEND_LINE_INCHES)
        place: Any = "outside lower center"
        figure.legend(loc=place, ncols=columns, fontsize="small", frameon=False, columnspacing=1)
    return figure
