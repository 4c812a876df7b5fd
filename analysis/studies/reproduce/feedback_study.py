"""Compares feedback plans with stop-and-wait, early feedback and a genie.

The LDPC link and the early feedback are those of the paper by Coşkun et al. The genie sends each
failed frame exactly the bits that it lacks, which bounds what two transmissions can gain.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....blocks.core.parameters import whole
from ....blocks.core.ports import Array
from ....chains import EarlyFeedback, HarqController, standard_link
from ....predictors import FeaturePredictor
from ...engine.campaign.simulation import simulate
from ...engine.workers.pool import Workers
from ...results.results import Results
from ..learning.closed_loop import STOP_AND_WAIT, STUDY_CODE
from ..plans.designer import Designer
from ..plans.plan import FeedbackPlan
from .feedback_cases import CaseResult, other_cases

LOWEST_DB, HIGHEST_DB = -4.0, 1.0
TARGET_BLER, FEEDBACK_BITS = 0.01, 4
PAPER = "the paper's early feedback"


class PlanLimits(NamedTuple):
    """A plan's most `transmissions`, and its `bits` of feedback."""

    transmissions: int
    bits: int

    @property
    def label(self) -> str:
        """Its name in tables and legends. With one bit, a NACK can only ask for a fixed size."""
        kind = "best fixed sizes" if self.bits == 1 else f"{self.bits}-bit plan"
        return f"{kind}, {self.transmissions} transmissions"


class Effort(NamedTuple):
    """A plan for each of `limits`, designed on `design_frames`, or on the default if None.

    Each is tested on `frames` every `step_db`. `is_quick` shortens the cases on other links.
    """

    design_frames: int | None
    frames: int
    step_db: float
    limits: tuple[PlanLimits, ...]
    is_quick: bool


_BY_BITS = tuple(PlanLimits(2, bits) for bits in range(1, 7))
FULL = Effort(
    None, 1000, 0.25, (*_BY_BITS, PlanLimits(3, 4), PlanLimits(4, 4), PlanLimits(4, 1)), False
)
QUICK = Effort(4000, 100, 0.5, (*_BY_BITS, PlanLimits(4, 4)), True)


@attrs.frozen
class FeedbackStudy:
    """Results by scheme at the same SNRs, the `genie`'s throughput there, and the other `cases`."""

    results: Mapping[str, Results]
    plans: Mapping[PlanLimits, FeedbackPlan]
    genie: Array
    cases: list[CaseResult]

    @property
    def ebn0_db(self) -> list[float]:
        """The SNRs."""
        return list(self.curve(STOP_AND_WAIT, "ebn0_db").tolist())

    def curve(self, scheme: str, metric: str = "throughput") -> Array:
        """A scheme's metric at each SNR."""
        return np.array([getattr(point, metric) for point in self.results[scheme].points])

    def gains(self, throughput: Array) -> Array:
        """`throughput` over that of stop-and-wait, at each SNR."""
        gains: Array = throughput / self.curve(STOP_AND_WAIT)
        return gains


def run_study(effort: Effort, seed: int = 0, **parallel: Any) -> FeedbackStudy:
    """Design and test every plan. `parallel` is `workers` or `client`, as for `simulate`."""
    seed, link = whole(0)("seed", seed), standard_link(STUDY_CODE)
    ebn0_db = np.arange(LOWEST_DB, HIGHEST_DB + 1e-9, effort.step_db).tolist()
    ends = [link.esn0_db(snr) for snr in (LOWEST_DB, HIGHEST_DB)]
    with Workers(**parallel, progress=None) as pool:
        designer = Designer(link, ends, TARGET_BLER, seed, pool, effort.design_frames)
        plans = {limits: designer.plan(*limits) for limits in effort.limits}
        genie = designer.genie_throughput([link.esn0_db(snr) for snr in ebn0_db])
    predicting = standard_link(STUDY_CODE, predictor=FeaturePredictor.pretrained(STUDY_CODE))
    controllers = {
        STOP_AND_WAIT: HarqController(link),
        PAPER: HarqController(predicting, EarlyFeedback()),
        **{limits.label: plan.controller(link) for limits, plan in plans.items()},
    }
    results = {
        name: attrs.evolve(
            simulate(harq, ebn0_db=ebn0_db, max_frames=effort.frames, seed=seed, **parallel),
            label=name,
        )
        for name, harq in controllers.items()
    }
    return FeedbackStudy(results, plans, genie, other_cases(effort.is_quick, seed, **parallel))
