"""Panels of distributions: the delivery time and the decoder's iterations."""

import math
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .curve import Curves, most_rounds
from .metrics import AXIS_LABELS, Point
from .styles import DASHES, OPEN_MARKERS, StyledCurve, add_key, legend_text

MAX_SNRS_DRAWN = 8
_LINES_ID = "harqflow distribution"
"""Marks these lines, so that a later plot on the same panel can choose other dashes."""
_NEVER: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 5}


def draw_delivery_quantile(panel: Axes, curves: list[StyledCurve], quantile: float) -> None:
    """A quantile of the delivery time against the SNR, with its intervals."""
    for curve in curves:
        colour, snrs = curve.style["color"], np.array(curve.snrs)
        times = np.array([point.delivery_latency(quantile) for point in curve.points])
        finite = np.where(np.isinf(times), np.nan, times)
        panel.plot(snrs, finite, **curve.style | OPEN_MARKERS)
        for snr, point in zip(snrs, curve.points, strict=True):
            _draw_time_interval(panel, snr, *point.delivery_interval(quantile), colour)
            # Room above the longest time keeps it apart from the marks for "never".
            panel.update_datalim([(snr, (most_rounds(curve.results) + 0.7) * point.rtt)])
        if len(never := snrs[np.isinf(times)]):
            at_top: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "clip_on": False}
            panel.plot(never, np.ones(len(never)), color=colour, **at_top | _NEVER)
    if any(math.isinf(p.delivery_latency(quantile)) for curve in curves for p in curve.points):
        add_key(panel, "never: too many frames are lost", _NEVER)


def draw_delivery_time(panel: Axes, curves: Curves) -> None:
    """For some SNRs, the share of frames not yet delivered against the time, in its interval."""
    rounds = max(map(most_rounds, curves.values()))
    counts = [*range(rounds + 1), rounds]  # half a step more shows the share that is lost
    for point, style in _by_snr(panel, curves):
        times = np.append(counts[:-1], rounds + 0.5) * point.rtt
        panel.step(times, [point.bler_after(count) for count in counts], where="post", **style)
        low, high = np.transpose([point.bler_interval_after(count) for count in counts[1:]])
        band: dict[str, Any] = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
        panel.fill_between(times[1:], low, high, step="post", **band)
    panel.set_yscale("log")


def draw_iteration_histogram(panel: Axes, curves: Curves) -> None:
    """For some SNRs, the share of frames that took each number of iterations."""
    for point, style in _by_snr(panel, curves):
        if histogram := point.iteration_histogram:
            edges = np.unique([[count - 0.5, count + 0.5] for count in histogram])
            frames = [histogram.get(round(edge + 0.5), 0) for edge in edges[:-1]]
            shares = np.array([0, *frames, 0]) / point.frames
            panel.step([edges[0], *edges], shares, where="post", **style)
            panel.fill_between(edges, shares[1:], step="post", color=style["color"], alpha=0.15)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_time_interval(panel: Axes, snr: float, low: float, high: float, colour: Any) -> None:
    """A vertical line, which runs to the top of the panel if `high` is infinite."""
    if math.isfinite(high):
        panel.vlines(snr, low, high, color=colour, linewidth=1)
    elif math.isfinite(low):
        line = {"arrowstyle": "-", "color": colour, "linewidth": 1, "shrinkA": 0, "shrinkB": 0}
        top: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "data"}
        panel.annotate("", (snr, 1), (snr, low), arrowprops=line, **top)


def _by_snr(panel: Axes, curves: Curves) -> Iterator[tuple[Point, dict[str, Any]]]:
    """Some points of each curve, coloured by their SNR. Each curve has its own dashes."""
    earlier = len({line.get_linestyle() for line in panel.lines if line.get_gid() == _LINES_ID})
    for index, (label, results) in enumerate(curves.items(), start=earlier):
        points = sorted(results.points, key=lambda point: point.esn0_db)
        places = np.linspace(0, 1, min(len(points), MAX_SNRS_DRAWN))
        for place in places:
            point, axis = points[round(place * (len(points) - 1))], results.axis
            snr = f"{AXIS_LABELS[axis].split()[0]} {getattr(point, axis):g} dB"
            style = {"color": matplotlib.colormaps["viridis"](0.85 * place), "gid": _LINES_ID}
            style |= {"linestyle": DASHES[index % len(DASHES)], "linewidth": 1.2}
            yield point, style | {"label": legend_text(f"{label}: {snr}" if label else snr)}
