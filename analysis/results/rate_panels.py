"""Panels of error rates against the SNR."""

import functools
import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .bound_curves import BOUNDS
from .counts import Count, Counts
from .curve import most_rounds
from .metrics import METRICS
from .plots import draw_rate
from .styles import DASHES, KEY_COLOUR, MARKERS, UPPER_BOUND, StyledCurve, add_key

MAX_ROUNDS_DRAWN = 8
_FLOORS: dict[str, Count] = {
    "floor": lambda counts: counts.rounds[0].undetected if counts.rounds else 0,
    "false ACKs": lambda counts: counts.false_acks,
}
_FLOOR_STYLES: dict[str, dict[str, Any]] = {
    "floor": {"linestyle": "--", "linewidth": 1, "marker": "x"},
    "false ACKs": {"linestyle": "-.", "linewidth": 1, "marker": "+"},
}
_TARGET_STYLE: dict[str, Any] = {"linestyle": ":", "linewidth": 1}
_BOUND_STYLES: dict[str, dict[str, Any]] = {
    name: {"linestyle": dashes, "linewidth": 2.5, "alpha": 0.4}
    for name, dashes in zip(BOUNDS, itertools.cycle(["-", (0, (2, 1))]))
}

Keys = dict[str, dict[str, Any]]
"""The styles that the legend is to explain, by their label."""


def draw_bler(panel: Axes, curves: list[StyledCurve]) -> None:
    """The BLER with its intervals, any search's target, and the error floors that were seen.

    No retransmission repairs an undetected error of the first round ("floor"), or a false ACK.
    """
    keys: Keys = {}
    for curve in curves:
        _draw_events(panel, curve, lambda counts: counts.block_errors, curve.style, keys)
        for name, floor in _FLOORS.items():
            if any(floor(point.counts) for point in curve.points):
                keys[name] = _FLOOR_STYLES[name]
                style = {"color": curve.style["color"], **keys[name]}
                _draw_events(panel, curve, floor, style, keys)
    for target in {curve.results.search_bler or 0 for curve in curves} - {0}:
        keys["target"] = _TARGET_STYLE
        panel.axhline(target, color=KEY_COLOUR, **_TARGET_STYLE)
    # The bounds are for one transmission, which a curve with more would seem to beat.
    _draw_bounds(panel, [curve for curve in curves if most_rounds(curve.results) == 1], keys)
    _finish(panel, keys)


def draw_frame_rate(panel: Axes, curves: list[StyledCurve], metric: str) -> None:
    """Any other metric that is a share of the frames or packets, with its intervals."""
    keys: Keys = {}
    events, trials = METRICS[metric].events, METRICS[metric].trials
    assert events is not None
    for curve in curves:
        known = curve.where(lambda p: p.events(metric) is not None and trials(p.counts) > 0)
        _draw_events(panel, known, events, curve.style, keys, trials)
    _draw_bounds(panel, curves if metric == "first_round_bler" else [], keys)
    _finish(panel, keys)


def draw_bler_by_round(panel: Axes, curves: list[StyledCurve]) -> None:
    """A line for each round, in the colour of its results. Of many, the first and the last."""
    round_keys: Keys = {}
    keys: Keys = {}
    for curve in curves:
        last = most_rounds(curve.results)
        for count in [*range(1, min(last, MAX_ROUNDS_DRAWN)), last]:
            index = min(count, MAX_ROUNDS_DRAWN) - 1
            line = {"linestyle": DASHES[index % len(DASHES)], "linewidth": 1.2}
            line["marker"] = MARKERS[index % len(MARKERS)]
            round_keys[f"after round {count}"] = line
            style = curve.style | line | ({} if count == 1 else {"label": None})
            errors = functools.partial(Counts.errors_after, transmissions=count)
            _draw_events(panel, curve, errors, style, keys)
    _draw_bounds(panel, curves, keys)
    _finish(panel, round_keys | keys)


def draw_ber(panel: Axes, curves: list[StyledCurve]) -> None:
    """The BER has no interval and no upper bound, since a frame's wrong bits come together."""
    for curve in curves:
        panel.plot(curve.snrs, [point.ber or np.nan for point in curve.points], **curve.style)
        panel.update_datalim([(snr, 1) for snr in curve.snrs], updatey=False)
    if not np.isfinite(panel.dataLim.intervaly).all():  # a logarithmic axis needs some range
        panel.update_datalim([(0, 1e-6), (0, 1)], updatex=False)
    panel.set_yscale("log")
    _finish(panel, {})


def _draw_events(
    panel: Axes,
    curve: StyledCurve,
    events: Count,
    style: dict[str, Any],
    keys: Keys,
    trials: Count = lambda counts: counts.frames,
) -> None:
    """The share of `events` among `trials` at each point."""
    counts = [point.counts for point in curve.points]
    seen, intervals = [*map(events, counts)], [each.interval(events, trials) for each in counts]
    if counts:
        draw_rate(panel, curve.snrs, seen, [*map(trials, counts)], intervals, **style)
    if 0 in seen:
        keys["none seen: upper bound"] = UPPER_BOUND


def _draw_bounds(panel: Axes, curves: list[StyledCurve], keys: Keys) -> None:
    """Each bound in the colour of its results, or in grey if several share it."""
    sharing: dict[Any, list[StyledCurve]] = {}
    for curve in (curve for curve in curves if curve.results.bounds and curve.points):
        shift_db = round(curve.snrs[0] - curve.points[0].esn0_db, 6)
        sharing.setdefault((curve.results.bounds, shift_db), []).append(curve)
    for (bounds, shift_db), group in sharing.items():
        colour = group[0].style["color"] if len(group) == 1 else KEY_COLOUR
        lowest = 1 / max(point.frames for curve in group for point in curve.points)
        for name in bounds.names:
            esn0_db, bler = bounds.curve(name, lowest)
            keys[f"{BOUNDS[name].label} (AWGN, round 1)"] = style = _BOUND_STYLES[name]
            panel.plot(esn0_db + shift_db, bler, color=colour, **style)


def _finish(panel: Axes, keys: Keys) -> None:
    """Add `keys` to the legend, and end the axis just above a rate of 1."""
    for label, style in keys.items():
        add_key(panel, label, style)
    panel.autoscale_view()
    if panel.get_autoscaley_on():  # it stays on, for curves that are added later
        panel.set_ylim(top=min(panel.get_ylim()[1], 1.5), auto=None)
