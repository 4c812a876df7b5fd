"""The tapped delay line (TDL) model of TR 38.901 7.7.2."""

from typing import Any

import attrs
import numpy as np

from ..core.errors import TagError
from ..core.ports import Array
from .delay_profiles import Taps
from .doppler import Scatterers, direct_path, scatterers
from .model import ChannelModel, Paths


@attrs.frozen(eq=False)
class TDLModel(ChannelModel[Scatterers]):
    """A path for each of `taps`, from one transmit antenna to each of `rx_antennas`.

    All paths are independent. A scattered one has Rayleigh fading with Jakes' spectrum up to
    `doppler_hz`. A line of sight has a constant size, a random phase and one Doppler shift.
    """

    taps: Taps
    doppler_hz: float
    rx_antennas: int

    def draw(
        self, frames: int, rng: np.random.Generator, carried: tuple[Any, ...] | None = None
    ) -> Scatterers:
        weights, offset = carried or (None, None)
        processes = self.rx_antennas * len(self.taps.powers)
        if np.ndim(weights) == 3 and (held := np.shape(weights)[1]) > processes:
            raise TagError(
                f"The carried state has {held} fading paths, but {self.rx_antennas} antennas with "
                f"{len(self.taps.powers)} taps have {processes}: it is from another channel"
            )
        return scatterers(weights, offset, (frames, processes), self.doppler_hz, rng)

    def paths(self, state: Scatterers, times_ms: Array) -> Paths:
        delays_ns, powers, is_direct = self.taps
        shape = (len(state.weights), self.rx_antennas, len(powers))
        fading = state.at(self.doppler_hz, times_ms).reshape(*shape, times_ms.shape[1])
        if is_direct.any():  # the phase of a Gaussian weight is uniform, so it needs no new draw
            phases = np.angle(state.weights[..., 0].reshape(shape)[:, :, is_direct, None])
            rotation = direct_path(self.doppler_hz, times_ms)[:, None, None]
            fading[:, :, is_direct] = np.exp(1j * phases) * rotation
        return Paths(delays_ns, powers, fading[:, :, None])
