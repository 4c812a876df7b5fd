"""Panels of distributions: the delivery time, the decoder's iterations and the MCS."""

import math
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .curve import Curve, Curves
from .metrics import AXIS_LABELS
from .point import Point
from .styles import DASHES, OPEN_MARKERS, StyledCurve, add_key, legend_text

MAX_SNRS_DRAWN = 8
_LINES_ID = "harqflow distribution"
"""Marks these lines, so that a later plot on the same panel can choose other dashes."""
_DISC_AREA = 250
_DISC: dict[str, Any] = {"linestyle": "", "marker": "o", "alpha": 0.45}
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
            panel.update_datalim([(snr, _longest_time(curve.results) + 0.7 * point.rtt)])
        if len(never := snrs[np.isinf(times)]):
            at_top: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "clip_on": False}
            panel.plot(never, np.ones(len(never)), color=colour, **at_top | _NEVER)
    if any(math.isinf(p.delivery_latency(quantile)) for curve in curves for p in curve.points):
        add_key(panel, "never: too many frames are lost", _NEVER)


def draw_delivery_time(panel: Axes, curves: Curves) -> None:
    """For some SNRs, the share not yet delivered against the time, in its interval."""
    longest = max(map(_longest_time, curves.values()))
    for point, style in _by_snr(panel, curves):
        found = point.deliveries
        if not found.total:
            continue
        # Half a round trip more shows the share that is lost.
        times = [*(found.times or [point.rtt]), longest + point.rtt / 2]
        delivered = np.array([*map(found.within, times)])
        waiting = (found.total - delivered) / found.total
        panel.step([0, *times], [1, *waiting], where="post", **style)
        high, low = 1 - np.transpose([*map(found.interval, delivered.tolist())])
        low[low < 0.01 / found.total] = 0  # or a bound near 0 would stretch the axis
        band: dict[str, Any] = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
        panel.fill_between(times, low, high, step="post", **band)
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


def draw_mcs_shares(panel: Axes, curves: list[StyledCurve]) -> None:
    """At each SNR, a disc for each MCS whose area is its share, and a line through their mean."""
    for curve in (each.where(lambda point: point.has_slots) for each in curves):
        means = []
        for snr, point in zip(curve.snrs, curve.points, strict=True):
            shares = np.array(point.mcs_shares)
            used = np.flatnonzero(shares)
            disc: dict[str, Any] = {"color": curve.style["color"], "alpha": 0.45, "linewidths": 0}
            panel.scatter(np.full(len(used), snr), used, _DISC_AREA * shares[used], **disc)
            means.append(shares @ np.arange(len(shares)))
        line: dict[str, Any] = {**curve.style, "marker": ""}
        panel.plot(curve.snrs, means, **line)
    add_key(panel, "area: share of blocks; line: mean", _DISC)
    panel.margins(0.08)
    panel.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _longest_time(results: Curve) -> float:
    times = (time for point in results.points for time in point.deliveries.times[-1:])
    return max([0.0, *(point.rtt for point in results.points), *times])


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
