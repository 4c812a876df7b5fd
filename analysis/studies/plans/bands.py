"""From samples over a range of SNRs to a stage's problem, and from its solution to a stage."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from ....blocks.core.ports import Array
from ....chains.harq.policies.planned import Stage
from ...results.metrics import Point
from .sampling import StageSamples
from .solver import GIVE_UP, StageProblem
from .stage_model import StageModel

_BAND_DB, _MAX_BANDS = 0.08, 100
_MAX_SUSPECTS = 6
_EVENTS_FOR_A_FLOOR = 100
_DEVIATIONS = 1.5
_REACH_DB, _OVERSHOOT = 0.4, 1.4


@attrs.frozen
class SnrBands:
    """Narrow bands of Es/N0, of which the first is centred on `low` and the last on `high`."""

    low: float
    high: float

    @property
    def centres(self) -> Array:
        """The middle of each band."""
        count = min(math.ceil((self.high - self.low) / _BAND_DB), _MAX_BANDS) + 1
        return np.linspace(self.low, self.high, count)

    def spread(self, frames: int) -> Array:
        """Ascending SNRs for so many frames, evenly over the bands."""
        half = (self.high - self.low) / max(len(self.centres) - 1, 1) / 2
        return np.linspace(self.low - half, self.high + half, frames)

    def at(self, snrs: Sequence[float], values: Array) -> Array:
        """The bands' `values` at `snrs`."""
        found: Array = values[self._index(np.array(snrs))]
        return found

    def shares(self, samples: StageSamples, counted: Array) -> Array:
        """The mean of `counted` over each band's frames."""
        bands, count = self._index(samples.esn0_db), len(self.centres)
        frames = np.maximum(np.bincount(bands, minlength=count), 1)
        shares: Array = np.bincount(bands, counted, count) / frames
        return shares

    def earlier_losses(self, samples: StageSamples) -> Array:
        """The share of each band that was lost before this stage, smoothed if losses are rare."""
        groups = int(np.clip(samples.lost.sum() // _EVENTS_FOR_A_FLOOR, 1, len(self.centres)))
        members = np.array_split(np.argsort(samples.esn0_db, kind="stable"), groups)
        snrs, rates = (
            [values[rows].mean() for rows in members] for values in (samples.esn0_db, samples.lost)
        )
        floors: Array = np.interp(self.centres, snrs, rates)
        return floors

    def problem(self, survey: StageModel, later: int) -> StageProblem:
        """The stage that `survey` has measured, with `later` transmissions after its own."""
        samples, count = survey.samples, len(self.centres)
        bands, tried = self._index(samples.esn0_db), samples.option >= 0
        frames = np.maximum(np.bincount(bands, minlength=count), 1)
        shares = np.zeros((count, len(survey.failure)))
        np.add.at(
            shares,
            (bands[tried], np.searchsorted(survey.edges, samples.information[tried], "right")),
            1,
        )
        bits = np.maximum(self.shares(samples, samples.bits), samples.bits.min())
        sizes, failure = survey.options.sizes, survey.cautious_failure
        return StageProblem(sizes, failure, shares / frames[:, None], bits, later)

    def worst_snrs(self, losses: Array) -> list[float]:
        """The lowest SNR, and in each of a few stretches the one with the most `losses`."""
        stretches = np.array_split(np.arange(len(losses)), min(len(losses), _MAX_SUSPECTS))
        worst = {0, *(bands[losses[bands].argmax()] for bands in stretches)}
        return [float(self.centres[band]) for band in sorted(worst)]

    def corrections(self, points: Sequence[Point], target: float) -> Array:
        """By how much to aim lower in each band, around those `points` that miss `target`."""
        factors = np.ones(len(self.centres))
        for point in points:
            due = target * point.frames
            if point.block_errors > due + _DEVIATIONS * math.sqrt(due):
                is_near = np.abs(self.centres - point.esn0_db) <= _REACH_DB
                factor = min(_OVERSHOOT * point.bler / target, 10)
                factors[is_near] = np.maximum(factors[is_near], factor)
        return factors

    def _index(self, snrs: Array) -> Array:
        return np.searchsorted((self.centres[1:] + self.centres[:-1]) / 2, snrs)


def loss_budgets(target: float, floors: Array) -> Array:
    """The share of each band that a stage may lose, after the `floors` that were lost before."""
    left: Array = np.maximum(target - floors, 0.1 * floors)
    return left


def stage_of(survey: StageModel, choices: Array, skip_below: float) -> Stage:
    """The stage that makes `choices` in the survey's cells."""
    changes, parts = np.flatnonzero(np.diff(choices)), survey.options.parts
    messages = [
        None if choice == GIVE_UP else parts[choice] for choice in choices[[0, *changes + 1]]
    ]
    return Stage(skip_below, tuple(survey.edges[changes].tolist()), tuple(messages))


def safety_factor(points: Sequence[Point], floors: Array, expected: Array, target: float) -> float:
    """By how much to aim lower, given the losses at `points` beside the `expected` ones.

    It corrects the model's bias, and adds a margin for the error of this very measurement and for
    how unevenly the model errs over the SNRs.
    """
    frames = np.array([point.frames for point in points])
    errors, due = np.array([point.block_errors for point in points]), expected * frames
    if (due + floors * frames).sum() < 0.1 * target * frames.sum() > errors.sum():
        return 1.0  # the target is far from binding
    excess = errors - floors * frames
    bias = max(excess.sum(), 0.3 * due.sum()) / (due.sum() + 1e-9)
    uneven = max(((excess - bias * due) ** 2 - errors).sum(), 0) / ((due**2).sum() + 1e-9)
    margin = _DEVIATIONS * math.sqrt((errors.sum() + 1) / (due.sum() + 1e-9) ** 2 + uneven)
    return float(np.clip(bias + margin, 0.5, 10))
