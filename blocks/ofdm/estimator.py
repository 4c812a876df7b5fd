"""LMMSE channel estimation from the DM-RS alone. wiener.py has the formula and its matrices.

For each frame:

1. Divide by the pilots (the least-squares estimate), and project on the channel's eigenvectors,
   or modes, in time and in frequency.
2. Estimate the noise N from the energy that no delay in range explains, and from it the power S.
3. Choose among five uniform delay profiles, or ranges of delay, by maximum likelihood.
4. Weight each mode of that range by S / (S·λ + N), and interpolate to all elements. The usual
   factor λ is part of the interpolation matrix.
"""

import functools
import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from ..channel.doppler import doppler
from ..core.binding import trusted
from ..core.errors import LengthError
from ..core.parameters import parameter, whole
from ..core.ports import Array
from ..core.signal import Signal
from ..simd.products import batch_product, mix_rows
from .grid import PREFIX_OVERRUN, SUBCARRIERS_PER_PRB, ResourceGrid
from .slot import SlotBlock
from .wiener import Eigenbasis, frequency_basis, time_basis

_PREFIX_SHARES = tuple(PREFIX_OVERRUN / 2**halvings for halvings in range(5))
"""The longest delays to choose from, as shares of the cyclic prefix, from just over 1."""
_MAX_WINDOW_PRBS = 26
"""A wider slot without bundles is filtered in windows: the work grows as the width squared."""
_PILOTS_PER_PRB = SUBCARRIERS_PER_PRB // 2
_LEAST_NOISE = 1e-7  # of the pilots' power: what single precision can tell apart
_LEAST_SIGNAL = 0.02  # of the noise


class _DelayRanges(NamedTuple):
    """The modes in frequency of all ranges of delay, one range after the other, longest first."""

    basis: Eigenbasis
    spans: Array  # (ranges, 2): where each range's modes start and end
    membership: Array  # (ranges, modes): 1 for each range's own modes
    subcarrier_powers: Array  # (modes,): |interpolation|², averaged over the subcarriers


@functools.lru_cache(maxsize=64)
def _delay_ranges(grid: ResourceGrid, prbs: int) -> _DelayRanges:
    projections, eigenvalues, interpolations = zip(
        *(frequency_basis(grid, prbs, share) for share in _PREFIX_SHARES), strict=True
    )
    projection, interpolation = np.hstack(projections), np.vstack(interpolations)
    sizes = [len(each) for each in eigenvalues]
    ends = np.cumsum(sizes)
    return _DelayRanges(
        Eigenbasis(
            projection.astype(np.complex64, order="C"),
            np.hstack(eigenvalues),
            interpolation.astype(np.complex64, order="C"),
        ),
        spans=np.stack([ends - sizes, ends], axis=1),
        membership=np.eye(len(sizes)).repeat(sizes, axis=1),
        subcarrier_powers=(np.abs(interpolation) ** 2).mean(axis=1),
    )


class _Band(NamedTuple):
    """Adjacent windows of one size, which share a filter. A slot has one band or two."""

    pilots: Array  # (frames, antennas, time modes, pilots of all its windows)
    ranges: _DelayRanges
    coefficients: Array  # Uᴴ y: (frames, antennas, time modes, windows, modes)
    energies: Array  # |coefficients|², summed over antennas and windows

    @classmethod
    def of(cls, grid: ResourceGrid, prbs: int, pilots: Array) -> Self:
        ranges, size = _delay_ranges(grid, prbs), prbs * _PILOTS_PER_PRB
        shape = (*pilots.shape[:3], pilots.shape[3] // size, len(ranges.subcarrier_powers))
        flat = batch_product(pilots.reshape(1, -1, size), ranges.basis.projection[None])
        coefficients = flat.reshape(shape)
        return cls(pilots, ranges, coefficients, _squared_magnitudes(coefficients).sum(axis=(1, 3)))

    @property
    def terms_per_energy(self) -> int:
        """How many coefficients each of `energies` sums."""
        return int(self.coefficients.shape[1] * self.coefficients.shape[3])


class _SignalAndNoise(NamedTuple):
    """The mean power of the channel, and of the noise on a pilot's estimate: (frames, 1, 1)."""

    signal: Array
    noise: Array

    def variances(self, time: Eigenbasis, frequency: Eigenbasis) -> Array:
        """S·λ + N, the variance of each coefficient: (frames, time modes, modes)."""
        eigenvalues = time.eigenvalues[:, None] * frequency.eigenvalues
        variances: Array = self.signal * eigenvalues + self.noise
        return variances


@trusted
@attrs.frozen(repr=False)
class DMRSEstimator(SlotBlock):
    """Passes (..., antennas * slot) elements on, with `gain` and `noise_var` from their DM-RS.

    It reads no tag. It is an LMMSE (Wiener) filter in time, designed for `doppler_hz`, and in
    frequency, for the likeliest of five ranges of delay to just past the cyclic prefix. The noise
    is what lies outside the longest range. `noise_var` also has the expected error of `gain`, so
    that LLRs are not too sure. If the sender's precoding changes every `bundle_prbs` PRBs, each
    bundle is filtered alone.

    >>> from harqflow.blocks import ResourceGrid, SlotMapper
    >>> slot = 2j * SlotMapper(ResourceGrid())(np.ones(144))
    >>> gain = DMRSEstimator(ResourceGrid(), antennas=1, doppler_hz=0).process(slot).tags["gain"]
    >>> bool(np.allclose(gain, 2j, atol=0.01))
    True
    """

    doppler_hz: float = parameter(doppler)
    bundle_prbs: int | None = parameter(whole(1, 2 * _MAX_WINDOW_PRBS), default=None, kw_only=True)

    def output_length(self, length: int) -> int:
        if not length:
            raise LengthError("DMRSEstimator needs a slot of at least one PRB, from a SlotMapper")
        return length

    def work(self, slots: Array) -> Signal:
        frames, prbs = len(slots), slots.shape[1] // (self.antennas * self.grid.elements_per_prb)
        shape = (frames, self.antennas, self.grid.symbols, prbs * SUBCARRIERS_PER_PRB)
        bands = self._bands(slots.reshape(shape), prbs)
        levels = self._signal_and_noise(bands)
        costs = sum(self._negative_log_likelihoods(band, levels) for band in bands)
        best_ranges = np.argmin(costs, axis=1)
        noise_var, start, by_band = np.empty(shape, np.float32), 0, []
        # Dividing by boosted pilots lowered the noise that they measure.
        data_noise = _pilot_power(self.grid) * levels.noise[:, 0]
        for band in bands:
            gains, errors = self._filter(band, best_ranges, levels)
            by_band.append(gains)
            end = start + gains.shape[3]
            noise_var[..., start:end] = (data_noise + errors).astype(np.float32)[:, None, :, None]
            start = end
        # Interpolate in time: each OFDM symbol is a weighted sum of the time modes.
        gain = mix_rows(self._time_basis.interpolation.T, np.concatenate(by_band, axis=3))
        tags = {"gain": gain.reshape(slots.shape), "noise_var": noise_var.reshape(slots.shape)}
        return Signal(slots, tags)

    @property
    def _time_basis(self) -> Eigenbasis:
        return time_basis(self.grid, self.doppler_hz)

    def _bands(self, slots: Array, prbs: int) -> list[_Band]:
        """Step 1, in windows of one size and any shorter last one."""
        seen = slots[:, :, self.grid.dmrs_symbols, ::2] * _inverse_pilots(self.grid, prbs)
        pilots = mix_rows(self._time_basis.projection.T, seen)
        # Without bundles, the fewest windows of nearly equal size.
        windows = math.ceil(prbs / _MAX_WINDOW_PRBS)
        size = self.bundle_prbs or math.ceil(prbs / windows)
        in_whole_windows = (prbs - prbs % size) * _PILOTS_PER_PRB
        runs = pilots[..., :in_whole_windows], pilots[..., in_whole_windows:]
        return [
            _Band.of(self.grid, n, run)
            for n, run in zip((size, prbs % size), runs, strict=True)
            if run.shape[3]
        ]

    def _signal_and_noise(self, bands: list[_Band]) -> _SignalAndNoise:
        """Step 2: the pilots' energy outside the modes of the longest range is noise alone."""
        total = inside = np.zeros(len(bands[0].pilots))
        count = inside_count = 0
        for band in bands:
            of_longest_range = band.energies[:, :, : band.ranges.spans[0, 1]]
            total = total + _squared_magnitudes(band.pilots).sum(axis=(1, 2, 3))
            inside = inside + of_longest_range.sum(axis=(1, 2))
            count += math.prod(band.pilots.shape[1:])
            inside_count += band.terms_per_energy * math.prod(of_longest_range.shape[1:])
        mean, outside = total / count, (total - inside) / (count - inside_count)
        noise = np.maximum(outside, _LEAST_NOISE * mean) + 1e-30
        signal = np.maximum(mean - noise, _LEAST_SIGNAL * noise)
        return _SignalAndNoise(signal[:, None, None], noise[:, None, None])

    def _negative_log_likelihoods(self, band: _Band, levels: _SignalAndNoise) -> Array:
        """Step 3, for independent Gaussian coefficients and up to a constant: (frames, ranges)."""
        variances, noise = levels.variances(self._time_basis, band.ranges.basis), levels.noise
        terms = band.energies * (1 / variances - 1 / noise)
        terms += band.terms_per_energy * np.log(variances / noise)
        return np.add.reduceat(terms.sum(axis=1), band.ranges.spans[:, 0], axis=1)

    def _filter(
        self, band: _Band, best_ranges: Array, levels: _SignalAndNoise
    ) -> tuple[Array, Array]:
        """Step 4 in frequency: gains as (frames, antennas, time modes, subcarriers).

        Also gives their mean squared error in each OFDM symbol, as (frames, symbols).
        """
        time, ranges = self._time_basis, band.ranges
        frames, *rows, modes = band.coefficients.shape
        weights = levels.signal / levels.variances(time, ranges.basis)
        weighted = band.coefficients * weights.astype(np.float32)[:, None, :, None]
        gains = batch_product(
            weighted.reshape(frames, math.prod(rows), modes),
            ranges.basis.interpolation[None],
            ranges.spans[best_ranges],  # each frame sums only the modes of its own range
        )
        # The error is S·(1 - Σ weight·|interpolation|²), here averaged over the subcarriers.
        powers = ranges.subcarrier_powers * ranges.membership[best_ranges]
        in_frequency = (weights * powers[:, None]).sum(axis=2)
        explained = (in_frequency[:, :, None] * time.interpolation**2).sum(axis=1)
        errors = levels.signal[:, 0] * np.maximum(1 - explained, 0)
        return gains.reshape(*band.pilots.shape[:3], 2 * band.pilots.shape[3]), errors


@functools.lru_cache(maxsize=64)
def _inverse_pilots(grid: ResourceGrid, prbs: int) -> Array:
    inverse: Array = (1 / grid.pilots(prbs)).astype(np.complex64)
    return inverse


def _pilot_power(grid: ResourceGrid) -> float:
    return float(abs(_inverse_pilots(grid, 1)[0, 0]) ** -2)


def _squared_magnitudes(values: Array) -> Array:
    powers: Array = np.square(np.abs(values), dtype=np.float64)
    return powers
