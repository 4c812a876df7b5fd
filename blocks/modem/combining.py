"""Maximum-ratio combining of antennas."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import Block
from ..core.parameters import parameter, whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_tag, per_symbol
from ..simd.arithmetic import multiply_add, select, square_root
from ..simd.jit import kernel
from ..simd.shuffles import even_lanes, interleave, odd_lanes, splat
from ..simd.tails import load_inside, store_inside
from ..simd.vector import lanes
from .equaliser import kernel_input

antenna_count = whole(1, 8)
_WIDTH = 16
_SYMBOLS, _IQ = lanes(_WIDTH), lanes(2 * _WIDTH)


def max_ratio(
    copies: Sequence[Array], gains: Sequence[Array], variances: Sequence[Array]
) -> Signal:
    """The maximum-ratio sum of `copies`, which have independent noise: Σ conj(gain) · y / variance.

    It is scaled so that its `noise_var` is the variances' harmonic mean. Its `gain` is then real,
    and gain² / noise_var is the sum of the copies' SNRs. Both tags are 2-D.
    """
    weights = [1 / variance for variance in variances]
    matched = sum(y * (g.conj() * w) for y, g, w in zip(copies, gains, weights, strict=True))
    snr: Any = sum(np.abs(gain) ** 2 * weight for gain, weight in zip(gains, weights, strict=True))
    noise_var = len(copies) / sum(weights)
    scale = np.sqrt(noise_var) / np.sqrt(np.where(snr > 0, snr, 1))
    return Signal(matched * scale, {"gain": np.sqrt(snr * noise_var), "noise_var": noise_var})


@trusted
@attrs.frozen(repr=False)
class AntennaCombiner(Block):
    """Combines the symbols of `antennas` antennas, (..., antennas * m), so that their SNRs add up.

    It is a Split and a MaxRatioCombiner in one block, and gives (..., m). Reads `noise_var` and
    `gain`, and sets both for the sum.

    >>> tags = AntennaCombiner(2).process(np.ones(8), noise_var=0.5).tags
    >>> round(float(tags["gain"] ** 2 / tags["noise_var"]), 3)
    4.0
    """

    antennas: int = parameter(antenna_count)
    output = Port("symbols")
    writes = ("gain", "noise_var")

    @functools.cached_property
    def input(self) -> Port:
        return Port("symbols", multiple_of=self.antennas)

    def output_length(self, length: int) -> int:
        return length // self.antennas

    def work(self, symbols: Array, noise_var: Any, gain: Any = 1.0) -> Signal:
        gains = per_symbol("gain", gain, symbols.shape, self.name)
        variances = per_symbol("noise_var", noise_var, symbols.shape, self.name)
        if gains.shape[1] > 1:
            total = self._combine_each_symbol(symbols, gains, variances)
        else:
            total = max_ratio(
                np.split(symbols, self.antennas, axis=1),
                self._by_antenna(gains.astype(np.complex64)),
                self._by_antenna(variances.astype(np.float32, copy=False)),
            )
        tags = {
            name: as_tag(tag, len(symbols), noise_var, gain) for name, tag in total.tags.items()
        }
        return Signal(total.data, tags)

    def _by_antenna(self, column: Array) -> list[Array]:
        is_shared = column.shape[1] == 1
        return [column] * self.antennas if is_shared else np.split(column, self.antennas, axis=1)

    def _combine_each_symbol(self, symbols: Array, gains: Array, variances: Array) -> Signal:
        """`max_ratio` in one pass."""
        frames, length = shape = len(symbols), symbols.shape[1] // self.antennas
        total, (gain, noise_var) = np.empty(shape, np.complex64), np.empty((2, *shape), np.float32)
        inputs = (
            kernel_input(symbols, symbols.shape, np.complex64).view(np.float32),
            kernel_input(gains, symbols.shape, np.complex64).view(np.float32),
            kernel_input(variances, (frames, variances.shape[1]), np.float32),
        )
        _max_ratio(*inputs, self.antennas, total.view(np.float32), gain, noise_var)
        is_per_symbol = variances.shape[1] > 1
        noise_var = noise_var[: len(variances), : length if is_per_symbol else 1]
        return Signal(total, {"gain": gain, "noise_var": noise_var})


@kernel
def _max_ratio(
    iq: Array,
    gains: Array,
    variances: Array,
    antennas: int,
    total: Array,
    total_gain: Array,
    total_variance: Array,
) -> None:
    """`max_ratio`. `iq`, `gains` and `total` have I and Q interleaved."""
    frames, length = total_gain.shape
    for frame in range(frames):
        for at in range(0, length, _WIDTH):  # what spills into the next frame is overwritten
            real = imaginary = snr = weights = splat(np.float32(0), _SYMBOLS)
            for antenna in range(antennas):
                source = (frame * antennas + antenna) * length + at
                weight = 1 / splat(variances[frame, 0], _SYMBOLS)
                if variances.shape[1] > 1:
                    weight = 1 / load_inside(variances, source, _SYMBOLS)
                copy = load_inside(iq, 2 * source, _IQ)
                gain = load_inside(gains, 2 * source, _IQ)
                x, y, a, b = even_lanes(copy), odd_lanes(copy), even_lanes(gain), odd_lanes(gain)
                real = multiply_add(multiply_add(x, a, y * b), weight, real)
                imaginary = multiply_add(y * a - x * b, weight, imaginary)
                snr = multiply_add(multiply_add(a, a, b * b), weight, snr)
                weights += weight
            variance, target = antennas / weights, frame * length + at
            size = square_root(snr * variance)
            scale = variance / select(size > 0, size, np.inf)
            store_inside(total, 2 * target, interleave(real * scale, imaginary * scale))
            store_inside(total_gain, target, size)
            store_inside(total_variance, target, variance)
