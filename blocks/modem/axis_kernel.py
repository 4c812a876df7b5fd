"""LLRs of NR's square constellations, axis by axis. Lanes hold the axes of different symbols.

In units of the smallest level, the levels are the odd numbers, and their Gray labels are mirror
images. So a bit is the sign of the amplitude, and folding the axis at zero leaves the same problem
with half the levels for the next bit. At the distance u from a fold and with the weight w, the
image of the level 2i + 1 is h^(2i + 1) times as likely as that level, where h = exp(-4wu). A bit
thus takes one exponential, whatever the number of levels.

Each level has a multiplier, for itself and all the images that were folded onto it. Every sum is
relative to its own largest term, so none underflows.
"""

from typing import NamedTuple

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import magnitude, maximum, minimum, select
from ..simd.elementary import exp, log
from ..simd.jit import inlined, kernel
from ..simd.memory import as_type, copy, copy_transposed, load, pointer, stack_memory, store
from ..simd.shuffles import interleave, lane_count, splat
from ..simd.tails import load_inside
from ..simd.vector import Lanes, Pointer, Vector, lanes
from .equaliser import LARGEST_AMPLITUDE

_WIDTH = 32
_LANES, _SYMBOLS = lanes(_WIDTH), lanes(_WIDTH // 2)
_MAX_BITS = 5
_BY_BIT = _MAX_BITS * _WIDTH
_MEMORY_SIZE = 6 * _BY_BIT + 2 ** (_MAX_BITS - 1) * _WIDTH
_NEGLIGIBLE, _NEGLIGIBLE_EXPONENT = 1e-18, -41.0  # a product of two is not yet a slow subnormal


class _Tables(NamedTuple):
    """A vector for each level in `multipliers`, and for each bit in the others."""

    multipliers: Pointer
    amplitudes: Pointer  # before the bit's fold
    first_images: Pointer  # h
    last_images: Pointer  # the power of h for the outermost level
    far_sums: Pointer  # the likelihood of the other value, over that of its best level
    llrs: Pointer


@inlined
def _row(table: Pointer, row: int) -> Vector:
    return load(table, row * _WIDTH, _LANES)


@inlined
def _times(first: Vector, second: Vector) -> Vector:
    return maximum(first * second, _NEGLIGIBLE)


@inlined
def _decay(cost: Vector) -> Vector:
    return exp(maximum(0 - cost, _NEGLIGIBLE_EXPONENT))


@inlined
def _max_log(tables: _Tables, bits: int, x: Vector, weight: Vector) -> Vector:
    """Fill `amplitudes`, and `llrs` with magnitudes. Returns how far `x` is past the last level."""
    # Measured from the edge of the constellation, far symbols keep their precision.
    amplitude = minimum(maximum(x, 1 - (1 << bits)), (1 << bits) - 1)
    beyond = magnitude(x - amplitude)
    for bit in range(bits):
        store(tables.amplitudes, bit * _WIDTH, amplitude)
        amplitude = (1 << (bits - 1 - bit)) - magnitude(amplitude)
    nearest = magnitude(amplitude)
    for bit in range(bits):
        across = magnitude(_row(tables.amplitudes, bit)) + 1
        gap = (across - nearest) * (across + nearest + 2 * beyond)
        store(tables.llrs, bit * _WIDTH, gap * weight)
    return beyond


@inlined
def _fold(tables: _Tables, bit: int, half: int, narrowing: Vector) -> None:
    """Add the `half` levels beyond the fold to their images, and sum their likelihoods."""
    is_positive, h = _row(tables.amplitudes, bit) > 0, _row(tables.first_images, bit)
    image, image_step, step = h, _times(h, h), h
    term, far_sum = splat(np.float32(1), _LANES), splat(np.float32(0), _LANES)
    for level in range(half):
        if level:
            image, step = _times(image, image_step), _times(step, narrowing)
            term = _times(term, step)
        near = far = splat(np.float32(1), _LANES)
        if bit:
            above = _row(tables.multipliers, half + level)
            below = _row(tables.multipliers, half - 1 - level)
            near, far = select(is_positive, above, below), select(is_positive, below, above)
        far_sum += far * term
        store(tables.multipliers, (half - 1 - level) * _WIDTH, near + far * image)
    store(tables.last_images, bit * _WIDTH, image)
    store(tables.far_sums, bit * _WIDTH, far_sum)


@inlined
def _make_exact(
    tables: _Tables, bits: int, beyond: Vector, weight: Vector, narrowing: Vector
) -> None:
    """Add to `llrs` what max-log leaves out.

    Each level further out is less likely by `narrowing` once more.
    """
    for bit in range(bits):
        distance = magnitude(_row(tables.amplitudes, bit)) + beyond
        store(tables.first_images, bit * _WIDTH, _decay(4 * weight * distance))
    for bit in range(bits):
        _fold(tables, bit, 1 << (bits - 1 - bit), narrowing)
    total = _row(tables.multipliers, 0)
    inner = outer = splat(np.float32(1), _LANES)  # the likelihoods of the near side's two ends
    for bit in range(bits - 1, -1, -1):
        far = _row(tables.far_sums, bit)
        near = total - far * _times(inner, _row(tables.first_images, bit))
        store(tables.llrs, bit * _WIDTH, _row(tables.llrs, bit) + log(near / far))
        is_positive = _row(tables.amplitudes, bit) > 0
        image = _times(outer, _row(tables.last_images, bit))
        inner, outer = select(is_positive, outer, image), select(is_positive, image, outer)


@kernel
def demap_axes(
    axes: Array, weights: Array, unit: float, axis_bits: Lanes, exact: bool, llrs: Array
) -> None:
    """Fill `llrs` from amplitudes `axes`, for a constellation whose smallest level is `unit`.

    `weights` has one value, or one for each symbol.
    """
    bits, memory = lane_count(axis_bits), stack_memory(llrs, _MEMORY_SIZE)
    tables = _Tables(
        pointer(memory, 6 * _BY_BIT),
        memory,
        pointer(memory, _BY_BIT),
        pointer(memory, 2 * _BY_BIT),
        pointer(memory, 3 * _BY_BIT),
        pointer(memory, 4 * _BY_BIT),
    )
    narrowing = splat(np.float32(0), _LANES)
    for start in range(0, axes.size, _WIDTH):
        x = minimum(
            maximum(load_inside(axes, start, _LANES), -LARGEST_AMPLITUDE), LARGEST_AMPLITUDE
        )
        by_symbol = load_inside(weights, start // 2, _SYMBOLS) * (unit * unit)
        weight = interleave(by_symbol, by_symbol)
        beyond = _max_log(tables, bits, x / unit, weight)
        if exact:
            if weights.size > 1 or not start:
                narrowing = _decay(8 * weight)
            _make_exact(tables, bits, beyond, weight, narrowing)
        for bit in range(bits):
            size = _row(tables.llrs, bit)
            store(
                tables.llrs, bit * _WIDTH, select(_row(tables.amplitudes, bit) > 0, size, 0 - size)
            )
        # A symbol's bits alternate between its two axes, so they move in pairs.
        used, spare = min(_WIDTH, axes.size - start), pointer(memory, 5 * _BY_BIT)
        target = pointer(llrs, start * bits) if used == _WIDTH else spare
        copy_transposed(
            as_type(target, np.int64), as_type(tables.llrs, np.int64), axis_bits, _SYMBOLS
        )
        if used < _WIDTH:
            copy(llrs, start * bits, spare, 0, used * bits)
