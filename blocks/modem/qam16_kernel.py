"""Exact (log-MAP) LLRs of NR's 16-QAM, in a closed form that takes half the work of axis_kernel.py.

Each of the I and Q axes has the levels ±1 and ±3, in units of the smallest. Let u be the magnitude
of the amplitude and w = 1 / noise variance, in those units. Let p = exp(-4wu), and let
t = 4w(u - 2) be the log-likelihood ratio of level 3 against level 1. Then the LLRs are

    sign bit:   4wu + ln((1 + e^t) / (1 + p² e^t)), with the sign of the amplitude
    level bit:  -t - ln(1 - p + p²)
"""

import math

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import magnitude, maximum, minimum, multiply_add, reinterpret, select
from ..simd.elementary import fine_log, log_of_ratio, power_of_two
from ..simd.jit import inlined, kernel
from ..simd.memory import load, stack_memory, store
from ..simd.shuffles import interleave
from ..simd.tails import load_inside, store_inside
from ..simd.vector import Vector, lanes
from .equaliser import LARGEST_AMPLITUDE

_WIDTH, _TILE = 16, 256
_LANES, _SYMBOLS = lanes(_WIDTH), lanes(_WIDTH // 2)
_NEGLIGIBLE_EXPONENT = -40.0  # a product of three is not yet a slow subnormal


@inlined
def _decay(exponent: Vector) -> Vector:
    """exp(-exponent)."""
    return power_of_two(maximum(exponent * (-1 / math.log(2)), _NEGLIGIBLE_EXPONENT))


@kernel
def demap_16qam(axes: Array, weights: Array, unit: float, llrs: Array) -> None:
    """As `demap_axes`. Each step is a loop over a tile, so that no result is waited for."""
    xs, ts = stack_memory(llrs, _TILE), stack_memory(llrs, _TILE)
    ps, qs = stack_memory(llrs, _TILE), stack_memory(llrs, _TILE)
    for start in range(0, axes.size, _TILE):
        count = min(_TILE, axes.size - start)
        for at in range(0, count, _WIDTH):
            x = load_inside(axes, start + at, _LANES)
            x = minimum(maximum(x, -LARGEST_AMPLITUDE), LARGEST_AMPLITUDE) * (1 / unit)
            weight = load_inside(weights, (start + at) // 2, _SYMBOLS) * (4 * unit * unit)
            weight = interleave(weight, weight)
            store(xs, at, x * weight)
            store(ts, at, (magnitude(x) - 2) * weight)
        for at in range(0, count, _WIDTH):
            store(ps, at, _decay(magnitude(load(xs, at, _LANES))))
            store(qs, at, _decay(magnitude(load(ts, at, _LANES))))
        for at in range(0, count, _WIDTH):
            x, t = load(xs, at, _LANES), load(ts, at, _LANES)
            p, q = load(ps, at, _LANES), load(qs, at, _LANES)
            # q is e^t or its inverse, whichever is at most 1.
            above, below = select(t > 0, q, 1), select(t > 0, 1, q)
            rest = log_of_ratio(multiply_add(above, q, above), multiply_add(p * p, below, above))
            size = magnitude(x) + maximum(t, 0) + rest
            store(qs, at, select(x > 0, size, 0 - size))
        for at in range(0, count, _WIDTH):
            p = load(ps, at, _LANES)
            dip = p - p * p
            level = fine_log(dip / (2 - dip)) - load(ts, at, _LANES)
            # A symbol's bits alternate between its two axes, so they move in pairs.
            pairs = interleave(
                reinterpret(load(qs, at, _LANES), np.int64), reinterpret(level, np.int64)
            )
            store_inside(llrs, 2 * (start + at), reinterpret(pairs, np.float32))
