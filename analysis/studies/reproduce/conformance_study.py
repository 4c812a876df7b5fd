"""Finds the SNR at which each of 3GPP's cases reaches 70 % of its maximum throughput."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from ....blocks.core.parameters import whole
from ...engine.campaign.simulation import simulate
from ...engine.progress import progress_bar
from ...results.counts import Counts
from .conformance_cases import PDSCH_PUBLISHED, ConformanceCase, pdsch_case, pusch_cases

TARGET = 0.7
_STEP_DB, _MAX_STEPS = 1.0, 10
_MORE_FOR_A_CLOSE_CALL = 4
_Z_95 = 1.96


class Effort(NamedTuple):
    """Frames at each SNR: `prb_frames` / the case's PRBs, from `fewest` to `most`.

    A wide allocation averages over more fades, so it needs fewer frames.
    """

    prb_frames: int
    fewest: int
    most: int

    def frames(self, case: ConformanceCase) -> int:
        """For one case."""
        return min(max(self.prb_frames // case.prbs, self.fewest), self.most)


FULL, QUICK = Effort(50_000, 300, 6000), Effort(5000, 40, 800)


class Throughput(NamedTuple):
    """Frames delivered per transmission, and the half-width of its 95 % interval."""

    value: float
    spread: float

    @classmethod
    def of(cls, counts: Counts) -> "Throughput":
        """The ratio R = sum(d) / sum(t) over frames, with d = 1 if delivered and t transmissions.

        By the delta method, its variance is sum((d - R t)^2) / sum(t)^2.
        """
        total = sum(entry.frames for entry in counts.rounds)
        value, squares = counts.delivered / total, 0.0
        going_on = [*(entry.frames for entry in counts.rounds[1:]), 0]
        for sent, (entry, later) in enumerate(zip(counts.rounds, going_on, strict=True), start=1):
            lost = entry.frames - later - entry.delivered
            squares += entry.delivered * (1 - value * sent) ** 2 + lost * (value * sent) ** 2
        return cls(value, _Z_95 * math.sqrt(squares) / total)


@attrs.frozen
class ConformanceResult:
    """A case's throughput by SNR, from at least `frames` frames at each."""

    case: ConformanceCase
    frames: int
    curve: Mapping[float, Throughput]

    @property
    def passes(self) -> bool:
        """Whether the throughput at the required SNR is at least the target."""
        return self.curve[self.case.required_db].value >= TARGET

    @property
    def needed_db(self) -> tuple[float, float]:
        """The SNR at the target, by linear interpolation, and the half-width of its 95 % interval.

        Both are NaN if the curve does not cross the target.
        """
        if (bracket := _bracket(self.curve)) is None:
            return math.nan, math.nan
        (low, high), (below, above) = bracket, (self.curve[snr] for snr in bracket)
        share = (TARGET - below.value) / (above.value - below.value)
        spread = math.hypot((1 - share) * below.spread, share * above.spread)
        # The slope between two points is too noisy to scale an interval by.
        first, *_, last = self.curve
        slope = (self.curve[last].value - self.curve[first].value) / (last - first)
        return low + share * (high - low), spread / slope

    @property
    def margin_db(self) -> float:
        """How much less SNR it needs than 3GPP allows."""
        return self.case.required_db - self.needed_db[0]


class ConformanceStudy(NamedTuple):
    """The results for all cases."""

    pusch: list[ConformanceResult]
    pdsch: list[ConformanceResult]


def run_study(effort: Effort, seed: int = 0, **parallel: Any) -> ConformanceStudy:
    """Measure every case. `parallel` is `workers` or `client`, as for `simulate`."""
    seed, pusch = whole(0)("seed", seed), pusch_cases()
    cases = pusch + [pdsch_case(n, is_known) for n in PDSCH_PUBLISHED for is_known in (False, True)]
    results: list[ConformanceResult] = []
    with progress_bar(None) as report:
        for index, case in enumerate(cases):
            report(index / len(cases), f"{case.name}, {case.fading.antennas} antennas")
            results.append(
                measure(case, effort.frames(case), seed * len(cases) + index, **parallel)
            )
    return ConformanceStudy(results[: len(pusch)], results[len(pusch) :])


def measure(
    case: ConformanceCase, frames: int, seed: int = 0, **parallel: Any
) -> ConformanceResult:
    """Simulate at the required SNR, then in steps of 1 dB until the curve crosses the target."""

    def throughput(snr: float, count: int) -> Throughput:
        (point,) = simulate(
            case.controller, esn0_db=snr, max_frames=count, seed=seed, progress=False, **parallel
        ).points
        return Throughput.of(point.counts)

    snr = case.required_db
    curve = {snr: throughput(snr, frames)}
    if abs(curve[snr].value - TARGET) < 2 * curve[snr].spread:  # the verdict must not be luck
        curve[snr] = throughput(snr, _MORE_FOR_A_CLOSE_CALL * frames)
    while _bracket(curve) is None and len(curve) < _MAX_STEPS:
        snr = round(snr + (_STEP_DB if curve[snr].value < TARGET else -_STEP_DB), 6)
        curve[snr] = throughput(snr, frames)
    return ConformanceResult(case, frames, dict(sorted(curve.items())))


def _bracket(curve: Mapping[float, Throughput]) -> tuple[float, float] | None:
    """The SNRs on either side of the target, if the curve has both."""
    missed = [snr for snr, throughput in curve.items() if throughput.value < TARGET]
    met = curve.keys() - missed
    return (max(missed), min(met)) if missed and met else None
