"""The specification of a feedback plan that is still to be designed."""

from pathlib import Path
from typing import Any, cast

import attrs

from ....blocks import Block, Code
from ....blocks.core.parameters import decibels, number, parameter, sequence, whole
from ....chains import Feedback, HarqController, Link, PlannedFeedback, SlotController
from ....chains.harq.policies.planned import Stage
from ....chains.harq.policies.policy import Answer
from ....chains.harq.resizing import is_sizable
from ...engine.campaign.deferred import DeferredPolicy
from ...engine.campaign.stopping import error_rate
from ...engine.chunk_size import Controller
from ...engine.workers.pool import Workers
from .adaptive.designer import AdaptiveDesigner
from .adaptive.plan import AdaptivePlan
from .designer import MAX_TRANSMISSIONS, Designer
from .plan import FeedbackPlan, load_plan
from .presentation import MAX_FEEDBACK_BITS
from .stage_model import longest_size

_MAX_FRAMES = 10**9
_LEAST_TARGET = 1e-6  # whose default is 3e8 frames
_SENDS_ONCE = PlannedFeedback((Stage(),))


@attrs.frozen(kw_only=True)
class PlanOrder(DeferredPolicy):
    """The arguments of `design_feedback`, checked. The range is from the least to most `esn0_db`.

    It is also the policy that stands in a scenario until the plan is designed. As such it can only
    make a first transmission, which is enough for the checks of the scenario's link.
    """

    esn0_db: tuple[float, ...] = parameter(sequence(decibels))
    target_bler: float = parameter(error_rate)
    max_transmissions: int = parameter(whole(1, MAX_TRANSMISSIONS))
    feedback_bits: int = parameter(whole(1, MAX_FEEDBACK_BITS))
    seed: int = parameter(whole(0))
    frames: int | None = parameter(whole(1, _MAX_FRAMES), default=None)
    max_length: int | None = parameter(whole(1), default=None)
    max_mean_transmissions: float | None = parameter(number(1.001, 1e3), default=None)
    needs_combiner = True

    def __attrs_post_init__(self) -> None:
        # With its own `frames`, a plan for a lower target only warns that it is not confirmed.
        least = _LEAST_TARGET if self.frames is None else 1 / _MAX_FRAMES
        if self.target_bler < least:
            raise ValueError(
                f"design_feedback: target_bler must be at least {least:g}, since a lower one takes "
                f"too many frames to confirm, got {self.target_bler:g}"
            )

    def __str__(self) -> str:
        most = self.max_mean_transmissions
        limit = f" in {most:g} transmissions on average" if most else ""
        return (
            f"a BLER of {self.target_bler:g}{limit} from Es/N0 {min(self.esn0_db):.3g} to "
            f"{max(self.esn0_db):.3g} dB with {self.feedback_bits} bits and seed {self.seed}"
        )

    def plan(self, link: Link | HarqController | SlotController, pool: Workers) -> Any:
        """Design the plan for `link`: an AdaptivePlan for a SlotController, else a FeedbackPlan."""
        effort: dict[str, Any] = {"frames": self.frames, "max_length": self.max_length}
        if isinstance(link, SlotController):
            limit = self.max_mean_transmissions
            goals = self.esn0_db, self.target_bler, self.max_transmissions, self.seed
            lowest = ((limit or 3) - 1) / 2
            adaptive = AdaptiveDesigner(link, *goals, pool, **effort, lowest_target=lowest)
            return adaptive.plan(self.feedback_bits, limit)
        if self.max_mean_transmissions is not None:
            raise ValueError("design_feedback: max_mean_transmissions needs a SlotController")
        designer = Designer(link, self.esn0_db, self.target_bler, self.seed, pool, **effort)
        return designer.plan(self.max_transmissions, self.feedback_bits)

    def design(self, controller: Controller, pool: Workers, file: Path | None) -> Controller:
        plan = self.plan(controller, pool)
        if file is not None:
            plan.save(file)
        return _with_plan(controller, plan)

    def load(self, controller: Controller, file: Path) -> Controller:
        return _with_plan(controller, load_plan(file))

    def for_offset(self, offset_db: float, other_db: float) -> "PlanOrder":
        ebn0_db = (round(snr - offset_db, 12) for snr in self.esn0_db)  # as they were typed
        return attrs.evolve(self, esn0_db=tuple(snr + other_db for snr in ebn0_db))

    @classmethod
    def own_predictor(cls, code: Code | None) -> Block:
        return PlannedFeedback.own_predictor(code)

    def check(self, link: Link) -> None:
        _SENDS_ONCE.check(link)
        if self.max_length and self.max_transmissions > 1 and is_sizable(link):
            longest_size(link, self.max_transmissions, self.max_length)

    def request(self, feedback: Feedback) -> Answer:
        if feedback.history:
            raise ValueError(
                "This plan is not designed yet. The scenario's run() designs it, and so does "
                "`harqflow plan design`"
            )
        return _SENDS_ONCE.request(feedback)


def _with_plan(controller: Controller, plan: FeedbackPlan | AdaptivePlan) -> Controller:
    if isinstance(plan, AdaptivePlan):
        return plan.controller(cast(SlotController, controller))
    # A scenario's link has the meter already, after any predictor that it is to keep.
    return attrs.evolve(controller, policy=plan.policy)
