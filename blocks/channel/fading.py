"""Block fading, with correlation from one HARQ round to the next."""

import math
from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import SameLengthBlock
from ..core.errors import TagError
from ..core.parameters import number, parameter, whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_tag, per_symbol
from ..simd.arithmetic import multiply_add
from ..simd.jit import kernel
from ..simd.shuffles import even_lanes, interleave, odd_lanes, splat
from ..simd.tails import load_inside, store_inside
from ..simd.vector import lanes
from .doppler import direct_path, doppler, scatterers, start_times
from .noise import add_noise

_WIDTH = 8
_SYMBOLS, _IQ = lanes(_WIDTH), lanes(2 * _WIDTH)


@trusted
@attrs.frozen(repr=False)
class RicianFading(SameLengthBlock):
    """Multiplies (..., length) symbols by a gain of mean power 1. Follow it with AWGN.

    `k_factor` is the linear ratio of direct to scattered power. A gain holds for `coherence`
    symbols, or by default for the whole transmission, and successive ones are independent. In
    the next round, each one's scattered component has the given `correlation` with what it was.
    With `doppler_hz` instead, it follows Jakes' model over the tag `time_ms`.

    Reads `rng`. Sets `gain`, per frame or, with `coherence`, per symbol, and scales any gain and
    noise the symbols already had. It carries `fading_state`, `fading_position` and, with Doppler,
    `fading_angles`. A `part` above 0 continues the transmission without a new draw.

    >>> fading = RicianFading(k_factor=4, coherence=2)
    >>> gain = fading.process(np.ones(4), rng=np.random.default_rng(0)).tags["gain"]
    >>> bool(gain[0] == gain[1] != gain[2])
    True
    """

    k_factor: float = parameter(number(0, 1e12))
    coherence: int | None = parameter(whole(1), default=None)
    correlation: float = parameter(number(-1, 1), default=0.0)
    doppler_hz: float | None = parameter(doppler, default=None, kw_only=True)
    input = output = Port("symbols")

    def __attrs_post_init__(self) -> None:
        if self.correlation and self.doppler_hz is not None:
            raise ValueError(f"{self.name}: give correlation or doppler_hz, not both")

    @property
    def carries(self) -> Collection[str]:
        angles = () if self.doppler_hz is None else ("fading_angles",)
        return ("fading_state", "fading_position", *angles)

    @property
    def writes(self) -> Collection[str]:
        return ("gain", "noise_var", *self.carries)

    @property
    def needs_time(self) -> bool:
        return bool(self.doppler_hz)

    @property
    def runs_in_any_order(self) -> bool:
        return self.correlation in (0, 1)

    def work(
        self,
        symbols: Array,
        rng: np.random.Generator,
        part: int = 0,
        fading_state: Array | None = None,
        fading_position: int = 0,
        gain: Any = 1,
        noise_var: Any = None,
        *,
        time_ms: Any = None,
        fading_angles: Array | None = None,
    ) -> Signal:
        frames, length = symbols.shape
        start = fading_position if part else 0
        coherence = self.coherence if length else None
        shape = frames, -(-(start + length) // coherence) if coherence else 1
        tags: dict[str, Any] = {"fading_position": start + length}
        direct: Any = math.sqrt(self.k_factor / (self.k_factor + 1))
        if self.doppler_hz is None:
            tags["fading_state"] = scattered = self._next_state(fading_state, shape, part, rng)
        else:
            times = start_times(time_ms, self.doppler_hz, fading_state is not None, self.name)
            state = scatterers(fading_state, fading_angles, shape, self.doppler_hz, rng)
            tags["fading_state"], tags["fading_angles"] = state
            scattered = state.at(self.doppler_hz, times)[..., 0]
            direct *= direct_path(self.doppler_hz, times)
        fades = (direct + math.sqrt(1 / (self.k_factor + 1)) * scattered)[:, : shape[1]]
        faded, gains = _faded(symbols, fades, start, coherence)
        earlier = per_symbol("gain", gain, symbols.shape, self.name).astype(np.complex64)
        is_first_fade = earlier.size == 1 and earlier == 1
        tags["gain"] = as_tag(gains if is_first_fade else gains * earlier, frames, gains)
        if noise_var is not None:
            scaled = per_symbol("noise_var", noise_var, symbols.shape, self.name) * abs(gains) ** 2
            tags["noise_var"] = as_tag(scaled, frames, gains)
        return Signal(faded, tags)

    def _next_state(
        self, state: Array | None, shape: tuple[int, int], part: int, rng: np.random.Generator
    ) -> Array:
        """The scattered component for at least shape[1] coherence intervals of each frame.

        Each new transmission is a step of a Gauss-Markov (AR(1)) process with the `correlation` c:
        c · old + √(1 - c²) · noise. Intervals that no earlier transmission reached are drawn anew.
        """
        if state is None:
            state = np.zeros((shape[0], 0), np.complex64)
        if np.ndim(state) != 2:
            raise TagError(f"{self.name}: tag 'fading_state' must be the one it set last round")
        state = np.ascontiguousarray(state, np.complex64)
        if part == 0:
            state = add_noise(self.correlation * state, np.array(1 - self.correlation**2), rng)
        unseen = np.zeros((shape[0], max(shape[1] - state.shape[1], 0)), np.complex64)
        return np.concatenate([state, add_noise(unseen, np.array(1.0), rng)], axis=1)


@trusted
@attrs.frozen(repr=False)
class RayleighFading(RicianFading):
    """RicianFading without a direct path.

    >>> from harqflow.blocks import AWGN
    >>> RayleighFading(coherence=100, correlation=0.9) >> AWGN()
    RayleighFading(coherence=100, correlation=0.9) >> AWGN()
    """

    k_factor: float = attrs.field(default=0.0, init=False)


def _faded(symbols: Array, fades: Array, start: int, coherence: int | None) -> tuple[Array, Array]:
    """`symbols` times their gains, and those gains as a column. A fade holds for `coherence`."""
    if coherence is None:
        return symbols * fades, fades
    faded, gains = np.empty_like(symbols), np.empty_like(symbols)
    outputs = faded.view(np.float32), gains.view(np.float32)
    _fade(symbols.view(np.float32), fades.astype(np.complex64), start, coherence, *outputs)
    return faded, gains


@kernel
def _fade(iq: Array, fades: Array, start: int, coherence: int, faded: Array, gains: Array) -> None:
    """`_faded`, on symbols with I and Q interleaved that begin `start` symbols into the fades."""
    length = iq.shape[1] // 2
    for frame in range(len(iq)):
        for interval in range(start // coherence, fades.shape[1]):
            a = splat(fades[frame, interval].real, _SYMBOLS)
            b = splat(fades[frame, interval].imag, _SYMBOLS)
            gain, gain_times_j = interleave(a, b), interleave(0 - b, a)
            first = interval * coherence - start
            for at in range(max(first, 0), min(first + coherence, length), _WIDTH):
                place = 2 * (frame * length + at)  # what spills past the interval is overwritten
                symbol = load_inside(iq, place, _IQ)
                x, y = even_lanes(symbol), odd_lanes(symbol)
                product = multiply_add(interleave(x, x), gain, interleave(y, y) * gain_times_j)
                store_inside(faded, place, product)
                store_inside(gains, place, gain)
