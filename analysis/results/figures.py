"""The figures of results. Each panel has the width of a journal's column."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...blocks.core.errors import suggestion
from .curve import SPECIAL_PLOTS, Curves, has_slots, user_columns
from .distribution_panels import (
    draw_delivery_quantile,
    draw_delivery_time,
    draw_iteration_histogram,
    draw_mcs_shares,
)
from .metrics import AXIS_LABELS, DELIVERY_QUANTILES, METRICS
from .plots import literal, new_figure
from .point import Point
from .rate_panels import draw_ber, draw_bler, draw_bler_by_round, draw_frame_rate
from .styles import LEGEND_CHARACTERS, OPEN_MARKERS, StyledCurve, snr_axis, styled
from .tables import time_unit_text

_LEGEND_LINE_INCHES = 0.18


def overview(curves: Curves) -> tuple[str, ...]:
    """The metrics that are drawn by default."""
    if any(map(has_slots, curves.values())):
        return "bler", "mbps", "spectral_efficiency", "latency"
    return "bler", "throughput", "mean_transmissions"


def figure_of(curves: Curves, *metrics: str) -> Figure:
    """A panel for each of `metrics`, over one legend."""
    figure, panels = new_figure(columns=len(metrics))
    for panel, metric in zip(panels, metrics, strict=True):
        _draw(panel, curves, metric)
    add_legend(figure, panels)
    return figure


def draw_onto(panel: Axes, curves: Curves, metric: str) -> Figure:
    """Add to a user's panel, with a legend inside it. Returns the whole figure."""
    if not isinstance(panel, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {panel!r:.60}")
    _draw(panel, curves, metric)
    if panel.get_legend_handles_labels()[1]:
        panel.legend(fontsize="small")
    figure: Any = panel.figure
    whole: Figure = figure.figure  # of a subfigure too
    return whole


def is_known(curves: Curves, metric: str) -> bool:
    """Whether any point has a value for `metric`."""
    points = [point for results in curves.values() for point in results.points]
    if metric in ("bler_by_round", "delivery_time"):
        return bool(points)
    return any(_value(point, metric) is not None for point in points)


def _draw(panel: Axes, curves: Curves, metric: str) -> None:
    _check(curves, metric)
    if metric == "delivery_time":
        draw_delivery_time(panel, curves)
        noun = "packets" if any(map(has_slots, curves.values())) else "frames"
        _label(panel, f"Time ({_time_unit(curves)})", f"Share of {noun} not yet delivered")
    elif metric == "iteration_histogram":
        draw_iteration_histogram(panel, curves)
        _label(panel, "Iterations of a frame, over all its rounds", "Share of frames")
        _include_zero(panel)
    else:
        axis = snr_axis(panel, curves)
        if _is_users(curves, metric):
            _draw_means(panel, styled(panel, curves), metric)
        else:
            _draw_against_snr(panel, styled(panel, curves), metric)
        _label(panel, AXIS_LABELS[axis], _metric_label(metric, curves))


def _draw_against_snr(panel: Axes, curves: list[StyledCurve], metric: str) -> None:
    special = {"bler": draw_bler, "bler_by_round": draw_bler_by_round, "ber": draw_ber}
    special["mcs_shares"] = draw_mcs_shares
    if metric in special:
        special[metric](panel, curves)
    elif METRICS[metric].events:
        draw_frame_rate(panel, curves, metric)
    elif metric in DELIVERY_QUANTILES:
        draw_delivery_quantile(panel, curves, DELIVERY_QUANTILES[metric])
        _include_zero(panel)
    else:
        _draw_means(panel, curves, metric)


def _draw_means(panel: Axes, curves: list[StyledCurve], metric: str) -> None:
    """Any number against the SNR, with the intervals that runs give it."""
    has_ratio = metric in METRICS and METRICS[metric].ratio
    for curve in curves:
        values = np.array([_value(point, metric) for point in curve.points], np.float64)
        panel.plot(curve.snrs, values, **curve.style | OPEN_MARKERS)
        for snr, point in zip(curve.snrs, curve.points, strict=True):
            if has_ratio and (bounds := point.interval(metric)):
                panel.vlines(snr, *bounds, color=curve.style["color"], linewidth=1)
    _include_zero(panel)


def _is_users(curves: Curves, metric: str) -> bool:
    return any(metric in user_columns(p) for results in curves.values() for p in results.points)


def _check(curves: Curves, metric: str) -> None:
    own = {name for results in curves.values() for p in results.points for name in user_columns(p)}
    known = {*(name for name in METRICS if METRICS[name].form), "mcs_shares", *SPECIAL_PLOTS, *own}
    if not isinstance(metric, str) or metric not in known:
        raise ValueError(f"There is no metric {metric!r} to plot; {suggestion(str(metric), known)}")
    has_points = any(results.points for results in curves.values())
    if has_points and not is_known(curves, metric):
        if metric in METRICS and METRICS[metric].needs_slots:
            raise ValueError(f"{metric} is unknown, as only a SlotController's results have it")
        if metric == "ebn0_db":
            raise ValueError("ebn0_db is unknown, as it has no one meaning for several links")
        raise ValueError(f"{metric} is unknown, as release 0.1 did not store it: run these again")


def _value(point: Point, metric: str) -> Any:
    if metric in (own := user_columns(point)):
        return own[metric]
    return getattr(point, metric) if metric in METRICS or metric in SPECIAL_PLOTS else None


def _include_zero(panel: Axes) -> None:
    """Start the axis at 0 if nothing is negative. It still grows for curves that come later."""
    if panel.get_autoscaley_on() and panel.get_yscale() == "linear":
        panel.update_datalim([(0, 0)], updatex=False)
        panel.autoscale_view()
        panel.set_ylim(bottom=0 if panel.dataLim.y0 == 0 else None, auto=None)


def _metric_label(metric: str, curves: Curves) -> str:
    if metric == "bler_by_round":
        return METRICS["bler"].label
    if metric not in METRICS or _is_users(curves, metric):
        return literal(metric)
    return METRICS[metric].label.replace("unit of rtt", _time_unit(curves))


def _time_unit(curves: Curves) -> str:
    units = {time_unit_text(point) for results in curves.values() for point in results.points}
    return units.pop() if len(units) == 1 else "unit of each rtt"


def _label(panel: Axes, x_label: str, y_label: str) -> None:
    """Label the axes. A label that is there stays, and the new one goes on a line of its own."""
    for axis, label in (panel.xaxis, x_label), (panel.yaxis, y_label):
        lines = dict.fromkeys([*axis.get_label_text().splitlines(), label])
        axis.set_label_text("\n".join(lines))


def add_legend(figure: Figure, panels: list[Axes]) -> None:
    """Put the panels' legend below the figure, where it can hide no data."""
    entries: dict[str, Any] = {}
    for panel in panels:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if labels := list(entries):
        widest = max(len(line) for label in labels for line in label.splitlines())
        columns = max(1, min(len(labels), len(panels) * LEGEND_CHARACTERS // (widest + 6)))
        lines = -(-sum(len(label.splitlines()) for label in labels) // columns)
        figure.set_figheight(figure.get_figheight() + (lines + 0.5) * _LEGEND_LINE_INCHES)
        style: dict[str, Any] = {"loc": "outside lower center", "fontsize": "small"}
        handles = list(entries.values())
        figure.legend(handles, labels, ncols=columns, frameon=False, columnspacing=1, **style)
