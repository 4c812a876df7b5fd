"""Figures of results. They use no pyplot state, so they work in any thread and without a screen."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...blocks.files import FilePath, replacing
from .results import AXIS_LABELS, Results
from .statistics import binomial_interval

_PANEL_INCHES = (4.2, 3.4)
_METRIC_LABELS = {
    "throughput": "Throughput (bits per coded bit)",
    "mean_transmissions": "Transmissions per frame",
}


def new_figure(columns: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row."""
    size = columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]
    figure = Figure(figsize=size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels


def save_figure(figure: Figure, path: FilePath) -> None:
    """Store `figure` at exactly `path`, in the format of its suffix or else as PNG."""
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower() or "png", dpi=200)


def literal(text: str) -> str:
    """`text` such that matplotlib shows it as it is: not as mathematics, and not hidden."""
    escaped = text.replace("$", r"\$")
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped


def draw_rate(
    panel: Axes, snrs: Sequence[float], events: Sequence[int], trials: Sequence[int], **style: Any
) -> Any:
    """Draw rates with 95 % intervals, and a count of 0 as an upper bound. Returns the colour."""
    order = np.argsort(snrs)
    x, seen, total = (np.asarray(values)[order] for values in (snrs, events, trials))
    low, high = np.transpose([binomial_interval(*pair) for pair in zip(seen, total, strict=True)])
    rate = np.where(seen > 0, seen / total, np.nan)
    (line,) = panel.plot(x, rate, **{"marker": "o", "markersize": 3.5, **style})
    colour = line.get_color()
    panel.vlines(x[seen > 0], low[seen > 0], high[seen > 0], color=colour, linewidth=1)
    panel.plot(x[seen == 0], high[seen == 0], "v", color=colour, fillstyle="none")
    panel.set_yscale("log")
    return colour


def overview(sweeps: Mapping[str, Results]) -> Figure:
    """BLER with its floor, throughput and transmissions, for each labelled sweep."""
    figure, (errors, *others) = new_figure(columns=3)
    axis = next(iter(sweeps.values())).axis
    for label, results in sweeps.items():
        points = sorted(results.points, key=lambda point: point.esn0_db)
        snrs, frames = [getattr(p, axis) for p in points], [p.frames for p in points]
        failed = [p.block_errors for p in points]
        colour = draw_rate(errors, snrs, failed, frames, label=literal(label or "BLER"))
        floor = [p.rounds[0].undetected if p.rounds else 0 for p in points]
        if any(floor):
            name = literal(f"{label} floor".strip())
            draw_rate(errors, snrs, floor, frames, label=name, color=colour, ls="--", marker="x")
        for panel, metric in zip(others, _METRIC_LABELS, strict=True):
            panel.plot(snrs, [getattr(p, metric) for p in points], "o-", color=colour, ms=3.5)
    errors.legend(fontsize="small")
    for panel, name in zip([errors, *others], ["BLER", *_METRIC_LABELS.values()], strict=True):
        panel.set(xlabel=AXIS_LABELS[axis], ylabel=name)
    return figure
