"""Block fading, with correlation from one HARQ round to the next."""

import math
from typing import Any

import attrs
import numpy as np

from ..core.block import SameLengthBlock
from ..core.errors import TagError
from ..core.parameters import number, parameter, whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_tag, per_symbol
from .noise import add_noise


@attrs.frozen(repr=False)
class RicianFading(SameLengthBlock):
    """Multiplies (..., length) symbols by a gain of mean power 1. Follow it with AWGN.

    `k_factor` is the linear ratio of direct to scattered power. A gain holds for `coherence`
    symbols, or by default for the whole transmission, and successive ones are independent. In
    the next round, each one's scattered part has the given `correlation` with what it was:
    J0(2π · Doppler · round-trip time) in Jakes' model.

    Reads `rng`. Sets `gain`, per frame or, with `coherence`, per symbol, and scales any gain and
    noise the symbols already had. It carries `fading_state` and `fading_position`, and a `part`
    above 0 continues the transmission without a new draw.

    >>> fading = RicianFading(k_factor=4, coherence=2)
    >>> gain = fading.process(np.ones(4), rng=np.random.default_rng(0)).tags["gain"]
    >>> bool(gain[0] == gain[1] != gain[2])
    True
    """

    k_factor: float = parameter(number(0, 1e12))
    coherence: int | None = parameter(whole(1), default=None)
    correlation: float = parameter(number(-1, 1), default=0.0)
    input = output = Port("symbols")
    carries = ("fading_state", "fading_position")
    writes = ("gain", "noise_var", *carries)

    def work(
        self,
        symbols: Array,
        rng: np.random.Generator,
        part: int = 0,
        fading_state: Array | None = None,
        fading_position: int = 0,
        gain: Any = 1,
        noise_var: Any = None,
    ) -> Signal:
        frames, length = symbols.shape
        start = fading_position if part else 0
        intervals = np.zeros(1, np.int64)
        if self.coherence is not None and length:
            intervals = np.arange(start, start + length) // self.coherence
        state = self._next_state(fading_state, (frames, intervals[-1] + 1), part, rng)
        direct, scattered = self.k_factor / (self.k_factor + 1), 1 / (self.k_factor + 1)
        gains = (math.sqrt(direct) + math.sqrt(scattered) * state).take(intervals, axis=1)
        total_gain = gains * per_symbol("gain", gain, symbols.shape, self.name).astype(np.complex64)
        tags = {"fading_state": state, "fading_position": start + length}
        tags["gain"] = as_tag(total_gain, frames, gains)
        if noise_var is not None:
            scaled = per_symbol("noise_var", noise_var, symbols.shape, self.name) * abs(gains) ** 2
            tags["noise_var"] = as_tag(scaled, frames, gains)
        return Signal(symbols * gains, tags)

    def _next_state(
        self, state: Array | None, shape: tuple[int, int], part: int, rng: np.random.Generator
    ) -> Array:
        """The scattered part for at least shape[1] coherence intervals of each frame."""
        if state is None:
            state = np.zeros((shape[0], 0), np.complex64)
        if np.ndim(state) != 2:
            raise TagError(f"{self.name}: tag 'fading_state' must be the one it set last round")
        state = np.ascontiguousarray(state, np.complex64)
        if part == 0:
            state = add_noise(self.correlation * state, np.array(1 - self.correlation**2), rng)
        unseen = np.zeros((shape[0], max(shape[1] - state.shape[1], 0)), np.complex64)
        return np.concatenate([state, add_noise(unseen, np.array(1.0), rng)], axis=1)


@attrs.frozen(repr=False)
class RayleighFading(RicianFading):
    """RicianFading without a direct path.

    >>> from harqflow.blocks import AWGN
    >>> RayleighFading(coherence=100, correlation=0.9) >> AWGN()
    RayleighFading(coherence=100, correlation=0.9) >> AWGN()
    """

    k_factor: float = attrs.field(default=0.0, init=False)
