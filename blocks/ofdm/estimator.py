"""Estimating the channel and the noise from the DM-RS alone."""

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
from .wiener import Modes, frequency_modes, time_modes

_PREFIX_SHARES = tuple(PREFIX_OVERRUN / 2**halvings for halvings in range(5))
"""The longest delays to choose from, as shares of the cyclic prefix."""
_MAX_WINDOW_PRBS = 26
_PILOTS_PER_PRB = SUBCARRIERS_PER_PRB // 2
_LEAST_NOISE = 1e-7  # of the pilots' power: what single precision can tell apart
_LEAST_SIGNAL = 0.02  # of the noise


class _Ranges(NamedTuple):
    """The `modes` of all ranges of delay, one range after the other.

    `spans` has each range's start and end among them, and `members` marks each range's own.
    `reach` is the mean power that a mode gives to a subcarrier.
    """

    modes: Modes
    spans: Array
    members: Array
    reach: Array


@functools.lru_cache(maxsize=64)
def _ranges(grid: ResourceGrid, prbs: int) -> _Ranges:
    analyses, powers, syntheses = zip(
        *(frequency_modes(grid, prbs, share) for share in _PREFIX_SHARES), strict=True
    )
    sizes, synthesis = [len(each) for each in powers], np.vstack(syntheses)
    analysis, ends = np.hstack(analyses).astype(np.complex64, order="C"), np.cumsum(sizes)
    return _Ranges(
        Modes(analysis, np.hstack(powers), synthesis.astype(np.complex64, order="C")),
        spans=np.stack([ends - sizes, ends], axis=1),
        members=np.eye(len(sizes)).repeat(sizes, axis=1),
        reach=(np.abs(synthesis) ** 2).mean(axis=1),
    )


class _Band(NamedTuple):
    """Adjacent windows of one size, whose `pilots` are (frames, antennas, time modes, all).

    `projections` is (frames, antennas, time modes, windows, modes), and `energies` has their
    powers summed over antennas and windows.
    """

    pilots: Array
    ranges: _Ranges
    projections: Array
    energies: Array

    @classmethod
    def of(cls, grid: ResourceGrid, prbs: int, pilots: Array) -> Self:
        ranges, size = _ranges(grid, prbs), prbs * _PILOTS_PER_PRB
        shape = (*pilots.shape[:3], pilots.shape[3] // size, len(ranges.reach))
        flat = batch_product(pilots.reshape(1, -1, size), ranges.modes.analysis[None])
        projections = flat.reshape(shape)
        return cls(pilots, ranges, projections, _powers(projections).sum(axis=(1, 3)))

    @property
    def copies(self) -> int:
        """How many projections each of `energies` sums."""
        return int(self.projections.shape[1] * self.projections.shape[3])


class _Levels(NamedTuple):
    """The mean power of the channel, and of the noise on a pilot's estimate: (frames, 1, 1)."""

    signal: Array
    noise: Array

    def variances(self, time: Modes, frequency: Modes) -> Array:
        """Of the projections: (frames, time modes, modes)."""
        variances: Array = self.signal * (time.powers[:, None] * frequency.powers) + self.noise
        return variances


@trusted
@attrs.frozen(repr=False)
class DMRSEstimator(SlotBlock):
    """Passes (..., antennas * slot) elements on, with `gain` and `noise_var` from their DM-RS.

    It reads no tag. It is a Wiener filter in time, designed for `doppler_hz`, and in frequency,
    for the likeliest of five ranges of delay to just past the cyclic prefix. The noise is what lies
    outside the longest range. `noise_var` also has the expected error of `gain`, so that LLRs are
    not too sure. If the sender's precoding changes every `bundle_prbs` PRBs, each bundle is
    filtered alone.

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
        frames, prbs = len(slots), slots.shape[1] // self.input.multiple_of
        shape = (frames, self.antennas, self.grid.symbols, prbs * SUBCARRIERS_PER_PRB)
        bands = self._bands(slots.reshape(shape), prbs)
        levels = self._levels(bands)
        choices = np.argmin(sum(self._costs(band, levels) for band in bands), axis=1)
        noise_var, start, by_band = np.empty(shape, np.float32), 0, []
        data_noise = _pilot_power(self.grid) * levels.noise[:, 0]
        for band in bands:
            gains, errors = self._filter(band, choices, levels)
            by_band.append(gains)
            span = slice(start, start := start + gains.shape[3])
            noise_var[..., span] = (data_noise + errors).astype(np.float32)[:, None, :, None]
        gain = mix_rows(self._time.synthesis.T, np.concatenate(by_band, axis=3)).reshape(
            slots.shape
        )
        return Signal(slots, {"gain": gain, "noise_var": noise_var.reshape(slots.shape)})

    @property
    def _time(self) -> Modes:
        return time_modes(self.grid, self.doppler_hz)

    def _bands(self, slots: Array, prbs: int) -> list[_Band]:
        """The channel as each pilot saw it, in windows of one size and any shorter last one."""
        seen = slots[:, :, self.grid.dmrs_symbols, ::2] * _inverse_pilots(self.grid, prbs)
        pilots = mix_rows(self._time.analysis.T, seen)
        size = self.bundle_prbs or -(-prbs // -(-prbs // _MAX_WINDOW_PRBS))
        in_whole_windows = (prbs - prbs % size) * _PILOTS_PER_PRB
        parts = pilots[..., :in_whole_windows], pilots[..., in_whole_windows:]
        return [
            _Band.of(self.grid, n, part)
            for n, part in zip((size, prbs % size), parts, strict=True)
            if part.shape[3]
        ]

    def _levels(self, bands: list[_Band]) -> _Levels:
        total = inside = np.zeros(len(bands[0].pilots))
        count = inside_count = 0
        for band in bands:
            of_longest_range = band.energies[:, :, : band.ranges.spans[0, 1]]
            total = total + _powers(band.pilots).sum(axis=(1, 2, 3))
            inside = inside + of_longest_range.sum(axis=(1, 2))
            count += math.prod(band.pilots.shape[1:])
            inside_count += band.copies * math.prod(of_longest_range.shape[1:])
        mean, outside = total / count, (total - inside) / (count - inside_count)
        noise = np.maximum(outside, _LEAST_NOISE * mean) + 1e-30
        signal = np.maximum(mean - noise, _LEAST_SIGNAL * noise)
        return _Levels(signal[:, None, None], noise[:, None, None])

    def _costs(self, band: _Band, levels: _Levels) -> Array:
        """Negative log-likelihoods, up to a constant: (frames, ranges of delay)."""
        variances, noise = levels.variances(self._time, band.ranges.modes), levels.noise
        terms = band.energies * (1 / variances - 1 / noise)
        terms += band.copies * np.log(variances / noise)
        return np.add.reduceat(terms.sum(axis=1), band.ranges.spans[:, 0], axis=1)

    def _filter(self, band: _Band, choices: Array, levels: _Levels) -> tuple[Array, Array]:
        """Gains as (frames, antennas, time modes, subcarriers), and each symbol's mean error."""
        time, ranges, (frames, *rows, modes) = self._time, band.ranges, band.projections.shape
        weights = levels.signal / levels.variances(time, ranges.modes)
        weighted = band.projections * weights.astype(np.float32)[:, None, :, None]
        gains = batch_product(
            weighted.reshape(frames, math.prod(rows), modes),
            ranges.modes.synthesis[None],
            ranges.spans[choices],
        )
        in_frequency = (weights * (ranges.reach * ranges.members[choices])[:, None]).sum(axis=2)
        explained = (in_frequency[:, :, None] * time.synthesis**2).sum(axis=1)
        errors = levels.signal[:, 0] * np.maximum(1 - explained, 0)
        return gains.reshape(*band.pilots.shape[:3], 2 * band.pilots.shape[3]), errors


@functools.lru_cache(maxsize=64)
def _inverse_pilots(grid: ResourceGrid, prbs: int) -> Array:
    inverse: Array = (1 / grid.pilots(prbs)).astype(np.complex64)
    return inverse


def _pilot_power(grid: ResourceGrid) -> float:
    return float(abs(_inverse_pilots(grid, 1)[0, 0]) ** -2)


def _powers(values: Array) -> Array:
    powers: Array = np.square(np.abs(values), dtype=np.float64)
    return powers
