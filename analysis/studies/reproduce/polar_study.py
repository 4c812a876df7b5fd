"""The polar study of Coşkun et al.: the paper's five curves, and a two-shot table of our own."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from ....blocks import PolarCode
from ....blocks.core.parameters import whole
from ....chains import HarqController, Policy, Request, StopAndWait, standard_link
from ....predictors import TwoShotTable
from ...engine.campaign.simulation import simulate
from ...engine.progress import progress_bar
from ...results.point import Point
from ..tables import two_shot_table
from ..tables.common_noise import FixedRequests
from ..tables.search import events_for
from . import polar_paper as paper

CODE = PolarCode(k=128, lengths=(256,), crc="11")
FIXED_LENGTH = 256
BETA = 1.2
_FULL_PRECISION, _QUICK_PRECISION = 0.1, 0.5  # to which the rarest rates are known


class PaperPoint(NamedTuple):
    """Our `events` in `frames` beside a `published` point."""

    curve: str
    esn0_db: float
    events: int
    frames: int
    published: paper.Published

    @property
    def rate(self) -> float:
        """Our error rate."""
        return self.events / self.frames

    @property
    def p_value(self) -> float:
        """The chance of so large a difference between equal rates, by Fisher's exact test."""
        from scipy.stats import hypergeom  # slow to import

        frames, events = self.frames + self.published.frames, self.events + self.published.events
        ours = hypergeom(frames, events, self.frames)
        return min(2 * float(min(ours.cdf(self.events), ours.sf(self.events - 1))), 1.0)


@attrs.frozen
class PolarStudy:
    """Simulated points by Es/N0, and our `table` of second lengths.

    `fixed` is HARQ with 256 + 256 bits, `at_once` has all 512 in one transmission, and
    `paper_lengths` is HARQ with the paper's second length for each SNR.
    """

    fixed: Mapping[float, Point]
    at_once: Mapping[float, Point]
    paper_lengths: Mapping[float, Point]
    table: TwoShotTable

    def comparisons(self, curve: str) -> list[PaperPoint]:
        """Our counts for each published point of `curve`."""
        runs = {paper.AT_ONCE: self.at_once, paper.OPTIMISED: self.paper_lengths}
        points = runs.get(curve, self.fixed)
        return [
            PaperPoint(curve, snr, _events(curve, points[snr]), points[snr].frames, published)
            for snr, published in paper.curve(curve).items()
        ]


def _events(curve: str, point: Point) -> int:
    """The errors that `curve` counts. One HARQ run gives three of the curves."""
    if curve == paper.FIRST:
        return point.frames - point.rounds[0].delivered
    return point.rounds[0].undetected if curve == paper.FLOOR else point.block_errors


def run_study(*, quick: bool = False, seed: int = 0, **parallel: Any) -> PolarStudy:
    """Simulate everything. `parallel` is `workers` or `client`, as for `simulate`."""
    seed, precision = whole(0)("seed", seed), _QUICK_PRECISION if quick else _FULL_PRECISION
    lengths, harq, at_once = (
        paper.second_lengths(),
        StopAndWait((0, 1)),
        FixedRequests((Request([0, 1]),)),
    )
    # Each run's size is fixed beforehand from the published rate, so its intervals are exact.
    runs: list[tuple[str, float, int, Policy]] = [
        *((paper.FLOOR, snr, FIXED_LENGTH, harq) for snr in paper.curve(paper.FLOOR)),
        *((paper.AT_ONCE, snr, FIXED_LENGTH, at_once) for snr in paper.curve(paper.AT_ONCE)),
        *((paper.OPTIMISED, snr, length, harq) for snr, length in lengths.items()),
    ]
    frames = [math.ceil(events_for(precision) / paper.curve(c)[snr].rate) for c, snr, *_ in runs]
    frames = [max(size, 10 * events_for(precision)) for size in frames]
    points: dict[str, dict[float, Point]] = {curve: {} for curve, *_ in runs}
    with progress_bar(None) as report:
        for index, (curve, snr, second, policy) in enumerate(runs):
            report(sum(frames[:index]) / sum(frames), f"curves, before the table: {snr:g} dB")
            controller = HarqController(standard_link(CODE.extended(second)), policy)
            own_seed = len(points) * seed + list(points).index(curve)  # independent curves
            (points[curve][snr],) = simulate(
                controller,
                esn0_db=snr,
                max_frames=frames[index],
                seed=own_seed,
                progress=False,
                **parallel,
            ).points
    table = two_shot_table(CODE, list(lengths), BETA, seed, precision=precision, **parallel)
    return PolarStudy(points[paper.FLOOR], points[paper.AT_ONCE], points[paper.OPTIMISED], table)
