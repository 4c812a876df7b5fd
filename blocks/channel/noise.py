"""Complex Gaussian noise, several times faster than Generator.standard_normal."""

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import convert, maximum, square_root
from ..simd.elementary import log, unit_circle
from ..simd.jit import inlined, kernel
from ..simd.memory import copy, load, store
from ..simd.shuffles import interleave
from ..simd.vector import Vector, lanes

_WIDTH = 16
_SYMBOLS, _AXES = lanes(_WIDTH), lanes(2 * _WIDTH)


def add_noise(symbols: Array, variance: Array, rng: np.random.Generator) -> Array:
    """Contiguous (frames, length) `symbols` plus circular noise of a variance for each frame.

    Each sample is the Box-Muller transform of one 64-bit draw: 40 bits for the radius and 24 for
    the angle. So the distribution holds down to tail probabilities of about 1e-12.
    """
    # The spare draws let the last vector run past the end.
    draws = rng.integers(0, 2**64, symbols.size + _WIDTH, np.uint64).view(np.int64)
    deviations = np.sqrt(np.broadcast_to(variance, len(symbols))).astype(np.float32)
    noisy = np.empty_like(symbols)
    _add_noise(symbols.view(np.float32), draws, deviations, noisy.view(np.float32))
    return noisy


@inlined
def _gaussian_pairs(draws: Vector, deviation: float) -> Vector:
    high = convert(convert(draws >> 40, np.int32) & 0xFFFFFF, np.float32)
    low = convert(convert(draws >> 24, np.int32) & 0xFFFF, np.float32)
    uniform = high * 2.0**-24 + (low + 0.5) * 2.0**-40
    radius = square_root(maximum(0 - log(uniform), 0)) * deviation
    cosine, sine = unit_circle(convert(draws, np.int32) & 0xFFFFFF)
    return interleave(radius * cosine, radius * sine)


@kernel
def _add_noise(axes: Array, draws: Array, deviations: Array, noisy: Array) -> None:
    length, tail = axes.shape[1], np.zeros(2 * _WIDTH, np.float32)
    for frame in range(len(axes)):
        end = (frame + 1) * length
        for at in range(frame * length, end, 2 * _WIDTH):
            noise = _gaussian_pairs(load(draws, at // 2, _SYMBOLS), deviations[frame])
            if at + 2 * _WIDTH <= axes.size:  # what spills into the next frame is overwritten
                store(noisy, at, load(axes, at, _AXES) + noise)
            else:
                copy(tail, 0, axes, at, end - at)
                store(tail, 0, load(tail, 0, _AXES) + noise)
                copy(noisy, at, tail, 0, end - at)
