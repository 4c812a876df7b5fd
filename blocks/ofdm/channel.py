"""The block that applies the TDL model to a slot, as a gain for each element and antenna."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ..channel.delay_profiles import (
    DelayProfile,
    Taps,
    check_delay_profile,
    delay_ns,
    delay_profile_warnings,
    taps_of,
)
from ..channel.doppler import doppler, start_times
from ..channel.tdl import TDLModel
from ..core.binding import trusted
from ..core.block import Block
from ..core.link_warning import warn
from ..core.parameters import instance, parameter
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import per_symbol
from ..modem.combining import antenna_count
from .grid import PREFIX_OVERRUN, ResourceGrid
from .response import frequency_response

_MAX_LATE_POWER = 0.01  # the share of the power that may come after the cyclic prefix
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
    # The field has another name than its argument, since Block has a `profile` of its own.
    delay_profile: DelayProfile = parameter(check_delay_profile, alias="profile")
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
        return taps_of(self.delay_profile, self.delay_spread_ns, "TDLChannel")

    @property
    def needs_time(self) -> bool:
        return self.doppler_hz > 0

    @property
    def runs_in_any_order(self) -> bool:
        return True

    @property
    def working_bytes(self) -> int:
        # Each path has the weights of its 32 sinusoids, and three copies of its fading at each
        # symbol, in complex64. Changing this changes the chunks, and so what a seed draws.
        per_path = (32 if self.doppler_hz else 1) + 3 * self.grid.symbols
        return 8 * per_path * self.antennas * len(self.taps.powers)

    def output_length(self, length: int) -> int:
        return self.antennas * length

    def link_warnings(self) -> Sequence[str]:
        misread = delay_profile_warnings(self.delay_profile, self.delay_spread_ns, "TDLChannel")
        return (*misread, *self._beyond_the_model())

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
        state = self._model.draw(frames, rng, (tdl_weights, tdl_angles))
        paths = self._model.paths(state, start + self.grid.symbol_times_ms)
        first = tdl_prbs if part else 0
        prbs = range(first, first + length // self.grid.elements_per_prb)
        response = frequency_response(paths, self.grid.subcarrier_khz, prbs or range(1))
        tags = {"tdl_weights": state.weights, "tdl_angles": state.offset, "tdl_prbs": prbs.stop}
        if not length:  # a sounding sends no slot, and gets each antenna's first gain
            return Signal(slots, tags | {"gain": response[:, :, 0, 0, 0]})
        gains = response.reshape(frames, self.antennas, length)

        def on_each_antenna(name: str, value: Any, factors: Array) -> Array:
            scaled: Array = factors * per_symbol(name, value, slots.shape, self.name)[:, None]
            return scaled.reshape(frames, self.antennas * length)

        tags["gain"] = gains.reshape(frames, self.antennas * length)
        if gain is not None:
            tags["gain"] = on_each_antenna("gain", gain, gains)
        if noise_var is not None:
            tags["noise_var"] = on_each_antenna("noise_var", noise_var, np.abs(gains) ** 2)
        return Signal(on_each_antenna("slots", slots, gains), tags)

    @functools.cached_property
    def _model(self) -> TDLModel:
        return TDLModel(self.taps, self.doppler_hz, self.antennas)

    def _beyond_the_model(self) -> Iterator[str]:
        grid, longest = self.grid, self.taps.delays_ns.max()
        late_power = self.taps.powers[self.taps.delays_ns > grid.cyclic_prefix_ns].sum()
        if late_power > _MAX_LATE_POWER or longest > PREFIX_OVERRUN * grid.cyclic_prefix_ns:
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
