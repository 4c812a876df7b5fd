"""A feedback plan, with what it was made for and how it did."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import attrs

from ....blocks import Block, Chain, DecodeGate
from ....blocks.core.parameters import decibels, instance, number, parameter, sequence, whole
from ....blocks.core.walk import rebuilt
from ....blocks.utils.display import Displayed, DisplayParts
from ....blocks.utils.files import FilePath, read_document, save_figure, write_document
from ....blocks.utils.stored import Stored
from ....chains import HarqController, Link
from ....chains.harq.policies.planned import PlannedFeedback, Stage
from ....chains.link.request import Part
from ....predictors import InformationMeter, Predictor
from ...results.metrics import METRICS, Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLAN_FORMAT = 1
_COLUMNS = ("frames", "bler", "bler_interval", "mean_transmissions", "throughput")
_FEWEST_LOSSES = 20
"""A check confirms a target only if a BLER at the target would give this many block errors."""
MAX_FEEDBACK_BITS = 8


@attrs.frozen(repr=False)
class FeedbackPlan(Displayed, Stored):
    """A `predictor` block and a `policy`, from `design_feedback` or `load_plan`.

    The predictor measures the mutual information in the soft buffer. From that, the policy
    chooses whether to decode, and which retransmission to ask for with `feedback_bits`.

    It was designed from `seed` to keep the BLER within `target_bler` over the range `esn0_db`.
    `points` are its check on fresh frames: at the listed SNRs, and where it should lose the most.
    """

    predictor: InformationMeter = parameter(instance(InformationMeter))
    policy: PlannedFeedback = parameter(instance(PlannedFeedback))
    esn0_db: tuple[float, ...] = parameter(sequence(decibels))
    target_bler: float = parameter(number(0, 1))
    feedback_bits: int = parameter(whole(1, MAX_FEEDBACK_BITS))
    seed: int = parameter(whole(0))
    points: tuple[Point, ...] = parameter(sequence(instance(Point)))

    def __attrs_post_init__(self) -> None:
        if self.target_bler == 0:
            raise ValueError("FeedbackPlan: target_bler must be above 0, got 0")
        if any(len(stage.menu) >= 2**self.feedback_bits for stage in self.policy.stages):
            raise ValueError(f"a stage has more messages than {self.feedback_bits} bits can tell")

    @property
    def shortfall(self) -> str | None:
        """A warning if the plan misses its target or was checked on too few frames, else None."""
        missed = [point for point in self.points if point.bler_interval[0] > self.target_bler]
        if not missed:
            return self._unconfirmed()
        worst = max(missed, key=lambda point: point.bler)
        remedy = "Allow more or longer transmissions"
        if 2 * worst.undetected_errors > worst.block_errors:
            remedy = "Use a longer CRC"
        return (
            f"The plan misses its target BLER of {self.target_bler:g}, at {len(missed)} of the "
            f"{len(self.points)} SNRs checked: at Es/N0 {worst.esn0_db:.3g} dB its BLER is "
            f"{worst.bler:.2g}, which is {worst.bler / self.target_bler:.1f} times as much, with "
            f"{worst.undetected_errors} undetected errors and {worst.false_acks} false ACKs among "
            f"{worst.block_errors} losses. {remedy}, or a higher target_bler"
        )

    def _unconfirmed(self) -> str | None:
        frames = sum(point.frames for point in self.points)
        if frames * self.target_bler >= _FEWEST_LOSSES:
            return None
        return (
            f"The plan was checked on {frames:,} frames, too few to confirm a BLER of "
            f"{self.target_bler:g}: design it with more frames"
        )

    def controller(self, link: Link | HarqController) -> HarqController:
        """A controller that runs the plan on `link`, or on a controller's link with its timing."""
        return with_policy(link, self.predictor, self.policy)

    def display_parts(self) -> DisplayParts:
        """What it was made for, its messages, and its results on fresh frames."""
        low, high = self.esn0_db[0], self.esn0_db[-1]
        snrs = f"at Es/N0 {low:.3g}" if low == high else f"from Es/N0 {low:.3g} to {high:.3g}"
        goal = f"{self.feedback_bits}-bit feedback for a BLER of at most {self.target_bler:g}"
        stages = enumerate(self.policy.stages, start=1)
        answers = [row for number, stage in stages for row in _rows(number, stage)]
        results = [[f"{p.esn0_db:.2f}", *map(p.text, _COLUMNS)] for p in self.points]
        return [
            f"{goal}, {snrs} dB\n{self.policy.conditions or ''}\n",
            (["after round", "information per bit", "action"], answers),
            "",
            (["Es/N0 (dB)", *(METRICS[name].heading for name in _COLUMNS)], results),
            *([f"\n{self.shortfall}"] if self.shortfall else []),
        ]

    def __repr__(self) -> str:
        return f"<FeedbackPlan of {self.feedback_bits} bits: {self.policy!r}>"

    def plot(self, path: FilePath | None = None) -> "Figure":
        """The sizes asked for, the BLER and the throughput, saved to `path` if given."""
        from ...results.plots import draw_rate, new_figure  # matplotlib is slow to import

        figure, (sizes, bler, throughput) = new_figure(columns=3)
        for index, stage in enumerate(self.policy.stages[:-1], start=1):
            _draw_stage(sizes, stage, f"after round {index}", self.policy.conditions)
        sizes.set(xlabel="Information per payload bit", ylabel="Bits asked for (0: give up)")
        if len(self.policy.stages) > 1:
            sizes.legend(fontsize="small")
        snrs, errors, frames = zip(
            *((p.esn0_db, p.block_errors, p.frames) for p in self.points), strict=True
        )
        draw_rate(bler, snrs, errors, frames, linestyle="")
        bler.axhline(self.target_bler, color="0.35", linestyle=":")
        bler.set(xlabel="Es/N0 (dB)", ylabel="BLER, and its target")
        throughput.plot(snrs, [point.throughput for point in self.points], "o-", markersize=3.5)
        throughput.set(xlabel="Es/N0 (dB)", ylabel="Throughput (bit per coded bit)")
        if path is not None:
            save_figure(figure, path)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """The contents of the JSON file."""
        return {"format": PLAN_FORMAT, "type": "plan", **super().to_dict()}

    def save(self, path: FilePath) -> None:
        """Store the plan as JSON at exactly `path`, for `load_plan`."""
        write_document(path, self.to_dict())


def load_plan(path: FilePath) -> FeedbackPlan:
    """Read a file from a plan's `save`, or from `harqflow plan design`."""
    with read_document(path, "plan", PLAN_FORMAT) as stored:
        return FeedbackPlan.from_dict(stored)


def link_of(given: Link | HarqController) -> Link:
    """The link itself, or the controller's."""
    return given if isinstance(given, Link) else given.link


def with_policy(given: Link | HarqController, meter: Block, policy: Any) -> HarqController:
    """A controller like `given`, with `policy`, and with `meter` in place of any predictor."""
    link = attrs.evolve(link_of(given), rx=metered(link_of(given).rx, meter))
    if isinstance(given, Link):
        return HarqController(link, policy)
    return attrs.evolve(given, link=link, policy=policy)


def metered(rx: Block, meter: Block) -> Any:
    """`rx` with `meter` before each DecodeGate, and no other predictor."""

    def change(node: Any) -> Any:
        if isinstance(node, Chain):
            kept = [block for block in node if not isinstance(block, Predictor | InformationMeter)]
            return Chain(rebuilt(block, change) for block in kept or [meter])
        if isinstance(node, Predictor):
            return meter
        return meter >> node if isinstance(node, DecodeGate) else node

    return rebuilt(rx, change)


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


def _draw_stage(panel: "Axes", stage: Stage, label: str, conditions: Any) -> None:
    edges = stage.edges or (1.0,)
    margin = 0.1 * max(edges[-1] - edges[0], 0.5)
    sizes = [0 if part is None else part.n or conditions.n for part in stage.messages]
    ends = max(edges[0] - margin, 0), edges[-1] + margin
    panel.stairs(sizes, [ends[0], *stage.edges, ends[1]], baseline=None, label=label)
