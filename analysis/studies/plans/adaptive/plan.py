"""A plan for all the MCSs of a SlotController, with what it was made for and how it did."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from .....blocks.core.introspection import json_parameters
from .....blocks.core.parameters import (
    ADVISORY,
    decibels,
    instance,
    number,
    optional,
    parameter,
    sequence,
    whole,
)
from .....blocks.utils.display import Displayed, DisplayParts
from .....blocks.utils.files import FilePath, save_figure, write_document
from .....blocks.utils.stored import Stored
from .....chains import LinkAdaptation, OuterLoop, PlannedFeedback, SlotController
from .....chains.harq.slots.adaptation import REPORT_CHECKS
from ....engine.campaign.stopping import error_rate
from ....results.metrics import METRICS
from ....results.point import Point
from ..metering import metered_links
from ..presentation import MAX_FEEDBACK_BITS, check_menus, draw_stage, shortfall, stage_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ADAPTIVE_PLAN_FORMAT = 2
_DOUBTFUL = 2.0  # times the target
_COLUMNS = ("frames", "bler", "bler_interval", "mean_transmissions", "spectral_efficiency", "mbps")


def timing_of(rule: LinkAdaptation | None) -> dict[str, str]:
    """The settings of link adaptation, which decide how far from decoding a failed block is."""
    if rule is None:
        return {"adaptation": "None"}
    named = {name: getattr(rule, name) for name in REPORT_CHECKS} | json_parameters(rule)
    return {"adaptation": type(rule).__name__} | {name: repr(v) for name, v in named.items()}


def _settings(label: str, value: Any) -> dict[str, str]:
    return {name: instance(str)(label, text) for name, text in instance(dict)(label, value).items()}


@attrs.frozen(repr=False)
class AdaptedFeedback(PlannedFeedback):
    """One link's policy, which warns under another link adaptation than that of `timing`."""

    timing: dict[str, str] = attrs.field(factory=dict, eq=False, metadata=ADVISORY)

    def adaptation_warnings(self, adaptation: LinkAdaptation | None) -> Iterator[str]:
        found = timing_of(adaptation)
        if name := next((n for n, made in self.timing.items() if found.get(n) != made), None):
            yield (
                f"The plan was made for {name} = {self.timing[name]}, where the controller has "
                f"{found.get(name)}, so it may miss its target: design one for this controller"
            )


@attrs.frozen(repr=False)
class AdaptivePlan(Displayed, Stored):
    """A policy for each link, and the `outer_loop_target` that goes with them, if there is a loop.

    It comes from `design_feedback` on a SlotController, or from `load_plan`. It was designed from
    `seed` for the link adaptation in `timing`, to keep the BLER within `target_bler` and the mean
    transmissions within any limit, over the range `esn0_db`. `points` are its check on fresh
    channels, with a full buffer.
    """

    policies: tuple[PlannedFeedback, ...] = parameter(sequence(instance(PlannedFeedback)))
    outer_loop_target: float | None = parameter(optional(error_rate))
    timing: dict[str, str] = parameter(_settings, hash=False)
    esn0_db: tuple[float, ...] = parameter(sequence(decibels))
    target_bler: float = parameter(error_rate)
    max_mean_transmissions: float | None = parameter(optional(number(1, 1e3)))
    feedback_bits: int = parameter(whole(1, MAX_FEEDBACK_BITS))
    seed: int = parameter(whole(0))
    points: tuple[Point, ...] = parameter(sequence(instance(Point)))

    def __attrs_post_init__(self) -> None:
        for policy in self.policies:
            check_menus(policy, self.feedback_bits)
        if any(len(point.mcs_shares or ()) != len(self.policies) for point in self.points):
            raise ValueError("AdaptivePlan: its points must have a share for each of its policies")

    @property
    def shortfall(self) -> str | None:
        """A warning if the plan misses a limit or was checked on too few blocks, else None."""
        most = self.max_mean_transmissions or np.inf
        for point in self.points:
            if (point.interval("mean_transmissions") or [point.mean_transmissions])[0] > most:
                return (
                    f"The plan misses its limit of {most:g} transmissions on average: at Es/N0 "
                    f"{point.esn0_db:.3g} dB it has {point.mean_transmissions:.3g}. Raise the "
                    "limit, the SNR or target_bler"
                )
        return shortfall(self.points, self.target_bler) or self._doubt()

    def _doubt(self) -> str | None:
        """On slow fading losses come in bursts, so a check can have many and still say little."""
        worst = max(self.points, key=lambda point: point.bler_interval[1])
        if (most := worst.bler_interval[1]) <= _DOUBTFUL * self.target_bler:
            return None
        return (
            f"The plan was checked on too few blocks to confirm a BLER of {self.target_bler:g}: at "
            f"Es/N0 {worst.esn0_db:.3g} dB it may be {most:.2g}. Design it with more frames"
        )

    def controller(self, controller: SlotController) -> SlotController:
        """`controller` with the plan's meter in each link, its policies and its target."""
        instance(SlotController)("A plan for several MCSs: controller", controller)
        if len(controller.links) != len(self.policies):
            raise ValueError(
                f"The plan is for {len(self.policies)} links, but the controller has "
                f"{len(controller.links)}: design one for these links"
            )
        rule = controller.adaptation
        if isinstance(rule, OuterLoop) and self.outer_loop_target is not None:
            rule = rule.with_target(self.outer_loop_target)
        target = {"target_bler": repr(self.outer_loop_target)} if self.outer_loop_target else {}
        more: dict[str, Any] = {"shortfall": self.shortfall, "timing": self.timing | target}
        policies = tuple(
            AdaptedFeedback(**attrs.asdict(each, recurse=False) | more) for each in self.policies
        )
        links = metered_links(controller.links)
        return attrs.evolve(controller, links=links, policy=policies, adaptation=rule)

    @property
    def usual_mcs(self) -> int:
        """The index of the link that most blocks of its check were sent on."""
        return int(np.sum([point.mcs_shares or () for point in self.points], axis=0).argmax())

    def display_parts(self) -> DisplayParts:
        """What it was made for, the messages of its most used MCS, and its results."""
        low, high = self.esn0_db[0], self.esn0_db[-1]
        snrs = f"at Es/N0 {low:.3g}" if low == high else f"from Es/N0 {low:.3g} to {high:.3g}"
        goal = f"{self.feedback_bits}-bit feedback for a BLER of at most {self.target_bler:g}"
        if self.max_mean_transmissions:
            goal += f" in {self.max_mean_transmissions:g} transmissions on average"
        loop = f"The outer loop's target is {self.outer_loop_target}. " * bool(
            self.outer_loop_target
        )
        policy = self.policies[self.usual_mcs]
        usual = f"Of its {len(self.policies)} links, number {self.usual_mcs} is used most:"
        results = [[f"{p.esn0_db:.2f}", *map(p.text, _COLUMNS)] for p in self.points]
        return [
            f"{goal}, {snrs} dB\n{loop}{usual}\n{policy.conditions or ''}\n",
            stage_rows(policy),
            "",
            (["Es/N0 (dB)", *(METRICS[name].heading for name in _COLUMNS)], results),
            *([f"\n{self.shortfall}"] if self.shortfall else []),
        ]

    def __repr__(self) -> str:
        links = f"{len(self.policies)} links, outer loop's target {self.outer_loop_target}"
        return f"<AdaptivePlan of {self.feedback_bits} bits: {links}>"

    def plot(self, path: FilePath | None = None, *, mcs: int | None = None) -> "Figure":
        """The sizes that link number `mcs`, by default the most used, asks for. Saved to `path`."""
        from ....results.plots import new_figure  # matplotlib is slow to import

        mcs = self.usual_mcs if mcs is None else whole(0, len(self.policies) - 1)("mcs", mcs)
        (figure, (panel,)), policy = new_figure(), self.policies[mcs]
        for index, stage in enumerate(policy.stages[:-1], start=1):
            draw_stage(panel, stage, f"after round {index}", policy.conditions)
        panel.set(xlabel="Information per payload bit", ylabel="Bits asked for (0: give up)")
        panel.set_title(f"Link {mcs}", fontsize="medium")
        if len(policy.stages) > 1:
            panel.legend(fontsize="small")
        if path is not None:
            save_figure(figure, path)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """The contents of the JSON file."""
        return {"format": ADAPTIVE_PLAN_FORMAT, "type": "plan", **super().to_dict()}

    def save(self, path: FilePath) -> None:
        """Store the plan as JSON at exactly `path`, for `load_plan`."""
        write_document(path, self.to_dict())
