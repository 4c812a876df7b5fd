"""Measures how likely a failed frame is to fail again, by its information, the RV and the size.

The information is the soft buffer's mutual information per payload bit, and is cut into bins that
hold equally many frames. An *option* is an RV with a size. There are too many to measure each in
each bin, so a FailureCurve is fitted for each RV, in a sequential design of three passes. The first
sends options at random. The other two use the fit so far to send only those that a plan might use.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import attrs
import numpy as np

from ....blocks.core.ports import Array
from ....chains import Link
from ....chains.harq.resizing import (
    filled_lengths,
    is_sizable,
    length_unit,
    retransmission_uses,
    sizable_code,
)
from ....chains.link.request import Part
from ...engine.chunks import chunk_frames
from .failure_curve import FailureCurve
from .sampling import SamplingDesign, StageSamples, as_bits

_SIZES, _BINS, _DESIGN_ROWS = 240, 200, 64
_MAX_FIRST_LENGTHS = 8  # the default of max_length, in first transmissions
_MAX_CHUNK_BITS = 2**26  # in memory at once, if all of a chunk's frames get the longest size
_RV_TOLERANCE = 1.08  # an RV is still sampled if it needs at most this times the best one's bits
_UNMEASURED_RV = 1.15  # times the bits, for an RV with too few samples
_USEFUL_FAILURES = (0.002, 0.7)  # the failure probabilities of the sizes that a plan might use
_NEARBY_BINS, _ENOUGH_SAMPLES = 7, 100
_SIZE_STRIDE = 3  # a design's row takes only every so many sizes, so that more frames run together


@attrs.frozen(eq=False)
class StageOptions:
    """What a message can ask for: each of `rvs` with each of `sizes`, or whole RVs.

    `costs` are the sizes' channel uses, `as_bits`. They are None if they equal the sizes, as they
    do without a slot or pilots.
    """

    rvs: tuple[int, ...]
    sizes: Array
    is_sizable: bool
    costs: Array | None = None

    @classmethod
    def of(cls, link: Link, sent: int, transmissions: int, max_length: int | None) -> Self:
        """The options for a frame that has had `sent` of its at most `transmissions`."""
        if not is_sizable(link):
            return cls(usable_rvs(link, sent), np.array([link.sizes().coded_bits]), False)
        code, unit = sizable_code(link), length_unit(link)
        longest = longest_size(link, transmissions, max_length)
        knee = code.n / 8  # steps are even below this size, and proportional above it
        sizes = np.geomspace(knee + min(code.n / 100, longest), knee + longest, _SIZES) - knee
        units = (sizes + 1e-6) // unit
        rvs = usable_rvs(link, sent)
        lengths = [unit * int(count) for count in np.unique(units.clip(1))]
        uses = functools.partial(retransmission_uses, link)
        filled = filled_lengths(link, lengths, uses)
        if filled == lengths and all(as_bits(link, uses(n)) == n for n in lengths[:2]):
            return cls(rvs, np.array(lengths), True)
        costs = as_bits(link, np.array([uses(n) for n in filled]))
        return cls(rvs, np.array(filled), True, costs)

    @property
    def parts(self) -> tuple[Part, ...]:
        """All options, by RV and then by size."""
        return tuple(
            Part(rv, int(n) if self.is_sizable else None) for rv in self.rvs for n in self.sizes
        )


def usable_rvs(link: Link, sent: int) -> tuple[int, ...]:
    """The RVs that a frame can be asked for after `sent` transmissions."""
    if not is_sizable(link):
        return link.code.rv_order if link.code else (0,)
    code, unit = sizable_code(link), length_unit(link)
    resized, rvs = code.resized([code.n] * sent + [code.n + unit]), []
    for rv in dict.fromkeys(resized.rv_order):
        with suppress(ValueError):  # as for a polar code's earlier increments
            resized.transmission_length(rv, code.n + unit)
            rvs.append(rv)
    return tuple(rvs)


def longest_size(link: Link, transmissions: int, max_length: int | None) -> int:
    """The most bits that a message may ask of a sizable link. Checks `max_length`."""
    code, unit = sizable_code(link), length_unit(link)
    default = _MAX_FIRST_LENGTHS * code.n
    longest = min(max_length or default, (code.longest_transmission or 0) // (transmissions - 1))
    if longest < unit:
        raise ValueError(
            f"design_feedback: no room for a symbol of {unit} bits in max_length or the code"
        )
    if longest > default and longest > (
        most := max(_MAX_CHUNK_BITS // chunk_frames(link), default)
    ):
        raise ValueError(
            f"design_feedback: max_length must be at most {most:,} on this link, since longer "
            f"transmissions take too much memory, got {max_length:,}"
        )
    return longest


@attrs.frozen(eq=False)
class StageModel:
    """The `samples` of all passes, and the fitted probability of `failure` as (bins, RVs, sizes).

    The bins of information are divided by `edges`. `is_measured`, (bins, RVs), says where the fit
    rests on enough samples.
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
        sample: Callable[[SamplingDesign, float, StageSamples | None], StageSamples],
        rng: np.random.Generator,
    ) -> Self:
        """Run the three passes. `unit` is a typical size, such as the first transmission's.

        `sample(design, share, earlier)` simulates `share` of all the frames, and returns their
        samples joined to the `earlier` ones.
        """
        uniform = rng.integers(len(options.parts), size=(16 * _DESIGN_ROWS, 1))
        design = SamplingDesign(options.parts, np.array([]), uniform, options.costs)
        samples = sample(design, 0.15, None)
        model = cls._fitted(options, samples, unit)
        for share, tolerance in (0.3, _RV_TOLERANCE**2), (0.55, _RV_TOLERANCE):
            design = model._next_design(tolerance, rng)
            model = cls._fitted(options, sample(design, share, model.samples), unit)
        return model

    @property
    def mean_missing_bits(self) -> Array:
        """The mean bits that a failed frame lacks, as (bins, RVs): `failure`'s integral."""
        bits: Array = self.failure @ np.diff(self.options.sizes, prepend=0)
        return bits

    @property
    def cautious_failure(self) -> Array:
        """`failure`, made pessimistic wherever an RV is not well measured.

        There it gets the worst of its own curve and the measured RVs', and needs _UNMEASURED_RV
        times the bits. A plan would otherwise pick just those guesses that are too hopeful.
        """
        known = np.where(self.is_measured[..., None], self.failure, 0).max(axis=1, keepdims=True)
        sizes = self.options.sizes
        smaller = np.searchsorted(sizes, sizes / _UNMEASURED_RV)
        guess = np.maximum(self.failure, known)[..., smaller]
        return np.where(self.is_measured[..., None], self.failure, guess)

    @classmethod
    def _fitted(cls, options: StageOptions, samples: StageSamples, unit: int) -> Self:
        sampled = samples.option >= 0
        rv_index, size_index = np.divmod(samples.option, len(options.sizes))
        bins = max(min(_BINS, sampled.sum() // 10), 1)
        edges = np.array([])
        if bins > 1:
            edges = np.unique(np.quantile(samples.information[sampled], np.arange(1, bins) / bins))
        means, curves = _bin_means(samples.information, edges), []
        for index in range(len(options.rvs)):
            rows = sampled & (rv_index == index)
            sizes = options.sizes[size_index[rows]]
            curve = FailureCurve.fit(
                samples.information[rows], sizes, ~samples.delivered[rows], unit
            )
            curves.append(curve.failure(means, options.sizes))
        failure = np.stack(curves, axis=1)
        bin_index = np.searchsorted(edges, samples.information[sampled], "right")
        is_measured = _well_measured(failure, bin_index, rv_index[sampled], size_index[sampled])
        return cls(options, samples, edges, failure, is_measured)

    def _next_design(self, tolerance: float, rng: np.random.Generator) -> SamplingDesign:
        """A design with a row for each of some failure probabilities across _USEFUL_FAILURES.

        In each bin, a row has the size with that probability, and a random RV among those that
        need at most `tolerance` times the bits of the best.
        """
        sizes, bins = self.options.sizes, np.arange(len(self.failure))
        slack = 0.01 * sizes[-1] / _MAX_FIRST_LENGTHS  # for frames that need next to nothing
        missing = self.mean_missing_bits
        allowed = missing <= tolerance * missing.min(axis=1, keepdims=True) + slack
        choices = []
        for failure in np.geomspace(*_USEFUL_FAILURES, _DESIGN_ROWS):
            rv = (rng.random(allowed.shape[1]) * allowed).argmax(axis=1)
            size = (self.failure[bins, rv] > failure).sum(axis=1)
            shift = rng.integers(_SIZE_STRIDE)
            snapped = (size + shift) // _SIZE_STRIDE * _SIZE_STRIDE - shift + _SIZE_STRIDE // 2
            choices.append(rv * len(sizes) + snapped.clip(0, len(sizes) - 1))
        return SamplingDesign(self.options.parts, self.edges, np.array(choices), self.options.costs)


def _well_measured(failure: Array, bin_index: Array, rv: Array, size: Array) -> Array:
    """(bins, RVs): whether the RV has enough samples of a useful size in and around the bin.

    If no RV has, that with the most is taken. The indices place each sample in `failure`.
    """
    from scipy.ndimage import convolve1d  # slow to import

    counts, expected = np.zeros(failure.shape[:2]), failure[bin_index, rv, size]
    is_useful = (expected > _USEFUL_FAILURES[0]) & (expected < _USEFUL_FAILURES[1])
    np.add.at(counts, (bin_index, rv), is_useful)
    nearby = convolve1d(counts, np.ones(_NEARBY_BINS), axis=0)
    is_measured: Array = nearby >= nearby.max(axis=1, keepdims=True).clip(max=_ENOUGH_SAMPLES)
    return is_measured


def _bin_means(information: Array, edges: Array) -> Array:
    """The mean information in each bin."""
    information = information[~np.isnan(information)]
    bins = np.searchsorted(edges, information, side="right")
    totals, counts = (np.bincount(bins, weights, len(edges) + 1) for weights in (information, None))
    means: Array = totals / np.maximum(counts, 1)
    return means
