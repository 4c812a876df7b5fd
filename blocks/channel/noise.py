"""Complex Gaussian noise, several times faster than Generator.standard_normal."""

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import convert, maximum, square_root
from ..simd.elementary import log, unit_circle
from ..simd.jit import inlined, kernel
from ..simd.memory import load, stack_memory, store
from ..simd.shuffles import interleave, splat
from ..simd.tails import load_inside, store_inside
from ..simd.vector import Vector, lanes

_WIDTH = 16
_TILE = 4 * _WIDTH  # symbols at a time, since the transform's steps wait for each other
_SYMBOLS, _TILE_SYMBOLS, _TILE_AXES = lanes(_WIDTH), lanes(_TILE), lanes(2 * _TILE)


def add_noise(symbols: Array, variance: Array, rng: np.random.Generator) -> Array:
    """Contiguous (frames, length) `symbols` plus circular noise of a variance for each frame.

    Each sample is the Box-Muller transform of one 64-bit draw: 40 bits for the radius and 24 for
    the angle. So the distribution holds down to tail probabilities of about 1e-12. The draws
    come from one SFC64 generator in each lane, which `rng` seeds afresh for every call.
    """
    seeds = rng.integers(0, 2**64, 4 * _WIDTH, np.uint64).view(np.int64)
    deviations = np.full(len(symbols), np.sqrt(variance), np.float32)
    noisy = np.empty_like(symbols)
    _add_noise(symbols.view(np.float32), seeds, deviations, noisy.view(np.float32))
    return noisy


@inlined
def _draw(state: tuple[Vector, ...]) -> tuple[Vector, tuple[Vector, ...]]:
    """One step of Doty-Humphrey's SFC64, as in numpy.random.SFC64."""
    a, b, c, counter = state
    draws = a + b + counter
    shifted, rotated = (b >> 11) & (2**53 - 1), (c << 24) | ((c >> 40) & (2**24 - 1))
    return draws, (b ^ shifted, c + (c << 3), rotated + draws, counter + 1)


@inlined
def _gaussian_pairs(draws: Vector, deviation: float) -> Vector:
    high = convert(convert(draws >> 40, np.int32) & 0xFFFFFF, np.float32)
    low = convert(convert(draws >> 24, np.int32) & 0xFFFF, np.float32)
    uniform = high * 2.0**-24 + (low + 0.5) * 2.0**-40
    radius = square_root(maximum(0 - log(uniform), 0)) * deviation
    cosine, sine = unit_circle(convert(draws, np.int32) & 0xFFFFFF)
    return interleave(radius * cosine, radius * sine)


@kernel
def _add_noise(axes: Array, seeds: Array, deviations: Array, noisy: Array) -> None:
    length, draws = axes.shape[1], stack_memory(seeds, _TILE)
    store(draws, 0, splat(np.int64(0), _TILE_SYMBOLS))
    state: tuple[Vector, ...] = (
        load(seeds, 0, _SYMBOLS),
        load(seeds, _WIDTH, _SYMBOLS),
        load(seeds, 2 * _WIDTH, _SYMBOLS),
        load(seeds, 3 * _WIDTH, _SYMBOLS),
    )
    for frame in range(len(axes)):
        end = (frame + 1) * length
        for at in range(frame * length, end, 2 * _TILE):
            for start in range(0, min(_TILE, (end - at) // 2), _WIDTH):
                vector, state = _draw(state)
                store(draws, start, vector)
            noise = _gaussian_pairs(load(draws, 0, _TILE_SYMBOLS), deviations[frame])
            # What spills into the next frame is overwritten.
            store_inside(noisy, at, load_inside(axes, at, _TILE_AXES) + noise)
