"""Multipath fading, as one gain for each resource element and receive antenna."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ..channel.doppler import (
    Scatterers,
    direct_path,
    doppler,
    scatterers,
    start_times,
    unit_phasors,
)
from ..core.binding import trusted
from ..core.block import Block
from ..core.link_warning import warn
from ..core.parameters import instance, parameter
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import per_symbol
from ..modem.combining import antenna_count
from ..simd.products import batch_product
from .grid import PREFIX_OVERRUN, SUBCARRIERS_PER_PRB, ResourceGrid
from .profiles import Profile, Taps, check_profile, delay_ns, taps_of

_WEAK_TAPS = 0.01
_LIKE_SECONDS_NS = 0.01
_MAX_DOPPLER_SHARE = 0.05  # of the subcarrier spacing; it would bring interference at -24 dB


@trusted
@attrs.frozen(repr=False)
class TDLChannel(Block):
    """Sends (..., slot) elements of `grid` to `antennas` antennas: (..., antennas * slot).

    Follow it with AWGN. `profile` is "TDL-A" to "TDL-E" of TR 38.901 7.7.2, with their
    `delay_spread_ns`; a fixed one of TS 38.104 or 38.101-4, such as "TDLC300"; or pairs of delay
    in ns and power in dB. The powers are scaled to a sum of 1. Each tap of each antenna fades on
    its own, with autocorrelation J0(2π · `doppler_hz` · lag), in the slot and between slots.

    Reads `rng`, and `time_ms`, the slot's start. Sets `gain` for each element, and scales any gain
    and noise that the elements already had. It carries `tdl_weights`, `tdl_angles` and `tdl_prbs`.
    A `part` above 0 takes the next PRBs of the same slot.

    >>> channel = TDLChannel(ResourceGrid(), "TDLC300", doppler_hz=100, antennas=2)
    >>> channel.process(np.ones(168), rng=np.random.default_rng(0)).tags["gain"].shape
    (336,)
    """

    grid: ResourceGrid = parameter(instance(ResourceGrid))
    delay_profile: Profile = parameter(check_profile, alias="profile")  # Block has a `profile`
    doppler_hz: float = parameter(doppler, default=0)
    antennas: int = parameter(antenna_count, default=1)
    delay_spread_ns: float | None = parameter(delay_ns, default=None)
    output = Port("symbols")
    carries = ("tdl_weights", "tdl_angles", "tdl_prbs")
    writes = ("gain", "noise_var", *carries)

    def __attrs_post_init__(self) -> None:
        warn(*self.link_warnings())

    @functools.cached_property
    def input(self) -> Port:
        return Port("symbols", multiple_of=self.grid.elements_per_prb)

    @functools.cached_property
    def taps(self) -> Taps:
        """The delays in ns, the powers, and which taps are a line of sight."""
        return taps_of(self.delay_profile, self.delay_spread_ns)

    @property
    def needs_time(self) -> bool:
        return self.doppler_hz > 0

    def output_length(self, length: int) -> int:
        return self.antennas * length

    def link_warnings(self) -> Sequence[str]:
        return tuple(self._beyond_the_model())

    def work(
        self,
        slots: Array,
        rng: np.random.Generator,
        time_ms: Any = None,
        part: int = 0,
        tdl_weights: Array | None = None,
        tdl_angles: Array | None = None,
        tdl_prbs: int = 0,
        gain: Any = None,
        noise_var: Any = None,
    ) -> Signal:
        frames, length = slots.shape
        start = start_times(time_ms, self.doppler_hz, tdl_weights is not None, self.name)
        shape = (frames, self.antennas * len(self.taps.powers))
        state = scatterers(tdl_weights, tdl_angles, shape, self.doppler_hz, rng)
        first = tdl_prbs if part else 0
        prbs = range(first, first + length // self.grid.elements_per_prb)
        gains = self._gains(state, start + self.grid.symbol_times_ms, prbs or range(1))
        tags = {"tdl_weights": state.weights, "tdl_angles": state.offset, "tdl_prbs": prbs.stop}
        if not length:  # a sounding without a slot gets each antenna's first element
            return Signal(slots, tags | {"gain": gains[:, :, 0]})

        def on_each_antenna(name: str, value: Any, factors: Array) -> Array:
            scaled: Array = factors * per_symbol(name, value, slots.shape, self.name)[:, None]
            return scaled.reshape(frames, self.antennas * length)

        tags["gain"] = gains.reshape(frames, self.antennas * length)
        if gain is not None:
            tags["gain"] = on_each_antenna("gain", gain, gains)
        if noise_var is not None:
            tags["noise_var"] = on_each_antenna("noise_var", noise_var, np.abs(gains) ** 2)
        return Signal(on_each_antenna("slots", slots, gains), tags)

    def _gains(self, state: Scatterers, times_ms: Array, prbs: range) -> Array:
        """(frames, antennas, elements) at the symbols' `times_ms`."""
        frames, taps, symbols = len(state.weights), self.taps, self.grid.symbols
        shape = (frames, self.antennas, len(taps.powers))
        paths = state.at(self.doppler_hz, times_ms).reshape(*shape, symbols)
        if taps.is_direct.any():  # it keeps only the phase of a weight
            phases = np.angle(state.weights[..., 0].reshape(shape)[:, :, taps.is_direct, None])
            turning = direct_path(self.doppler_hz, times_ms)[:, None, None]
            paths[:, :, taps.is_direct] = np.exp(1j * phases) * turning
        rows = paths.swapaxes(2, 3).reshape(frames, self.antennas * symbols, shape[2])
        gains = batch_product(rows, _responses(self, prbs))
        return gains.reshape(frames, self.antennas, len(prbs) * self.grid.elements_per_prb)

    def _beyond_the_model(self) -> Iterator[str]:
        grid, longest = self.grid, self.taps.delays_ns.max()
        late_power = self.taps.powers[self.taps.delays_ns > grid.cyclic_prefix_ns].sum()
        if 0 < longest < _LIKE_SECONDS_NS:
            yield (
                f"TDLChannel's longest delay is {longest:.2g} ns, so its fading is flat: give "
                "delays in nanoseconds, not in seconds"
            )
        if late_power > _WEAK_TAPS or longest > PREFIX_OVERRUN * grid.cyclic_prefix_ns:
            yield (
                f"TDLChannel has a delay of {longest:.0f} ns, past the cyclic prefix of "
                f"{grid.cyclic_prefix_ns:.0f} ns. The interference between symbols is left out, "
                "and the DM-RS estimator may miss such taps: use a smaller subcarrier_khz"
            )
        if self.doppler_hz > _MAX_DOPPLER_SHARE * 1e3 * grid.subcarrier_khz:
            yield (
                f"At a Doppler of {self.doppler_hz:g} Hz, subcarriers {grid.subcarrier_khz} kHz "
                "apart would interfere, which TDLChannel leaves out: use a larger subcarrier_khz"
            )


@functools.lru_cache(maxsize=32)
def _responses(channel: TDLChannel, prbs: range) -> Array:
    """What each tap adds to each subcarrier: (1, taps, subcarriers)."""
    subcarriers = np.arange(prbs.start * SUBCARRIERS_PER_PRB, prbs.stop * SUBCARRIERS_PER_PRB)
    turns = np.outer(channel.taps.delays_ns, -1e-6 * channel.grid.subcarrier_khz * subcarriers)
    responses: Array = np.sqrt(channel.taps.powers)[:, None] * unit_phasors(turns)
    return responses[None].astype(np.complex64)
