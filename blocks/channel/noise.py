"""Complex Gaussian noise, several times faster than Generator.standard_normal.

It is the Box-Muller transform: for uniform u and v, a sample is √(-variance · ln u) · exp(2πj · v).
Each step of that waits for the one before. So each is a loop of its own over a tile of symbols, in
which the CPU can work on many symbols at once.
"""

import math

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import convert, maximum, square_root
from ..simd.elementary import (
    beyond_quarter_turns,
    fine_log,
    short_arc,
    split_for_log,
    with_quarter_turns,
)
from ..simd.jit import inlined, kernel
from ..simd.memory import as_type, load, pointer, stack_memory, store
from ..simd.shuffles import even_lanes, interleave, lane_count, odd_lanes, splat
from ..simd.tails import load_inside, store_inside
from ..simd.vector import Pointer, lanes

_GENERATORS = 16
_TILE = 16 * _GENERATORS
_WIDTH = 32
_HALF_THE_GENERATORS, _SYMBOLS, _IQ = lanes(_GENERATORS // 2), lanes(_WIDTH), lanes(2 * _WIDTH)
_WHOLE_WORD_SOURCES = (np.random.SFC64, np.random.PCG64)


def random_words(rng: np.random.Generator, count: int) -> Array:
    """`rng.integers(0, 2**64, count, np.uint64)`, without its fixed cost where that is possible."""
    if type(rng) is np.random.Generator and type(rng.bit_generator) in _WHOLE_WORD_SOURCES:
        return rng.bit_generator.random_raw(count)
    return rng.integers(0, 2**64, count, np.uint64)


def add_noise(symbols: Array, variance: Array | float, rng: np.random.Generator) -> Array:
    """Contiguous (frames, length) `symbols` plus circular noise of a variance for each frame.

    Each sample is the Box-Muller transform of one 64-bit draw: 40 bits for the radius and 24 for
    the angle. So the distribution holds down to tail probabilities of about 1e-12. The draws
    come from one SFC64 generator in each lane, which `rng` seeds afresh for every call.
    """
    seeds = random_words(rng, 4 * _GENERATORS).view(np.int64)
    deviations, noisy = np.empty(len(symbols), np.float32), np.empty_like(symbols)
    deviations[:] = math.sqrt(variance) if isinstance(variance, float) else np.sqrt(variance)
    _add_noise(symbols.view(np.float32), seeds, deviations, noisy.view(np.float32))
    return noisy


def keyed_noise(keys: Array, indices: Array, length: int, variance: float) -> Array:
    """(frames, length) circular noise that depends only on each frame's key and index.

    A frame's 64-bit key names an endless list of independent sequences, and its index picks one.
    A greater `length` gives more of the same sequence.
    """
    noise = np.zeros((len(keys), length), np.complex64)
    deviation = np.array([math.sqrt(variance)], np.float32)
    keys, indices = np.array(keys, np.uint64), np.full(len(keys), indices, np.uint64)
    _add_keyed_noise(keys, indices, deviation, noise.view(np.float32))
    return noise


@inlined
def _draw(state: Pointer, count: int, draws: Pointer) -> None:
    """At least `count` draws from Doty-Humphrey's SFC64, as in numpy.random.SFC64.

    The generators take turns in `draws`. AVX2 has registers for half of them at a time.
    """
    half = _HALF_THE_GENERATORS
    for first in range(0, _GENERATORS, lane_count(half)):
        own = pointer(state, first)
        a, b = load(own, 0, half), load(own, _GENERATORS, half)
        c, counter = load(own, 2 * _GENERATORS, half), load(own, 3 * _GENERATORS, half)
        for at in range(0, count, _GENERATORS):
            drawn = a + b + counter
            store(draws, first + at, drawn)
            shifted, rotated = (b >> 11) & (2**53 - 1), (c << 24) | ((c >> 40) & (2**24 - 1))
            a, b, c, counter = b ^ shifted, c + (c << 3), rotated + drawn, counter + 1
        for word, value in enumerate((a, b, c, counter)):
            store(own, word * _GENERATORS, value)


@inlined
def _split(draws: Pointer, count: int, uniforms: Pointer, steps: Pointer) -> None:
    """Each draw's top 40 bits as a number between 0 and 1, and its other 24 as an angle."""
    for at in range(0, count, _WIDTH):
        halves = load(as_type(draws, np.int32), 2 * at, _IQ)
        upper, lower = odd_lanes(halves), even_lanes(halves)
        high = convert((upper >> 8) & 0xFFFFFF, np.float32)
        low = convert(((upper & 0xFF) << 8) | ((lower >> 24) & 0xFF), np.float32)
        store(uniforms, at, high * 2.0**-24 + (low + 0.5) * 2.0**-40)
        store(steps, at, lower & 0xFFFFFF)


@inlined
def _to_radii(values: Pointer, count: int, deviation: float, spare: Pointer) -> None:
    """Turn each of the uniform `values` into deviation * sqrt(-ln value)."""
    for at in range(0, count, _WIDTH):
        coarse, rest = split_for_log(load(values, at, _SYMBOLS))
        store(values, at, coarse)
        store(spare, at, rest)
    for at in range(0, count, _WIDTH):
        store(values, at, load(values, at, _SYMBOLS) + fine_log(load(spare, at, _SYMBOLS)))
    for at in range(0, count, _WIDTH):
        store(values, at, square_root(maximum(0 - load(values, at, _SYMBOLS), 0)) * deviation)


@inlined
def _to_points(radii: Pointer, steps: Pointer, count: int, heights: Pointer) -> None:
    """Polar to Cartesian: x replaces `radii`, and y goes to `heights`.

    Only each angle's offset from the nearest axis is applied. `with_quarter_turns` adds the rest.
    """
    for at in range(0, count, _WIDTH):
        store(heights, at, beyond_quarter_turns(load(steps, at, _SYMBOLS)))
    for at in range(0, count, _WIDTH):
        radius, (cosine, sine) = load(radii, at, _SYMBOLS), short_arc(load(heights, at, _SYMBOLS))
        store(radii, at, radius * cosine)
        store(heights, at, radius * sine)


@kernel
def _add_noise(iq: Array, state: Array, deviations: Array, noisy: Array) -> None:
    """`iq` and `noisy` have I and Q interleaved. `state` seeds the generators."""
    length, draws = iq.shape[1] // 2, stack_memory(state, _TILE)
    xs, ys = stack_memory(iq, _TILE), stack_memory(iq, _TILE)
    steps = as_type(stack_memory(iq, _TILE), np.int32)
    for at in range(0, _TILE, _WIDTH):
        store(draws, at, splat(np.int64(0), _SYMBOLS))
    for frame in range(len(iq)):
        end = (frame + 1) * length
        for start in range(frame * length, end, _TILE):
            count = min(_TILE, end - start)
            _draw(pointer(state, 0), count, draws)
            _split(draws, count, xs, steps)
            _to_radii(xs, count, deviations[frame], ys)
            _to_points(xs, steps, count, ys)
            for at in range(0, count, _WIDTH):  # what spills into the next frame is overwritten
                x, y = load(xs, at, _SYMBOLS), load(ys, at, _SYMBOLS)
                x, y = with_quarter_turns(x, y, load(steps, at, _SYMBOLS))
                place = 2 * (start + at)
                store_inside(noisy, place, load_inside(iq, place, _IQ) + interleave(x, y))


@inlined
def _mixed(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _add_keyed_noise(keys: Array, indices: Array, deviation: Array, iq: Array) -> None:
    """Each frame's generators are seeded by SplitMix64, whose n-th word needs no earlier one."""
    state = np.empty(4 * _GENERATORS, np.uint64)
    for frame in range(len(iq)):
        start, first = _mixed(keys[frame]), indices[frame] * np.uint64(len(state))
        for word in range(len(state)):
            state[word] = _mixed(start + (first + np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15))
        row = iq[frame : frame + 1]
        _add_noise(row, state.view(np.int64), deviation, row)


def random_bits(rng: np.random.Generator, frames: int, k: int) -> Array:
    """Uniform payloads of shape (frames, k)."""
    words = random_words(rng, -(-frames * k // 64))
    return np.unpackbits(words.view(np.uint8), count=frames * k).reshape(frames, k)
