"""What all plans say of themselves: their messages, and whether they meet their target."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ....blocks.utils.display import Columns
from ....chains.harq.policies.planned import PlannedFeedback, Stage
from ....chains.link.request import Part
from ...results.point import Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FEEDBACK_BITS = 8
_FEWEST_LOSSES = 20
"""A check confirms a target only if a BLER at the target would give this many block errors."""


def check_menus(policy: PlannedFeedback, bits: int) -> None:
    """Raise an error unless `bits` can tell an ACK and each message of a stage apart."""
    if any(len(stage.menu) >= 2**bits for stage in policy.stages):
        raise ValueError(f"a stage has more messages than {bits} bits can tell")


def shortfall(points: Sequence[Point], target_bler: float) -> str | None:
    """A warning if a plan's check misses its target or had too few frames, else None."""
    missed = [point for point in points if point.bler_interval[0] > target_bler]
    if not missed:
        return _unconfirmed(points, target_bler)
    worst = max(missed, key=lambda point: point.bler)
    remedy = "Allow more or longer transmissions"
    if 2 * worst.undetected_errors > worst.block_errors:
        remedy = "Use a longer CRC"
    return (
        f"The plan misses its target BLER of {target_bler:g}, at {len(missed)} of the "
        f"{len(points)} SNRs checked: at Es/N0 {worst.esn0_db:.3g} dB its BLER is "
        f"{worst.bler:.2g}, which is {worst.bler / target_bler:.1f} times as much, with "
        f"{worst.undetected_errors} undetected errors and {worst.false_acks} false ACKs among "
        f"{worst.block_errors} losses. {remedy}, or a higher target_bler"
    )


def _unconfirmed(points: Sequence[Point], target_bler: float) -> str | None:
    frames = sum(point.frames for point in points)
    if frames * target_bler >= _FEWEST_LOSSES:
        return None
    return (
        f"The plan was checked on {frames:,} frames, too few to confirm a BLER of "
        f"{target_bler:g}: design it with more frames"
    )


def stage_rows(policy: PlannedFeedback) -> Columns:
    """The table of what the policy does after each round."""
    rows = [row for number, stage in enumerate(policy.stages, 1) for row in _rows(number, stage)]
    return ["after round", "information per bit", "action"], rows


def _rows(number: int, stage: Stage) -> list[list[str]]:
    """The printed rows for the stage after round `number`: a range of information, an action."""
    bounds = itertools.pairwise([0, *stage.edges, math.inf])
    rows = [
        [str(number), _span(*span), _answer(part)]
        for span, part in zip(bounds, stage.messages, strict=True)
    ]
    return (
        [[str(number), _span(0, stage.skip_below), "do not decode"], *rows]
        if stage.skip_below
        else rows
    )


def _span(low: float, high: float) -> str:
    if math.isinf(high):
        return f"from {low:.4g}" if low else "any"
    return f"{low:.4g} to {high:.4g}" if low else f"below {high:.4g}"


def _answer(part: Part | None) -> str:
    if part is None:
        return "give up"
    return f"RV {part.rv}" if part.n is None else f"{part.n} bits of RV {part.rv}"


def draw_stage(panel: "Axes", stage: Stage, label: str, conditions: Any) -> None:
    edges = stage.edges or (1.0,)
    margin = 0.1 * max(edges[-1] - edges[0], 0.5)
    sizes = [0 if part is None else part.n or conditions.n for part in stage.messages]
    ends = max(edges[0] - margin, 0), edges[-1] + margin
    panel.stairs(sizes, [ends[0], *stage.edges, ends[1]], baseline=None, label=label)
