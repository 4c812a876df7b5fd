"""Measures, for one stage, how the chance of decoding depends on the state, the RV and the size."""

from collections.abc import Callable
from contextlib import suppress
from typing import Self

import attrs
import numpy as np

from ....blocks.core.ports import Array
from ....chains import Link
from ....chains.harq.policies.policy import Part
from ....chains.harq.resizing import is_sizable, length_unit, sizable_code
from .failure_curve import FailureCurve, Retransmissions
from .sampling import SamplingDesign, StageSamples

_SIZES, _CELLS, _DRAWS = 240, 200, 64
_MAX_FIRST_LENGTHS = 8
_RIVAL_RV = 1.08  # an RV stays in the running while it needs at most this times the best one's bits
_UNMEASURED_RV = 1.15
_TRIED_FAILURES = (0.002, 0.7)
_NEARBY_CELLS, _ENOUGH_TRIES = 7, 100
_SNAP = 3  # a try takes only every so many sizes, so that more frames run together


@attrs.frozen(eq=False)
class StageOptions:
    """What a message can ask for: each of `rvs` with each of `sizes`, or whole RVs."""

    rvs: tuple[int, ...]
    sizes: Array
    is_sizable: bool

    @classmethod
    def of(cls, link: Link, sent: int, transmissions: int, max_length: int | None) -> Self:
        """The options after `sent` of at most `transmissions`."""
        if not is_sizable(link):
            whole_rvs = link.code.rv_order if link.code else (0,)
            return cls(whole_rvs, np.array([link.sizes().coded_bits]), False)
        code, unit = sizable_code(link), length_unit(link)
        longest = min(
            max_length or _MAX_FIRST_LENGTHS * code.n,
            (code.longest_transmission or 0) // (transmissions - 1),
        )
        if longest < unit:
            raise ValueError(
                f"design_feedback: no room for a symbol of {unit} bits in max_length or the code"
            )
        knee = code.n / 8  # steps are even below this size, and proportional above it
        units = (
            np.geomspace(knee + min(code.n / 100, longest), knee + longest, _SIZES) - knee + 1e-6
        ) // unit
        resized, rvs = code.resized([code.n] * sent + [code.n + unit]), []
        for rv in dict.fromkeys(resized.rv_order):
            with suppress(ValueError):  # as for a polar code's earlier increments
                resized.transmission_length(rv, code.n + unit)
                rvs.append(rv)
        return cls(tuple(rvs), unit * np.unique(units.clip(1)).astype(np.int64), True)

    @property
    def parts(self) -> tuple[Part, ...]:
        """All options, by RV and then by size."""
        return tuple(
            Part(rv, int(n) if self.is_sizable else None) for rv in self.rvs for n in self.sizes
        )


@attrs.frozen(eq=False)
class StageModel:
    """The `samples` of all trials, and the model's `failure` as (cells, RVs, sizes).

    The cells of states lie between `edges`. `is_measured` says which RVs are well known in each.
    """

    options: StageOptions
    samples: StageSamples
    edges: Array
    failure: Array
    is_measured: Array

    @classmethod
    def measure(
        cls,
        options: StageOptions,
        unit: int,
        trial: Callable[[SamplingDesign, float, StageSamples | None], StageSamples],
        rng: np.random.Generator,
    ) -> Self:
        """A wide trial, and two that close in. `trial` adds a share of the frames to samples."""
        wide = rng.integers(len(options.parts), size=(16 * _DRAWS, 1))
        samples = trial(SamplingDesign(options.parts, np.array([]), wide), 0.15, None)
        survey = cls._fitted(options, samples, unit)
        for share, tolerance in (0.3, _RIVAL_RV**2), (0.55, _RIVAL_RV):
            guide = survey._guide(tolerance, rng)
            survey = cls._fitted(options, trial(guide, share, survey.samples), unit)
        return survey

    @property
    def mean_missing_bits(self) -> Array:
        """The further bits that a failed frame needs on average, as (cells, RVs)."""
        need: Array = self.failure @ np.diff(self.options.sizes, prepend=0)
        return need

    @property
    def cautious_failure(self) -> Array:
        """`failure`, but an RV that is not well measured needs more bits than those that were."""
        known = np.where(self.is_measured[..., None], self.failure, 0).max(axis=1, keepdims=True)
        sizes = self.options.sizes
        smaller = np.searchsorted(sizes, sizes / _UNMEASURED_RV)
        guess = np.maximum(self.failure, known)[..., smaller]
        return np.where(self.is_measured[..., None], self.failure, guess)

    @classmethod
    def _fitted(cls, options: StageOptions, samples: StageSamples, unit: int) -> Self:
        tried = samples.option >= 0
        rv_index, size_index = np.divmod(samples.option, len(options.sizes))
        cells = max(min(_CELLS, tried.sum() // 10), 1)
        edges = (
            np.unique(np.quantile(samples.information[tried], np.arange(1, cells) / cells))
            if cells > 1
            else np.array([])
        )
        centres, curves = _centres(samples.information, edges), []
        for index in range(len(options.rvs)):
            rows = tried & (rv_index == index)
            tries = Retransmissions(
                samples.information[rows], options.sizes[size_index[rows]], ~samples.delivered[rows]
            )
            curves.append(FailureCurve.fit(tries, unit).failure(centres, options.sizes))
        failure, cell = (
            np.stack(curves, axis=1),
            np.searchsorted(edges, samples.information, "right"),
        )
        is_measured = _well_measured(failure, cell[tried], rv_index[tried], size_index[tried])
        return cls(options, samples, edges, failure, is_measured)

    def _guide(self, tolerance: float, rng: np.random.Generator) -> SamplingDesign:
        """Tries around the sizes that a plan might use, with the RVs that need the fewest bits."""
        sizes, cells = self.options.sizes, np.arange(len(self.failure))
        slack = 0.01 * sizes[-1] / _MAX_FIRST_LENGTHS  # for frames that need next to nothing
        allowed = (
            self.mean_missing_bits
            <= tolerance * self.mean_missing_bits.min(axis=1, keepdims=True) + slack
        )
        choices = []
        for failure in np.geomspace(*_TRIED_FAILURES, _DRAWS):
            rv = (rng.random(allowed.shape[1]) * allowed).argmax(axis=1)
            size, shift = (self.failure[cells, rv] > failure).sum(axis=1), rng.integers(_SNAP)
            snapped = (size + shift) // _SNAP * _SNAP - shift + _SNAP // 2
            choices.append(rv * len(sizes) + snapped.clip(0, len(sizes) - 1))
        return SamplingDesign(self.options.parts, self.edges, np.array(choices))


def _well_measured(failure: Array, cell: Array, rv: Array, size: Array) -> Array:
    """Which RVs had enough tries of a telling size in and around each cell, or else the most.

    Elsewhere the model is a guess, and a plan would pick just those guesses that are too hopeful.
    """
    from scipy.ndimage import convolve1d  # slow to import

    counts, expected = np.zeros(failure.shape[:2]), failure[cell, rv, size]
    is_telling = (expected > _TRIED_FAILURES[0]) & (expected < _TRIED_FAILURES[1])
    np.add.at(counts, (cell, rv), is_telling)
    nearby = convolve1d(counts, np.ones(_NEARBY_CELLS), axis=0)
    is_measured: Array = nearby >= nearby.max(axis=1, keepdims=True).clip(max=_ENOUGH_TRIES)
    return is_measured


def _centres(states: Array, edges: Array) -> Array:
    """The mean state in each cell."""
    states = states[~np.isnan(states)]
    cells = np.searchsorted(edges, states, side="right")
    totals, counts = (np.bincount(cells, weights, len(edges) + 1) for weights in (states, None))
    centres: Array = totals / np.maximum(counts, 1)
    return centres
