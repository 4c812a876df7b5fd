"""One-tap zero-forcing equalisation, the first step of every demapper.

A symbol y with the gain h becomes y / h. Its weight, |h|² / N0, is the inverse of the noise
variance that it then has. A gain of 0 gives the symbol 0 and the weight 0.
"""

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import convert, magnitude, maximum, minimum, select
from ..simd.jit import inlined, kernel
from ..simd.shuffles import even_lanes, interleave, lane_bits, odd_lanes
from ..simd.tails import load_inside, store_inside
from ..simd.vector import Vector, lanes

LARGEST_WEIGHT = 1e30
LARGEST_AMPLITUDE = 1e15
_USUAL_POWER = 1e20  # of a gain; beyond it or its inverse, float32 would lose digits
_WIDTH = 16
_SYMBOLS, _IQ = lanes(_WIDTH), lanes(2 * _WIDTH)


def equalise(symbols: Array, gain: Array | None, noise_var: Array) -> tuple[Array, Array]:
    """(frames, length) `symbols` over their `gain`, and their weights.

    `gain`, `noise_var` and the weights are 2-D, and broadcast against the symbols.
    """
    if gain is None and noise_var.size == 1:
        weight = 1 / max(noise_var.item(), 1 / LARGEST_WEIGHT)
        return symbols, np.array(weight, np.float32, ndmin=2)
    if gain is None:
        weights = 1 / np.maximum(noise_var, 1 / LARGEST_WEIGHT, dtype=np.float64)
        return symbols, np.ascontiguousarray(weights, np.float32)
    equalised, weights = np.empty_like(symbols), np.empty(symbols.shape, np.float32)
    gains = kernel_input(gain, symbols.shape, np.complex64).view(np.float32)
    precision = np.float32 if noise_var.dtype == np.float32 else np.float64
    variances = kernel_input(noise_var, (1, 1) if noise_var.size == 1 else symbols.shape, precision)
    _equalise(symbols.view(np.float32), gains, variances, equalised.view(np.float32), weights)
    return equalised, weights


def kernel_input(column: Array, shape: tuple[int, ...], dtype: type) -> Array:
    """`column` as a contiguous array of `shape`.

    It is always read-only, since numba compiles a kernel again for a writable array.
    """
    full = column if column.shape == shape else np.broadcast_to(column, shape)
    values: Array = np.ascontiguousarray(full, dtype).view()
    values.flags.writeable = False
    return values


@inlined
def _divided(symbol: Vector, gain: Vector, variance: Vector) -> tuple[Vector, Vector, Vector]:
    """symbol / gain, with I and Q interleaved as in both; the weights; and |gain|²."""
    x, y, a, b = even_lanes(symbol), odd_lanes(symbol), even_lanes(gain), odd_lanes(gain)
    power = a * a + b * b
    inverse = select(power > 0, 1 / power, 0)
    quotient = interleave((x * a + y * b) * inverse, (y * a - x * b) * inverse)
    return quotient, minimum(power / maximum(variance, 1 / LARGEST_WEIGHT), LARGEST_WEIGHT), power


@kernel
def _equalise(iq: Array, gains: Array, variances: Array, result: Array, weights: Array) -> None:
    """Works in float32, and redoes in float64 the symbols that are out of its range."""
    for at in range(0, weights.size, _WIDTH):
        symbol, gain = load_inside(iq, 2 * at, _IQ), load_inside(gains, 2 * at, _IQ)
        variance = load_inside(variances, at, _SYMBOLS)
        quotient, weight, power = _divided(symbol, gain, convert(variance, np.float32))
        size = magnitude(even_lanes(quotient)) + magnitude(odd_lanes(quotient))
        fits = select((power > 1 / _USUAL_POWER) & (power < _USUAL_POWER), size, np.inf)
        if lane_bits(fits < LARGEST_AMPLITUDE) != 2**_WIDTH - 1:  # as in a very deep fade
            wide = convert(symbol, np.float64), convert(gain, np.float64)
            exact, exact_weight, _ = _divided(wide[0], wide[1], convert(variance, np.float64))
            limited = minimum(maximum(exact, -LARGEST_AMPLITUDE), LARGEST_AMPLITUDE)
            keep = interleave(fits, fits) < LARGEST_AMPLITUDE
            quotient = select(keep, quotient, convert(limited, np.float32))
            weight = select(fits < LARGEST_AMPLITUDE, weight, convert(exact_weight, np.float32))
        store_inside(result, 2 * at, quotient)
        store_inside(weights, at, weight)
