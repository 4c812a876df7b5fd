"""Feedback plans on fading, multipath and polar links, each at one SNR.

Each link first runs its usual scheme, which is stop-and-wait or a two-shot table. That scheme's
BLER is the plan's target, so that their throughputs compare fairly.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

from ....blocks import AWGN, LDPCCode, RayleighFading
from ....chains import HarqController, LinkWarning, StopAndWait, TwoShot, standard_link
from ...engine.campaign.simulation import simulate
from ...results.point import Point
from ..plans.design import design_feedback
from ..tables import two_shot_table
from . import polar_study
from .conformance_cases import pusch_cases

_TWO_RVS = StopAndWait((0, 2))
_POLAR_ESN0_DB = (-3.0, -2.0, -1.0, 0.0, 1.0)
_QUICK_SHARE = 0.1


class PlanCase(NamedTuple):
    """A link under its `usual` scheme, and the `frames` to design with and to test on."""

    name: str
    esn0_db: float
    usual: HarqController
    frames: int


class CaseResult(NamedTuple):
    """A case's points under its `usual` scheme and under its plan."""

    name: str
    usual: Point
    planned: Point

    @property
    def gain(self) -> float:
        """The plan's throughput over the usual scheme's."""
        return self.planned.throughput / self.usual.throughput


def other_cases(is_quick: bool, seed: int, **parallel: Any) -> list[CaseResult]:
    """Every case, or rough figures for some. `parallel` is as for `simulate`."""
    cases = [*_flat_fading(), *_multipath(), *_polar(is_quick, seed, parallel)]
    if is_quick:
        cases = [case._replace(frames=round(_QUICK_SHARE * case.frames)) for case in cases]
    return [measure(case, seed, **parallel) for case in cases]


def measure(case: PlanCase, seed: int, **parallel: Any) -> CaseResult:
    """Run the usual scheme, design a plan for its BLER, and run that on fresh frames."""

    def point(controller: HarqController) -> Point:
        sweep = {"esn0_db": case.esn0_db, "max_frames": case.frames}
        return simulate(controller, **sweep, seed=seed, **parallel).points[0]  # type: ignore[arg-type]

    usual = point(case.usual)
    goal = {"esn0_db": case.esn0_db, "target_bler": max(usual.block_errors, 1) / usual.frames}
    with warnings.catch_warnings():  # the report gives both BLERs, with their intervals
        warnings.filterwarnings("ignore", "The plan (misses|was checked)", LinkWarning)
        plan = design_feedback(case.usual, **goal, seed=seed, frames=case.frames, **parallel)  # type: ignore[arg-type]
        return CaseResult(case.name, usual, point(plan.controller(case.usual)))


def _flat_fading() -> Iterator[PlanCase]:
    code = LDPCCode(k=1000, rate=1 / 2)
    for correlation in 1, 0.9, 0:
        link = standard_link(code, channel=RayleighFading(correlation=correlation) >> AWGN())
        name = f"k = 1000, rate 1/2, Rayleigh, correlation {correlation}"
        yield PlanCase(name, 3.0, HarqController(link, _TWO_RVS), 100_000)


def _multipath() -> Iterator[PlanCase]:
    """A PUSCH case below its required SNR, since at that SNR too few frames are lost to count."""
    case = next(c for c in pusch_cases() if c.name == "G-FR1-A4-8" and c.fading.antennas == 2)
    usual = attrs.evolve(case.controller, policy=_TWO_RVS)
    for esn0_db in 5.0, 7.0:
        yield PlanCase(f"{case.name}, {case.fading.delay_profile}", esn0_db, usual, 20_000)


def _polar(is_quick: bool, seed: int, parallel: dict[str, Any]) -> Iterator[PlanCase]:
    snrs, precision = (_POLAR_ESN0_DB[2:3], 0.5) if is_quick else (_POLAR_ESN0_DB, 0.1)
    code, beta = polar_study.CODE, polar_study.BETA
    table = two_shot_table(code, snrs, beta, seed, precision=precision, **parallel)
    link = attrs.evolve(standard_link(code), sounding=AWGN())
    for esn0_db in snrs:
        usual = HarqController(link, TwoShot(table))
        yield PlanCase("Polar, k = 128, against the two-shot table", esn0_db, usual, 300_000)
