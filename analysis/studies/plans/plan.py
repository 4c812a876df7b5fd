"""A feedback plan, with what it was made for and how it did."""

from typing import TYPE_CHECKING, Any

import attrs

from ....blocks import Block
from ....blocks.core.parameters import decibels, instance, number, parameter, sequence, whole
from ....blocks.utils.display import Displayed, DisplayParts
from ....blocks.utils.files import FilePath, read_document, save_figure, write_document
from ....blocks.utils.stored import Stored
from ....chains import HarqController, Link, SlotController
from ....chains.harq.policies.planned import PlannedFeedback
from ....predictors import InformationMeter
from ...results.metrics import METRICS
from ...results.point import Point
from .adaptive.plan import ADAPTIVE_PLAN_FORMAT, AdaptivePlan
from .metering import metered
from .presentation import MAX_FEEDBACK_BITS, check_menus, draw_stage, shortfall, stage_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLAN_FORMAT = 1
_COLUMNS = ("frames", "bler", "bler_interval", "mean_transmissions", "throughput")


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
        check_menus(self.policy, self.feedback_bits)

    @property
    def shortfall(self) -> str | None:
        """A warning if the plan misses its target or was checked on too few frames, else None."""
        return shortfall(self.points, self.target_bler)

    def controller(self, link: Link | HarqController | SlotController) -> Any:
        """A controller that runs the plan on `link`, or one like a controller in its place."""
        if isinstance(link, SlotController):
            links = [attrs.evolve(each, rx=metered(each.rx, self.predictor)) for each in link.links]
            return attrs.evolve(link, links=tuple(links), policy=self.policy)
        return with_policy(link, self.predictor, self.policy)

    def display_parts(self) -> DisplayParts:
        """What it was made for, its messages, and its results on fresh frames."""
        low, high = self.esn0_db[0], self.esn0_db[-1]
        snrs = f"at Es/N0 {low:.3g}" if low == high else f"from Es/N0 {low:.3g} to {high:.3g}"
        goal = f"{self.feedback_bits}-bit feedback for a BLER of at most {self.target_bler:g}"
        results = [[f"{p.esn0_db:.2f}", *map(p.text, _COLUMNS)] for p in self.points]
        return [
            f"{goal}, {snrs} dB\n{self.policy.conditions or ''}\n",
            stage_rows(self.policy),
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
            draw_stage(sizes, stage, f"after round {index}", self.policy.conditions)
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


def load_plan(path: FilePath) -> Any:
    """Read a FeedbackPlan or an AdaptivePlan, from its `save` or from `harqflow plan design`."""
    with read_document(path, "plan", ADAPTIVE_PLAN_FORMAT) as stored:
        return (FeedbackPlan if stored["format"] == PLAN_FORMAT else AdaptivePlan).from_dict(stored)


def link_of(given: Link | HarqController | SlotController) -> Link:
    """The link itself, or the controller's."""
    return given if isinstance(given, Link) else given.link


def with_policy(given: Link | HarqController, meter: Block, policy: Any) -> HarqController:
    """A controller like `given`, with `policy`, and with `meter` in place of any predictor."""
    link = attrs.evolve(link_of(given), rx=metered(link_of(given).rx, meter))
    if isinstance(given, Link):
        return HarqController(link, policy)
    return attrs.evolve(given, link=link, policy=policy)
