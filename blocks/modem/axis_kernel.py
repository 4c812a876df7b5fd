"""Log-MAP and max-log LLRs of NR's square QAM, as two Gray-labelled PAMs: the I and the Q axis.

The LLRs are those of demapper_kernel.py, with one exponential for each bit and not for each level.

In units of the smallest level, the levels are the odd numbers. An axis's first bit is the sign of
the amplitude, and the other bits are mirror images about zero. So folding the axis at zero, by
taking the magnitude, leaves the same problem with half the levels for the next bit.

Max-log needs only the distances to the nearest level, and to the nearest across each fold. The
exact LLR adds ln(near sum / far sum), of the likelihoods on the symbol's side of the fold and on
the other. With the weight w = 1 / noise variance and at the distance u from a fold, the mirror
image of the level 2i + 1 is h^(2i + 1) times as likely as that level, where h = exp(-4wu). Each
level keeps a multiplier, for itself and all the images that were folded onto it. Every sum is
relative to its own largest term, so none underflows.

Lanes hold the axes of different symbols. Each step is a loop over a tile of vectors, so that the
CPU need not wait for one result at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import magnitude, maximum, minimum, multiply_add, select
from ..simd.elementary import log_of_ratio, power_of_two
from ..simd.jit import inlined, kernel
from ..simd.memory import as_type, copy_transposed, load, pointer, stack_memory, store
from ..simd.shuffles import interleave, lane_count, splat
from ..simd.tails import load_inside, store_inside
from ..simd.vector import Lanes, Pointer, Vector, lanes
from .equaliser import LARGEST_AMPLITUDE

_WIDTH, _TILE = 32, 4 * 32
_LANES, _SYMBOLS = lanes(_WIDTH), lanes(_WIDTH // 2)
_MAX_BITS = 5
_MEMORY_SIZE = (3 + 5 * _MAX_BITS + 2 ** (_MAX_BITS - 1)) * _TILE
_SPARE_SIZE = _MAX_BITS * _WIDTH
_NEGLIGIBLE_EXPONENT = -60.0
_NEGLIGIBLE = 2**_NEGLIGIBLE_EXPONENT  # a product of two is not yet a slow subnormal


class _Tables(NamedTuple):
    """One vector's working values, with a row for each bit, unless noted otherwise."""

    weights: Pointer  # one row
    beyond: Pointer  # one row: how far the symbol is past the outermost level
    step_ratio: Pointer  # one row: exp(-8w), by which the ratio of adjacent likelihoods falls
    amplitudes: Pointer  # before the bit's fold
    first_images: Pointer  # h, and later the near sum
    last_images: Pointer  # the power of h for the outermost level
    far_sums: Pointer  # the likelihood of the bit's other value, over that of its best level
    llrs: Pointer
    multipliers: Pointer  # a row for each level


@inlined
def _tables(tile: Pointer, vector: int, bits: int) -> _Tables:
    """Those of a tile's `vector`, packed so that a tile of few `bits` takes little cache."""
    first = pointer(tile, vector * (3 + 5 * bits + (1 << bits - 1)) * _WIDTH)
    by_bit, size = pointer(first, 3 * _WIDTH), bits * _WIDTH
    return _Tables(
        first,
        pointer(first, _WIDTH),
        pointer(first, 2 * _WIDTH),
        by_bit,
        pointer(by_bit, size),
        pointer(by_bit, 2 * size),
        pointer(by_bit, 3 * size),
        pointer(by_bit, 4 * size),
        pointer(by_bit, 5 * size),
    )


@inlined
def _row(table: Pointer, row: int) -> Vector:
    return load(table, row * _WIDTH, _LANES)


@inlined
def _floored_product(first: Vector, second: Vector) -> Vector:
    return maximum(first * second, _NEGLIGIBLE)


@inlined
def _decay(weight: Vector, distance: Vector | float) -> Vector:
    """exp(-4 * weight * distance)."""
    return power_of_two(maximum(weight * (-4 / math.log(2)) * distance, _NEGLIGIBLE_EXPONENT))


@inlined
def _max_log(tables: _Tables, bits: int, x: Vector, weight: Vector) -> None:
    """Fill `weights`, `beyond` and `amplitudes`, and `llrs` with magnitudes."""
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
    store(tables.weights, 0, weight)
    store(tables.beyond, 0, beyond)


@inlined
def _fold(tables: _Tables, bit: int, half: int) -> None:
    """Add the `half` levels beyond the fold to their images, and sum their likelihoods."""
    is_positive, h = _row(tables.amplitudes, bit) > 0, _row(tables.first_images, bit)
    image, image_step, step = h, _floored_product(h, h), h
    term, far_sum = splat(np.float32(1), _LANES), splat(np.float32(0), _LANES)
    for level in range(half):
        if level:
            image = _floored_product(image, image_step)
            step = _floored_product(step, _row(tables.step_ratio, 0))
            term = _floored_product(term, step)
        near = far = splat(np.float32(1), _LANES)
        if bit:
            above = _row(tables.multipliers, half + level)
            below = _row(tables.multipliers, half - 1 - level)
            near, far = select(is_positive, above, below), select(is_positive, below, above)
        far_sum = multiply_add(far, term, far_sum) if level else far
        store(tables.multipliers, (half - 1 - level) * _WIDTH, multiply_add(far, image, near))
    store(tables.last_images, bit * _WIDTH, image)
    store(tables.far_sums, bit * _WIDTH, far_sum)


@inlined
def _find_images(tables: _Tables, bits: int) -> None:
    """Fill `first_images` with each bit's h."""
    weight = _row(tables.weights, 0)
    for bit in range(bits):
        distance = magnitude(_row(tables.amplitudes, bit)) + _row(tables.beyond, 0)
        store(tables.first_images, bit * _WIDTH, _decay(weight, distance))


@inlined
def _find_near_sums(tables: _Tables, bits: int) -> None:
    """Replace `first_images` with the likelihood of each bit's own value."""
    total = _row(tables.multipliers, 0)
    inner = outer = splat(np.float32(1), _LANES)  # the likelihoods of the near side's two ends
    for bit in range(bits - 1, -1, -1):
        far = _row(tables.far_sums, bit) * _floored_product(inner, _row(tables.first_images, bit))
        store(tables.first_images, bit * _WIDTH, total - far)
        is_positive = _row(tables.amplitudes, bit) > 0
        image = _floored_product(outer, _row(tables.last_images, bit))
        inner, outer = select(is_positive, outer, image), select(is_positive, image, outer)


@inlined
def _make_exact(tile: Pointer, vectors: int, bits: int) -> None:
    """Add to `llrs` what max-log leaves out."""
    for vector in range(vectors):
        _find_images(_tables(tile, vector, bits), bits)
    for bit in range(bits):
        for vector in range(vectors):
            _fold(_tables(tile, vector, bits), bit, 1 << (bits - 1 - bit))
    for vector in range(vectors):
        _find_near_sums(_tables(tile, vector, bits), bits)
    for vector in range(vectors):
        tables = _tables(tile, vector, bits)
        for bit in range(bits):
            extra = log_of_ratio(_row(tables.first_images, bit), _row(tables.far_sums, bit))
            store(tables.llrs, bit * _WIDTH, _row(tables.llrs, bit) + extra)


@inlined
def _write(tables: _Tables, axis_bits: Lanes, llrs: Array, start: int) -> None:
    """Give the LLRs their signs, and put them in `llrs` from its element `start` on."""
    bits, spare = lane_count(axis_bits), stack_memory(llrs, _SPARE_SIZE)
    signed = tables.far_sums  # a choice that is made in place becomes a slow masked store
    for bit in range(bits):
        size = _row(tables.llrs, bit)
        store(signed, bit * _WIDTH, select(_row(tables.amplitudes, bit) > 0, size, 0 - size))
    # A symbol's bits alternate between its two axes, so they move in pairs.
    copy_transposed(as_type(spare, np.int64), as_type(signed, np.int64), axis_bits, _SYMBOLS)
    for row in range(bits):
        store_inside(llrs, start + row * _WIDTH, _row(spare, row))


@kernel
def demap_axes(
    axes: Array, weights: Array, unit: float, axis_bits: Lanes, exact: bool, llrs: Array
) -> None:
    """Fill `llrs` from `axes`, the equalised symbols with I and Q interleaved.

    `unit` is the constellation's smallest level. `weights` has one value, or one for each symbol.
    """
    bits, tile = lane_count(axis_bits), stack_memory(llrs, _MEMORY_SIZE)
    for start in range(0, axes.size, _TILE):
        vectors = -(-min(_TILE, axes.size - start) // _WIDTH)
        for vector in range(vectors):
            tables, at = _tables(tile, vector, bits), start + vector * _WIDTH
            x = minimum(
                maximum(load_inside(axes, at, _LANES), -LARGEST_AMPLITUDE), LARGEST_AMPLITUDE
            )
            weight = load_inside(weights, at // 2, _SYMBOLS) * (unit * unit)
            _max_log(tables, bits, x * (1 / unit), interleave(weight, weight))
        # A shared weight gives every tile the same ratio.
        for vector in range(vectors if exact and (weights.size > 1 or not start) else 0):
            tables = _tables(tile, vector, bits)
            store(tables.step_ratio, 0, _decay(_row(tables.weights, 0), 2.0))
        if exact:
            _make_exact(tile, vectors, bits)
        for vector in range(vectors):
            _write(_tables(tile, vector, bits), axis_bits, llrs, (start + vector * _WIDTH) * bits)
