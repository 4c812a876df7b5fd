"""Compares feedback plans with one-bit schemes and the paper's, when all have link adaptation.

Each scheme is tuned for each setting, on channels of its own, and may lose 1 % of its blocks. All
are then tested on the same fresh channels.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....blocks import ResourceGrid, TDLChannel
from ....blocks.core.link_warning import collecting
from ....blocks.core.parameters import whole
from ....chains import EarlyFeedback, OuterLoop, SlotController, mcs_links
from ....predictors import FeaturePredictor
from ...engine.streams import confirmation_seed
from ...engine.workers.pool import Workers
from ..plans.adaptive.designer import AdaptiveDesigner
from ..plans.adaptive.plan import AdaptivePlan
from .paired_runs import RunTotals, Window, paired_totals

GRID, PRBS, ANTENNAS = ResourceGrid(subcarrier_khz=15), 25, 2
MOST_LOST, TRANSMISSIONS, FEEDBACK_BITS = 0.01, 4, 4
STOP_AND_WAIT, PAPER = "stop-and-wait", "the paper's early feedback"
FIXED_SIZES, PLAN = "1 bit, best fixed sizes", f"{FEEDBACK_BITS}-bit plan"
SCHEMES = (STOP_AND_WAIT, PAPER, FIXED_SIZES, PLAN)
_BITS = {FIXED_SIZES: 1, PLAN: FEEDBACK_BITS}
_RISKS = (0.01, 0.2)
_TUNING_DRAW, _TEST_DRAW = 100, 101  # beyond those that a plan's design takes from the seed


class Setting(NamedTuple):
    """A channel and its Es/N0."""

    profile: str
    doppler_hz: float
    esn0_db: float

    def __str__(self) -> str:
        return f"{self.profile}, {self.doppler_hz:g} Hz, {self.esn0_db:g} dB"


MAIN = Setting("TDLC300", 100, 8)
DOPPLER_PROFILE = "TDLA30"


class Effort(NamedTuple):
    """What is swept, and how well.

    MAIN is swept over `esn0_db`, and over the `limits` on a plan's mean transmissions. A flatter
    channel is swept over `doppler_hz`. Every `mcs_step`-th MCS is used. Plans are designed on
    `design_blocks`, or on the default if None. The other schemes are tuned over the outer loop's
    `targets`.
    """

    esn0_db: tuple[float, ...]
    doppler_hz: tuple[float, ...]
    limits: tuple[float, ...]
    mcs_step: int
    design_blocks: int | None
    targets: tuple[float, ...]
    tuning: Window
    test: Window
    estimation: Any = "dmrs"

    @property
    def settings(self) -> list[Setting]:
        """Those of both sweeps."""
        by_snr = [MAIN._replace(esn0_db=snr) for snr in self.esn0_db]
        return [*by_snr, *(Setting(DOPPLER_PROFILE, hz, MAIN.esn0_db) for hz in self.doppler_hz)]


FULL = Effort(
    esn0_db=(2, 8, 20),
    doppler_hz=(10, 100, 300),
    limits=(1.2, 1.5),
    mcs_step=1,
    design_blocks=30_000,
    targets=(0.05, 0.1, 0.17, 0.25, 0.35, 0.45, 0.6, 0.75, 0.87, 0.95),
    tuning=Window(1, 32, 140, 200),
    test=Window(2, 32, 140, 350),
)
QUICK = Effort(
    (2, 8), (10, 100), (1.3,), 3, 3000, (0.12, 0.87), Window(1, 16, 70, 50), Window(1, 16, 70, 130)
)


class Tested(NamedTuple):
    """A scheme's outer loop `target`, its `totals` in the test, and any `plan`."""

    target: float
    totals: RunTotals
    plan: AdaptivePlan | None = None


@attrs.frozen
class AdaptationStudy:
    """Each scheme at its best in each setting, and at MAIN also with less or more delay."""

    effort: Effort
    best: Mapping[Setting, Mapping[str, Tested]]
    by_delay: Mapping[str, Sequence[Tested]]


def run_study(effort: Effort, seed: int = 0, **parallel: Any) -> AdaptationStudy:
    """Tune and test every scheme. `parallel` is `workers` or `client`, as for `simulate`."""
    seed, best, by_delay = whole(0)("seed", seed), {}, {}
    with Workers(**parallel, progress=None) as pool:
        pool.expect_long_run()
        for setting in effort.settings:
            comparison = _Comparison(setting, effort, seed, pool)
            best[setting] = comparison.best()
            if setting == MAIN and effort.limits:
                by_delay = comparison.by_delay(best[setting])
    return AdaptationStudy(effort, best, by_delay)


def ergodic_limit(esn0_db: float) -> float:
    """E[log2(1 + SINR)] for the antennas' Rayleigh fading, per element of the slot, pilots too.

    The combined SINR has a gamma distribution. No delay profile or Doppler changes that.

    >>> round(ergodic_limit(8), 2)
    2.96
    """
    from scipy.stats import gamma  # slow to import

    capacity = gamma(ANTENNAS, scale=10 ** (esn0_db / 10)).expect(lambda sinr: np.log2(1 + sinr))
    return float(capacity) * GRID.data_per_prb / GRID.elements_per_prb


class _Comparison:
    """The schemes in one setting."""

    def __init__(self, setting: Setting, effort: Effort, seed: int, pool: Workers) -> None:
        self._setting, self._effort, self._seed, self._pool = setting, effort, seed, pool
        fading = TDLChannel(GRID, setting.profile, setting.doppler_hz, ANTENNAS)
        plain, predicting = (
            tuple(mcs_links(fading, PRBS, estimation=effort.estimation, predictor=predictor))
            for predictor in (None, FeaturePredictor.pretrained)
        )
        self._plain = SlotController(plain[:: effort.mcs_step], adaptation=OuterLoop())
        self._predicting, self._risk = predicting[:: effort.mcs_step], _RISKS[0]
        goals = [setting.esn0_db], MOST_LOST, TRANSMISSIONS, seed
        self._designer = AdaptiveDesigner(self._plain, *goals, pool, effort.design_blocks)

    def best(self) -> dict[str, Tested]:
        """Each scheme with the settings that give it the most spectral efficiency."""
        targets = self._effort.targets
        plain = self._tuned({target: self._stop_and_wait(target) for target in targets})
        # Early feedback sends the same RVs sooner, so its best target is near stop-and-wait's.
        near = targets[max(targets.index(plain) - 1, 0) : targets.index(plain) + 2]
        early, self._risk = self._tuned({(t, r): self._early(t, r) for t in near for r in _RISKS})
        controllers = {
            STOP_AND_WAIT: self._stop_and_wait(plain),
            PAPER: self._early(early, self._risk),
        }
        return self._tested(controllers, {name: self._plan(name) for name in _BITS})

    def by_delay(self, best: Mapping[str, Tested]) -> dict[str, list[Tested]]:
        """The one-bit schemes at each target, and plans under each limit, beside the `best`."""
        targets, limits = self._effort.targets, self._effort.limits
        controllers = {(STOP_AND_WAIT, t): self._stop_and_wait(t) for t in targets}
        controllers |= {(PAPER, t): self._early(t, self._risk) for t in targets}
        plans = {(name, limit): self._plan(name, limit) for name in _BITS for limit in limits}
        tested = self._tested(controllers, plans) | {(name, None): best[name] for name in _BITS}
        return {s: [each for (name, _), each in tested.items() if name == s] for s in SCHEMES}

    def _stop_and_wait(self, target: float) -> SlotController:
        return attrs.evolve(self._plain, adaptation=OuterLoop(target))

    def _early(self, target: float, risk: float) -> SlotController:
        # The shipped predictor warns that it was trained on AWGN, which the report says.
        with collecting(show=False):
            policy = EarlyFeedback(risk=risk)
            return SlotController(self._predicting, policy, adaptation=OuterLoop(target))

    def _plan(self, name: str, limit: float | None = None) -> AdaptivePlan:
        with collecting(show=False):  # the test shows what it loses
            return self._designer.plan(_BITS[name], limit)

    def _tuned(self, controllers: Mapping[Any, SlotController]) -> Any:
        """The key of the most efficient one that loses few enough blocks, or that loses fewest."""
        totals = self._totals(controllers, _TUNING_DRAW, self._effort.tuning)
        ranks = {
            key: (max(each.per_block("lost"), MOST_LOST), -each.spectral_efficiency)
            for key, each in totals.items()
        }
        return min(ranks, key=ranks.__getitem__)

    def _tested(
        self, controllers: Mapping[Any, SlotController], plans: Mapping[Any, AdaptivePlan]
    ) -> dict[Any, Tested]:
        planned = {key: self._designer.controller(plan) for key, plan in plans.items()}
        everyone: dict[Any, Any] = {**controllers, **planned}
        totals = self._totals(everyone, _TEST_DRAW, self._effort.test)
        return {
            key: Tested(each.adaptation.target_bler, totals[key], plans.get(key))
            for key, each in everyone.items()
        }

    def _totals(
        self, controllers: Mapping[Any, SlotController], draw: int, window: Window
    ) -> dict[Any, RunTotals]:
        self._pool.report(1, f"comparing the schemes on {self._setting}")
        seed = confirmation_seed(self._seed, draw)
        return paired_totals(controllers, self._setting.esn0_db, seed, window, self._pool)
