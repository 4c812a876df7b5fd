"""Holds a plan to its target BLER over a range of SNRs, by one constraint for each narrow band.

A band's *loss budget* is the share of its frames that the stage being designed may lose: the target
less what earlier stages have lost. The fitted model has errors, so the designer divides the budgets
by `safety_factor` and `corrections`, which both come from running the plan on fresh frames.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from ....blocks.core.ports import Array
from ....chains.harq.policies.planned import Stage
from ...results.point import Point
from .sampling import StageSamples
from .solver import GIVE_UP, StageProblem
from .stage_model import StageModel

_BAND_DB, _MAX_STEPS = 0.08, 100  # between the bands' centres; a wider range gets wider bands
_CHECKED_STRETCHES = 6
_LOSSES_PER_ESTIMATE = 100
_MARGIN_IN_STDS = 1.5
# These are heuristics. A miss is corrected by more than its size, so that one redesign
# mostly suffices, and no divisor may be so large that a chance result decides the plan.
_CORRECTION_REACH_DB, _OVERCORRECTION, _MAX_DIVISOR = 0.4, 1.4, 10
_NEGLIGIBLE_LOSSES = 0.1  # of the target
_LEAST_RATIO = 0.3  # of real to predicted losses; fewer are taken for luck


@attrs.frozen
class SnrBands:
    """Narrow bands of Es/N0, of which the first is centred on `low` and the last on `high`."""

    low: float
    high: float

    @property
    def centres(self) -> Array:
        """The middle of each band."""
        count = min(math.ceil((self.high - self.low) / _BAND_DB), _MAX_STEPS) + 1
        return np.linspace(self.low, self.high, count)

    def spread(self, frames: int, rows: range) -> Array:
        """The SNRs of some `rows` of `frames` frames, which ascend evenly over all the bands."""
        half = (self.high - self.low) / max(len(self.centres) - 1, 1) / 2
        low, high, indices = self.low - half, self.high + half, np.arange(rows.start, rows.stop)
        gaps = max(frames - 1, 1)
        return np.where(indices == gaps, high, indices * ((high - low) / gaps) + low)

    def at(self, snrs: Sequence[float], values: Array) -> Array:
        """The bands' `values` at `snrs`."""
        found: Array = values[self.index(np.array(snrs))]
        return found

    def shares(self, samples: StageSamples, counted: Array) -> Array:
        """The mean of `counted` over each band's frames: for booleans, the share that is true."""
        bands, count = self.index(samples.esn0_db), len(self.centres)
        frames = np.maximum(np.bincount(bands, samples.weight, count), 1)
        shares: Array = np.bincount(bands, counted * samples.weight, count) / frames
        return shares

    def earlier_losses(self, samples: StageSamples) -> Array:
        """The share of each band's frames that earlier stages have lost.

        A band has too few losses of its own, so this interpolates between wider groups of frames.
        """
        groups = int(np.clip(samples.lost.sum() // _LOSSES_PER_ESTIMATE, 1, len(self.centres)))
        order = np.argsort(samples.esn0_db, kind="stable")
        frames_so_far = np.cumsum(samples.weight[order])
        size, larger = divmod(round(frames_so_far[-1]), groups)
        ends = np.cumsum(size + (np.arange(groups - 1) < larger))
        members = np.split(order, np.searchsorted(frames_so_far, ends, "right"))
        snrs, rates = (
            [np.average(values[rows], weights=samples.weight[rows]) for rows in members]
            for values in (samples.esn0_db, samples.lost)
        )
        losses: Array = np.interp(self.centres, snrs, rates)
        return losses

    def problem(self, model: StageModel, later: int) -> StageProblem:
        """The problem of the stage that `model` describes, with `later` transmissions to follow."""
        samples, count = model.samples, len(self.centres)
        bands = self.index(samples.esn0_db)
        sampled = samples.option >= 0  # the frames that failed, and were sent a random size and RV
        frames = np.maximum(np.bincount(bands, samples.weight, count), 1)
        shares = np.zeros((count, len(model.failure)))
        # The bins are of the mutual information in a frame's soft buffer.
        bins = np.searchsorted(model.edges, samples.information[sampled], "right")
        np.add.at(shares, (bands[sampled], bins), samples.weight[sampled])
        # The mean cost so far. The floor is for a band without frames.
        bits = np.maximum(self.shares(samples, samples.bits), samples.bits.min())
        sizes, failure = model.options.sizes, model.cautious_failure
        return StageProblem(
            sizes, failure, shares / frames[:, None], bits, later, model.options.costs
        )

    def worst_snrs(self, losses: Array) -> list[float]:
        """Where to check a plan: the lowest band, and in each stretch that with most `losses`."""
        stretches = np.array_split(np.arange(len(losses)), min(len(losses), _CHECKED_STRETCHES))
        worst = {0, *(bands[losses[bands].argmax()] for bands in stretches)}
        return [float(self.centres[band]) for band in sorted(worst)]

    def corrections(self, points: Sequence[Point], target: float) -> Array:
        """A divisor for each band's budget: 1, or more near `points` that clearly miss `target`."""
        factors = np.ones(len(self.centres))
        for point in points:
            allowed = target * point.frames
            if point.block_errors > allowed + _MARGIN_IN_STDS * math.sqrt(allowed):
                is_near = np.abs(self.centres - point.esn0_db) <= _CORRECTION_REACH_DB
                factor = min(_OVERCORRECTION * point.bler / target, _MAX_DIVISOR)
                factors[is_near] = np.maximum(factors[is_near], factor)
        return factors

    def index(self, snrs: Array) -> Array:
        """The band of each of `snrs`."""
        return np.searchsorted((self.centres[1:] + self.centres[:-1]) / 2, snrs)


def loss_budgets(target: float, earlier: Array) -> Array:
    """The share of each band's frames that a stage may lose, after the `earlier` losses.

    It may always add a tenth to those, so where they have nearly used up the target, or more, the
    total is above it. The check on fresh frames then reports the miss.
    """
    left: Array = np.maximum(target - earlier, 0.1 * earlier)
    return left


def stage_of(model: StageModel, choices: Array, skip_below: float) -> Stage:
    """The stage with the solver's `choices` for the model's bins. Equal neighbours are merged.

    Its messages are what the feedback asks for. Below the information `skip_below`, the receiver
    does not decode.
    """
    changes, parts = np.flatnonzero(np.diff(choices)), model.options.parts
    messages = [
        None if choice == GIVE_UP else parts[choice] for choice in choices[[0, *changes + 1]]
    ]
    return Stage(skip_below, tuple(model.edges[changes].tolist()), tuple(messages))


def safety_factor(points: Sequence[Point], earlier: Array, expected: Array, target: float) -> float:
    """A divisor for all budgets, from 0.5 to 10: an upper bound on real over predicted losses.

    At each of `points`, `earlier` is the share of frames lost before the last stage, and `expected`
    the share that the model predicts that stage to lose. The bound is the ratio of all that stage's
    losses to the predicted ones, plus _MARGIN_IN_STDS standard deviations. Their variance is that
    of a Poisson count, plus the overdispersion between points, by the method of moments.
    """
    frames = np.array([point.frames for point in points], np.int64)
    errors, predicted = np.array([point.block_errors for point in points]), expected * frames
    all_losses = max((predicted + earlier * frames).sum(), errors.sum())
    if all_losses < _NEGLIGIBLE_LOSSES * target * frames.sum():
        return 1.0  # the target is far from binding
    observed, total = errors - earlier * frames, predicted.sum() + 1e-9
    ratio = max(observed.sum(), _LEAST_RATIO * predicted.sum()) / total
    excess_scatter = max(((observed - ratio * predicted) ** 2 - errors).sum(), 0)
    variance = (errors.sum() + 1) / total**2 + excess_scatter / ((predicted**2).sum() + 1e-9)
    return float(np.clip(ratio + _MARGIN_IN_STDS * math.sqrt(variance), 0.5, _MAX_DIVISOR))
