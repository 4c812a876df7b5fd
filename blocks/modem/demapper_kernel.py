"""The log-MAP and max-log demappers of bit-interleaved coded modulation, for any constellation.

For an equalised symbol y with the weight w = 1 / noise variance, a bit's LLR is

    ln Σ exp(-cost(x)) over the points x with a 0 there  -  the same over those with a 1

where cost(x) = w·|y - x|², plus |prior| for each other bit in which x's label goes against its
prior. Max-log keeps only the largest term of each sum. See Caire, Taricco and Biglieri,
"Bit-interleaved coded modulation" (1998).

Lanes hold different symbols, and each table has one vector for each label.
"""

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import magnitude, maximum, minimum, select
from ..simd.elementary import exp, log
from ..simd.jit import inlined, kernel
from ..simd.memory import load, pointer, store
from ..simd.shuffles import any_lane, splat
from ..simd.vector import Pointer, Vector, lanes
from .equaliser import LARGEST_AMPLITUDE

_WIDTH = 16
_LANES = lanes(_WIDTH)
_LARGEST_COST = 1e30
_SMALLEST_EXPONENT = -87.0
_UNDERFLOW_LLR = 70.0
"""Past this, the unlikely bit's terms are too small beside the best point's for float32."""


@inlined
def _row_with_zero(pair: int, bit: int) -> int:
    """The table offset of the `pair`-th label whose bit of value `bit` is 0."""
    return (pair + (pair & -bit)) * _WIDTH


@inlined
def _likelihood(distance: Vector, nearest: Vector, weight: Vector) -> Vector:
    return exp(maximum((nearest - distance) * weight, _SMALLEST_EXPONENT))


@inlined
def _bit_llr(
    distances: Pointer, terms: Pointer, count: int, bit: int, weight: Vector, exact: bool
) -> Vector:
    """The LLR of the label bit of value `bit`, from each point's distance and likelihood (`terms`).

    `terms` are relative to the best point of all. Where they underflow, each sum is made again
    relative to its own best point.
    """
    best_zero = best_one = splat(np.float32(np.inf), _LANES)
    sum_zero = sum_one = splat(np.float32(0), _LANES)
    for pair in range(count // 2):
        zero = _row_with_zero(pair, bit)
        best_zero = minimum(best_zero, load(distances, zero, _LANES))
        best_one = minimum(best_one, load(distances, zero + bit * _WIDTH, _LANES))
        sum_zero += load(terms, zero, _LANES)
        sum_one += load(terms, zero + bit * _WIDTH, _LANES)
    max_log = (best_one - best_zero) * weight
    if not exact:
        return max_log
    llr, underflows = log(sum_zero / sum_one), magnitude(max_log) > _UNDERFLOW_LLR
    if not any_lane(underflows):
        return llr
    sum_zero = sum_one = splat(np.float32(0), _LANES)
    for pair in range(count // 2):
        zero = _row_with_zero(pair, bit)
        sum_zero += _likelihood(load(distances, zero, _LANES), best_zero, weight)
        sum_one += _likelihood(load(distances, zero + bit * _WIDTH, _LANES), best_one, weight)
    return select(underflows, max_log + log(sum_zero / sum_one), llr)


@inlined
def _fill_distances(distances: Pointer, axes: Pointer, points: Array) -> None:
    """Each point's squared distance from the symbols in `axes`, less that of the nearest."""
    x = minimum(maximum(load(axes, 0, _LANES), -LARGEST_AMPLITUDE), LARGEST_AMPLITUDE)
    y = minimum(maximum(load(axes, _WIDTH, _LANES), -LARGEST_AMPLITUDE), LARGEST_AMPLITUDE)
    # Leave out |y - inside|², which all points share, so that far symbols keep their precision.
    inside_x, inside_y = minimum(maximum(x, -2), 2), minimum(maximum(y, -2), 2)
    nearest = splat(np.float32(np.inf), _LANES)
    for label in range(len(points)):
        dx, dy = inside_x - points[label].real, inside_y - points[label].imag
        distance = dx * (dx + 2 * (x - inside_x)) + dy * (dy + 2 * (y - inside_y))
        store(distances, label * _WIDTH, distance)
        nearest = minimum(nearest, distance)
    for at in range(0, len(points) * _WIDTH, _WIDTH):
        store(distances, at, load(distances, at, _LANES) - nearest)


@inlined
def _fill_prior_costs(costs: Pointer, priors: Pointer, bits: int) -> None:
    """For each label, the sum of the priors' magnitudes over the bits that go against them."""
    store(costs, 0, splat(np.float32(0), _LANES))
    for bit in range(bits):
        prior = load(priors, (bits - 1 - bit) * _WIDTH, _LANES)
        prior, filled = minimum(maximum(prior, -_LARGEST_COST), _LARGEST_COST), _WIDTH << bit
        for at in range(0, filled, _WIDTH):
            cost = load(costs, at, _LANES)
            store(costs, at, cost + maximum(0 - prior, 0))
            store(costs, filled + at, cost + maximum(prior, 0))


@inlined
def _add_other_priors(
    totals: Pointer, distances: Pointer, costs: Pointer, count: int, bit: int, weight: Vector
) -> Vector:
    """Fill `totals` with each label's cost without the prior of `bit`, and return the least.

    Of two labels that differ in that bit, the cheaper one owes it nothing. So no prior is ever
    subtracted, and a certain one does no harm.
    """
    least = splat(np.float32(np.inf), _LANES)
    for label in range(count):
        own, twin = load(costs, label * _WIDTH, _LANES), load(costs, (label ^ bit) * _WIDTH, _LANES)
        from_channel = minimum(load(distances, label * _WIDTH, _LANES) * weight, _LARGEST_COST)
        total = from_channel + minimum(own, twin)
        store(totals, label * _WIDTH, total)
        least = minimum(least, total)
    return least


@inlined
def _fill_terms(terms: Pointer, costs: Pointer, count: int, least: Vector, weight: Vector) -> None:
    for at in range(0, count * _WIDTH, _WIDTH):
        store(terms, at, _likelihood(load(costs, at, _LANES), least, weight))


@kernel
def demap_points(
    symbols: Array, weights: Array, points: Array, priors: Array, exact: bool, llrs: Array
) -> None:
    """Fill `llrs`, with a row for each of the flat `symbols`. `priors` is alike, or has no rows."""
    count, bits = len(points), llrs.shape[1]
    tables = np.ones((4, count * _WIDTH), np.float32)
    inputs = np.zeros((3 + bits, _WIDTH), np.float32)  # I, Q, the weight, and each bit's prior
    distances, terms = pointer(tables[0], 0), pointer(tables[1], 0)
    costs, totals = pointer(tables[2], 0), pointer(tables[3], 0)
    zero, one = splat(np.float32(0), _LANES), splat(np.float32(1), _LANES)
    for start in range(0, len(symbols), _WIDTH):
        used = min(_WIDTH, len(symbols) - start)
        for lane in range(used):
            inputs[0, lane] = symbols[start + lane].real
            inputs[1, lane] = symbols[start + lane].imag
            inputs[2, lane] = weights[start + lane]
            for bit in range(bits if len(priors) else 0):
                inputs[3 + bit, lane] = priors[start + lane, bit]
        weight = load(inputs, 2 * _WIDTH, _LANES)
        _fill_distances(distances, pointer(inputs, 0), points)
        if len(priors):
            _fill_prior_costs(costs, pointer(inputs, 3 * _WIDTH), bits)
        else:
            _fill_terms(terms, distances, count * exact, zero, weight)
        for bit in range(bits):
            value = count >> (bit + 1)
            if len(priors):
                least = _add_other_priors(totals, distances, costs, count, value, weight)
                _fill_terms(terms, totals, count * exact, least, one)
                llr = _bit_llr(totals, terms, count, value, one, exact)
            else:
                llr = _bit_llr(distances, terms, count, value, weight, exact)
            store(inputs, 0, llr)
            for lane in range(used):
                llrs[start + lane, bit] = inputs[0, lane]
    tables[0, 0] = 0  # a last use, or numba would free it while the pointers are live
