"""Divides symbols by the channel's gain, and gives each a weight: its inverse noise variance."""

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import convert, maximum, minimum, select
from ..simd.jit import kernel
from ..simd.shuffles import even_lanes, interleave, odd_lanes
from ..simd.tails import load_inside, store_inside
from ..simd.vector import lanes

LARGEST_WEIGHT = 1e30
LARGEST_AMPLITUDE = 1e15
_WIDTH = 8
_SYMBOLS, _AXES = lanes(_WIDTH), lanes(2 * _WIDTH)


def equalise(symbols: Array, gain: Array | None, noise_var: Array) -> tuple[Array, Array]:
    """`symbols` over their `gain`, and their weights. Both tags and the weights are columns."""
    if gain is None:
        weights = 1 / np.maximum(noise_var, 1 / LARGEST_WEIGHT, dtype=np.float64)
        return symbols, np.ascontiguousarray(weights, np.float32)
    equalised, weights = np.empty_like(symbols), np.empty(symbols.shape, np.float32)
    gains = spread(gain, symbols.shape, np.complex64).view(np.float32)
    precision = np.float32 if noise_var.dtype == np.float32 else np.float64
    variances = spread(noise_var, (1, 1) if noise_var.size == 1 else symbols.shape, precision)
    _equalise(symbols.view(np.float32), gains, variances, equalised.view(np.float32), weights)
    return equalised, weights


def spread(column: Array, shape: tuple[int, ...], dtype: type) -> Array:
    """`column` in the whole `shape`. It is read-only, so that one kernel serves all calls."""
    full = column if column.shape == shape else np.broadcast_to(column, shape)
    values: Array = np.ascontiguousarray(full, dtype).view()
    values.flags.writeable = False
    return values


@kernel
def _equalise(axes: Array, gains: Array, variances: Array, result: Array, weights: Array) -> None:
    for at in range(0, weights.size, _WIDTH):
        # In float32, a deep fade would overflow.
        symbol = convert(load_inside(axes, 2 * at, _AXES), np.float64)
        gain = convert(load_inside(gains, 2 * at, _AXES), np.float64)
        x, y, a, b = even_lanes(symbol), odd_lanes(symbol), even_lanes(gain), odd_lanes(gain)
        power = a * a + b * b
        inverse = select(power > 0, 1 / power, 0)
        quotient = interleave((x * a + y * b) * inverse, (y * a - x * b) * inverse)
        limited = minimum(maximum(quotient, -LARGEST_AMPLITUDE), LARGEST_AMPLITUDE)
        store_inside(result, 2 * at, convert(limited, np.float32))
        variance = convert(load_inside(variances, at, _SYMBOLS), np.float64)
        weight = minimum(1 / maximum(variance, 1 / LARGEST_WEIGHT) * power, LARGEST_WEIGHT)
        store_inside(weights, at, convert(weight, np.float32))
