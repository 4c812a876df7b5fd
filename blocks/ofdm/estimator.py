"""Estimating the channel and the noise from the DM-RS alone."""

from typing import NamedTuple, Self

import attrs
import numpy as np

from ..channel.doppler import doppler
from ..core.block import valid_output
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


class _Band(NamedTuple):
    """Adjacent windows of `prbs` PRBs, whose `pilots` are (frames, antennas, time modes, all).

    For each range of delays, `projections` has (frames, antennas, time modes, windows, `modes`).
    """

    prbs: int
    pilots: Array
    modes: list[Modes]
    projections: list[Array]

    @classmethod
    def of(cls, grid: ResourceGrid, prbs: int, pilots: Array) -> Self:
        modes, size = (
            [frequency_modes(grid, prbs, s) for s in _PREFIX_SHARES],
            prbs * _PILOTS_PER_PRB,
        )
        analysis = np.concatenate([each.analysis for each in modes], axis=1)
        shape = (*pilots.shape[:3], pilots.shape[3] // size, analysis.shape[1])
        projected = batch_product(pilots.reshape(1, -1, size), analysis[None]).reshape(shape)
        ends = np.cumsum([len(each.powers) for each in modes])
        return cls(prbs, pilots, modes, np.split(projected, ends[:-1], axis=4))


class _Levels(NamedTuple):
    """Each frame's mean power of the channel, and of the noise on a pilot's estimate of it."""

    signal: Array
    noise: Array

    def variances(self, time: Modes, frequency: Modes) -> Array:
        """Of each projection, shaped to broadcast against them."""
        powers = np.outer(time.powers, frequency.powers)[:, None]
        variances: Array = _spread(self.signal) * powers + _spread(self.noise)
        return variances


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

    @valid_output
    def work(self, slots: Array) -> Signal:
        frames, prbs = len(slots), slots.shape[1] // self.input.multiple_of
        shape = (frames, self.antennas, self.grid.symbols, prbs * SUBCARRIERS_PER_PRB)
        bands = self._bands(slots.reshape(shape), prbs)
        levels = self._levels(bands)
        ranges = range(len(_PREFIX_SHARES))
        costs = [sum(self._cost(band, choice, levels) for band in bands) for choice in ranges]
        choices, time = np.array(costs).argmin(axis=0), self._time
        by_mode = np.empty((*shape[:2], len(time.powers), shape[3]), np.complex64)
        noise_var, start = np.empty(shape, np.float32), 0
        data_noise = abs(self.grid.pilots(1)[0, 0]) ** 2 * levels.noise[:, None]
        for band in bands:
            span = slice(start, start := start + 2 * band.pilots.shape[3])
            errors = np.empty((frames, self.grid.symbols))
            for choice in np.unique(choices):
                rows = np.flatnonzero(choices == choice)
                by_mode[rows, :, :, span], errors[rows] = self._filter(band, choice, rows, levels)
            noise_var[..., span] = (data_noise + errors).astype(np.float32)[:, None, :, None]
        gain = mix_rows(time.synthesis.T, by_mode).reshape(slots.shape)
        return Signal(slots, {"gain": gain, "noise_var": noise_var.reshape(slots.shape)})

    @property
    def _time(self) -> Modes:
        return time_modes(self.grid, self.doppler_hz)

    def _bands(self, slots: Array, prbs: int) -> list[_Band]:
        """The channel as each pilot saw it, in windows of one size and any shorter last one."""
        seen = slots[:, :, self.grid.dmrs_symbols, ::2] * (1 / self.grid.pilots(prbs))
        pilots = mix_rows(self._time.analysis.T, seen)
        size = self.bundle_prbs or -(-prbs // -(-prbs // _MAX_WINDOW_PRBS))
        parts = np.split(pilots, [(prbs - prbs % size) * _PILOTS_PER_PRB], axis=3)
        return [
            _Band.of(self.grid, n, part)
            for n, part in zip((size, prbs % size), parts, strict=True)
            if part.shape[3]
        ]

    def _levels(self, bands: list[_Band]) -> _Levels:
        total, outside, count, spare = np.zeros((4, len(bands[0].pilots)))
        for band in bands:
            energy, inside = _energy(band.pilots), band.projections[0]
            total += energy
            outside += energy - _energy(inside)
            count += np.prod(band.pilots.shape[1:])
            spare += np.prod(band.pilots.shape[1:]) - np.prod(inside.shape[1:])
        noise = np.maximum(outside / spare, _LEAST_NOISE * total / count) + 1e-30
        return _Levels(np.maximum(total / count - noise, _LEAST_SIGNAL * noise), noise)

    def _cost(self, band: _Band, choice: int, levels: _Levels) -> Array:
        """Each frame's negative log-likelihood for this range of delays, up to a constant."""
        powers = np.abs(band.projections[choice]).astype(np.float64) ** 2
        variances, noise = levels.variances(self._time, band.modes[choice]), _spread(levels.noise)
        terms = powers * (1 / variances - 1 / noise) + np.log(variances / noise)
        cost: Array = terms.sum(axis=(1, 2, 3, 4))
        return cost

    def _filter(
        self, band: _Band, choice: int, rows: Array, levels: _Levels
    ) -> tuple[Array, Array]:
        """Gains as (`rows`, antennas, time modes, subcarriers), and each symbol's mean error."""
        time, frequency = self._time, band.modes[choice]
        levels = _Levels(levels.signal[rows], levels.noise[rows])
        weights = _spread(levels.signal) / levels.variances(time, frequency)
        weighted = band.projections[choice][rows] * weights
        flat = weighted.reshape(1, -1, len(frequency.powers))
        gains = batch_product(flat, frequency.synthesis[None]).reshape(*weighted.shape[:3], -1)
        reach = (np.abs(frequency.synthesis) ** 2).mean(axis=1)
        in_frequency = (weights[:, 0, :, 0] * reach).sum(axis=2)
        explained = (in_frequency[:, :, None] * time.synthesis**2).sum(axis=1)
        return gains, levels.signal[:, None] * (1 - explained).clip(0)


def _spread(per_frame: Array) -> Array:
    return per_frame.reshape(-1, 1, 1, 1, 1)


def _energy(values: Array) -> Array:
    squares = np.abs(values).astype(np.float64) ** 2
    energy: Array = squares.sum(axis=tuple(range(1, values.ndim)))
    return energy
