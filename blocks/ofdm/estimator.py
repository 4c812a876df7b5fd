"""Estimating the channel and the noise from the DM-RS alone."""

from typing import NamedTuple

import attrs
import numpy as np

from ..channel.doppler import doppler
from ..core.errors import LengthError
from ..core.parameters import parameter, whole
from ..core.ports import Array
from ..core.signal import Signal
from ..simd.products import batch_product
from .grid import PREFIX_OVERRUN, SUBCARRIERS_PER_PRB
from .slot import SlotBlock
from .wiener import Modes, frequency_modes, time_modes

_PREFIX_SHARES = tuple(PREFIX_OVERRUN / 2**halvings for halvings in range(5))
"""The longest delays to choose from, as shares of the cyclic prefix."""
_MAX_WINDOW_PRBS = 26
_PILOTS_PER_PRB = SUBCARRIERS_PER_PRB // 2
_LEAST_NOISE = 1e-7  # of the pilots' power: what single precision can tell apart
_LEAST_SIGNAL = 0.02  # of the noise


class _Band(NamedTuple):
    """Adjacent windows of `prbs` PRBs, whose `pilots` are (frames, antennas, time modes, all)."""

    prbs: int
    pilots: Array

    def project(self, modes: Modes) -> Array:
        """(frames, antennas, time modes, windows, frequency modes)."""
        size = self.prbs * _PILOTS_PER_PRB
        shape = (*self.pilots.shape[:3], self.pilots.shape[3] // size, len(modes.powers))
        return batch_product(self.pilots.reshape(1, -1, size), modes.analysis[None]).reshape(shape)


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

    def work(self, slots: Array) -> Signal:
        frames, prbs = len(slots), slots.shape[1] // self.input.multiple_of
        shape = (frames, self.antennas, self.grid.symbols, prbs * SUBCARRIERS_PER_PRB)
        bands = self._bands(slots.reshape(shape), prbs)
        levels = self._levels(bands)
        costs = [sum(self._cost(band, share, levels) for band in bands) for share in _PREFIX_SHARES]
        choices = np.array(costs).argmin(axis=0)
        gain, noise_var = np.empty(shape, np.complex64), np.empty(shape, np.float32)
        pilot_power = abs(self.grid.pilots(1)[0, 0]) ** 2
        for choice in np.unique(choices):
            rows, start = np.flatnonzero(choices == choice), 0
            chosen = _Levels(levels.signal[rows], levels.noise[rows])
            for band in bands:
                own = _Band(band.prbs, band.pilots[rows])
                estimate, error = self._filter(own, _PREFIX_SHARES[choice], chosen)
                span = slice(start, start := start + estimate.shape[3])
                gain[rows, :, :, span] = estimate
                noise_var[rows, :, :, span] = (pilot_power * chosen.noise[:, None] + error)[
                    :, None, :, None
                ]
        return Signal(
            slots, {"gain": gain.reshape(slots.shape), "noise_var": noise_var.reshape(slots.shape)}
        )

    @property
    def _time(self) -> Modes:
        return time_modes(self.grid, self.doppler_hz)

    def _bands(self, slots: Array, prbs: int) -> list[_Band]:
        """The channel as each pilot saw it, in windows of one size and any shorter last one."""
        seen = slots[:, :, self.grid.dmrs_symbols, ::2] / self.grid.pilots(prbs)
        pilots = _along_time(self._time.analysis.T, seen)
        size = self.bundle_prbs or -(-prbs // -(-prbs // _MAX_WINDOW_PRBS))
        parts = np.split(pilots, [(prbs - prbs % size) * _PILOTS_PER_PRB], axis=3)
        return [
            _Band(n, part)
            for n, part in zip((size, prbs % size), parts, strict=True)
            if part.shape[3]
        ]

    def _levels(self, bands: list[_Band]) -> _Levels:
        total, outside, count, spare = np.zeros((4, len(bands[0].pilots)))
        for band in bands:
            inside = band.project(frequency_modes(self.grid, band.prbs, _PREFIX_SHARES[0]))
            total += _energy(band.pilots)
            outside += _energy(band.pilots) - _energy(inside)
            count += np.prod(band.pilots.shape[1:])
            spare += np.prod(band.pilots.shape[1:]) - np.prod(inside.shape[1:])
        noise = np.maximum(outside / spare, _LEAST_NOISE * total / count) + 1e-30
        return _Levels(np.maximum(total / count - noise, _LEAST_SIGNAL * noise), noise)

    def _cost(self, band: _Band, prefix_share: float, levels: _Levels) -> Array:
        """Each frame's negative log-likelihood for this range of delays, up to a constant."""
        frequency = frequency_modes(self.grid, band.prbs, prefix_share)
        powers = np.abs(band.project(frequency)).astype(np.float64) ** 2
        variances, noise = levels.variances(self._time, frequency), _spread(levels.noise)
        terms = powers * (1 / variances - 1 / noise) + np.log(variances / noise)
        cost: Array = terms.sum(axis=(1, 2, 3, 4))
        return cost

    def _filter(self, band: _Band, prefix_share: float, levels: _Levels) -> tuple[Array, Array]:
        """The gains as (frames, antennas, symbols, subcarriers), and each symbol's mean error."""
        time, frequency = self._time, frequency_modes(self.grid, band.prbs, prefix_share)
        weights = _spread(levels.signal) / levels.variances(time, frequency)
        weighted = band.project(frequency) * weights
        rows = batch_product(
            weighted.reshape(1, -1, len(frequency.powers)), frequency.synthesis[None]
        )
        gains = _along_time(time.synthesis.T, rows.reshape(*weighted.shape[:3], -1))
        in_frequency = (weights[:, 0, :, 0] * (np.abs(frequency.synthesis) ** 2).mean(axis=1)).sum(
            axis=2
        )
        explained = (in_frequency[:, :, None] * time.synthesis**2).sum(axis=1)
        return gains, levels.signal[:, None] * (1 - explained).clip(0)


def _along_time(matrix: Array, values: Array) -> Array:
    """`matrix` times each (times, subcarriers) of `values`."""
    frames, antennas, _, width = values.shape
    each = np.broadcast_to(matrix, (frames * antennas, *matrix.shape))
    product = batch_product(each, values.reshape(frames * antennas, *values.shape[2:]))
    return product.reshape(frames, antennas, len(matrix), width)


def _spread(per_frame: Array) -> Array:
    return per_frame.reshape(-1, 1, 1, 1, 1)


def _energy(values: Array) -> Array:
    squares = np.abs(values).astype(np.float64) ** 2
    energy: Array = squares.sum(axis=tuple(range(1, values.ndim)))
    return energy
