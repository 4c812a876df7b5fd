"""The figures of results. Each panel has the width of a journal's column."""

import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .metrics import AXIS_LABELS, METRICS, Point
from .plots import draw_rate, literal, new_figure


class Curve(Protocol):
    """What a figure needs of Results."""

    @property
    def points(self) -> Sequence[Point]: ...
    @property
    def axis(self) -> str: ...
    @property
    def search_bler(self) -> float | None: ...


Curves = Mapping[str, Curve]
"""Results by their label in the legend, which is empty for a lone curve."""

MAX_CURVES = 10
"""As many as have a colour of their own."""

_MARKERS = "o^sDPX*"  # no "v", which marks an upper bound
_FLOOR_STYLES: dict[str, dict[str, Any]] = {
    "floor": {"linestyle": "--", "linewidth": 1, "marker": "x"},
    "false ACKs": {"linestyle": "-.", "linewidth": 1, "marker": "+"},
}
_KEY_COLOUR = "0.35"
_LEGEND_CHARACTERS = 56
_LEGEND_LINE_INCHES = 0.18


def common_axis(curves: Curves) -> str:
    """The axis that all the curves were swept along, or else Es/N0."""
    axes = {results.axis for results in curves.values()}
    return axes.pop() if len(axes) == 1 else "esn0_db"


def overview(curves: Curves) -> Figure:
    """BLER, throughput and transmissions, side by side."""
    return figure_of(curves, "bler", "throughput", "mean_transmissions")


def figure_of(curves: Curves, *metrics: str) -> Figure:
    """A panel for each of `metrics` against the SNR, over one legend."""
    figure, panels = new_figure(columns=len(metrics))
    for panel, metric in zip(panels, metrics, strict=True):
        if metric == "bler":
            _draw_bler(panel, curves)
        else:
            _draw_metric(panel, curves, metric)
        panel.set(xlabel=AXIS_LABELS[common_axis(curves)], ylabel=_label(metric, curves))
    _add_legend(figure, panels[0])
    return figure


def _label(metric: str, curves: Curves) -> str:
    in_round_trips = all(p.rtt == 1 for results in curves.values() for p in results.points)
    return (
        "Latency (round trips)" if metric == "latency" and in_round_trips else METRICS[metric].label
    )


def _draw_bler(panel: Axes, curves: Curves) -> None:
    """BLER with its intervals, the floors that were seen, and any search's target."""
    keys: dict[str, dict[str, Any]] = {}
    for snrs, points, style in _styled(curves):
        frames, errors = [p.frames for p in points], [p.block_errors for p in points]
        draw_rate(panel, snrs, errors, frames, **style)
        floors = {
            "floor": [p.rounds[0].undetected if p.rounds else 0 for p in points],
            "false ACKs": [p.false_acks for p in points],
        }
        shown = {name: floor for name, floor in floors.items() if any(floor)}
        for name, floor in shown.items():
            keys[name] = _FLOOR_STYLES[name]
            draw_rate(panel, snrs, floor, frames, color=style["color"], **keys[name])
        if not all(map(all, (errors, *shown.values()))):
            keys["none seen: upper bound"] = {"linestyle": "", "marker": "v", "fillstyle": "none"}
    for target in {results.search_bler or 0 for results in curves.values()} - {0}:
        keys["target"] = {"linestyle": ":", "linewidth": 1}
        panel.axhline(target, color=_KEY_COLOUR, **keys["target"])
    for label, style in keys.items():
        panel.plot([], [], label=label, color=_KEY_COLOUR, markersize=4, **style)
    panel.set_ylim(top=min(panel.get_ylim()[1], 1.5))


def _draw_metric(panel: Axes, curves: Curves, metric: str) -> None:
    # Open markers let curves that coincide show through each other.
    markers: dict[str, Any] = {"fillstyle": "none", "markersize": 4.5, "clip_on": False}
    for snrs, points, style in _styled(curves):
        panel.plot(snrs, [getattr(point, metric) for point in points], **style | markers)
    panel.update_datalim([(panel.dataLim.x0, 0)])
    panel.autoscale_view()
    panel.set_ylim(bottom=0)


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


def _add_legend(figure: Figure, panel: Axes) -> None:
    """Put the panel's legend below the figure, where it can hide no data."""
    handles, labels = panel.get_legend_handles_labels()
    if labels:
        widest = max(len(line) for label in labels for line in label.splitlines())
        columns = max(1, min(len(labels), _LEGEND_CHARACTERS // (widest + 6)))
        lines = -(-sum(len(label.splitlines()) for label in labels) // columns)
        figure.set_figheight(figure.get_figheight() + (lines + 0.5) * _LEGEND_LINE_INCHES)
        style: dict[str, Any] = {"loc": "outside lower center", "fontsize": "small"}
        figure.legend(handles, labels, ncols=columns, frameon=False, columnspacing=1, **style)
