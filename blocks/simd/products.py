"""Matrix products, summed in a fixed order.

BLAS would start threads beside the simulation's own, and its sums may depend on how many it has.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic import convert, multiply_add
from .jit import inlined, kernel
from .memory import load, pointer
from .shuffles import lane_numbers, splat, swapped_pairs
from .tails import load_inside, store_inside, store_up_to
from .vector import REGISTER_BYTES, Vector, lanes

_WIDTH = 32
_SUM_WIDTH = REGISTER_BYTES // 2  # two registers, so that four sums hide the latency of each
_LANES, _SUM_LANES = lanes(_WIDTH), lanes(_SUM_WIDTH)


def batch_product(
    left: NDArray[Any], right: NDArray[Any], spans: NDArray[Any] | None = None
) -> NDArray[np.complex64]:
    """`left @ right` in complex64, for (batch, rows, inner) and (batch or 1, inner, columns).

    `spans`, of shape (batch, 2), limits each item's sums to its own start and end among `inner`.

    >>> batch_product(np.array([[[1, 2j]]]), np.array([[[3], [1j]]])).tolist()
    [[[(1+0j)]]]
    """
    batch, inner, columns = right.shape
    if left.shape[2] != inner or batch not in (1, len(left)):
        raise ValueError(f"cannot multiply the shapes {left.shape} and {right.shape}")
    limits = np.empty((len(left), 2), np.int64)
    limits[:] = (0, inner) if spans is None else spans
    padded = np.zeros(right.size + _WIDTH, np.complex64)  # a row's last vector reads past its end
    padded[: right.size] = right.reshape(-1)
    product = np.empty((*left.shape[:2], columns), np.complex64)
    factors, step = np.array(left, np.complex64, order="C"), 2 * inner * columns * (batch > 1)
    _multiply(
        factors.view(np.float32), padded.view(np.float32), step, limits, product.view(np.float32)
    )
    return product


def mix_rows(matrix: NDArray[Any], values: NDArray[Any]) -> NDArray[np.complex64]:
    """`matrix @ values` in complex64, for a small real `matrix` and (..., inner, columns).

    >>> mix_rows(np.array([[1, 2]]), np.array([[3], [1j]])).tolist()
    [[(3+2j)]]
    """
    *batch, inner, columns = values.shape
    if matrix.shape[1] != inner:
        raise ValueError(f"cannot multiply the shapes {matrix.shape} and {values.shape}")
    iq = np.array(values, np.complex64, order="C").view(np.float32)
    mixed = np.empty((*batch, len(matrix), columns), np.complex64)
    _mix(
        np.array(matrix, np.float32, order="C"),
        iq.ravel(),
        2 * columns,
        mixed.view(np.float32).ravel(),
    )
    return mixed


@kernel
def _mix(matrix: NDArray[Any], values: NDArray[Any], length: int, mixed: NDArray[Any]) -> None:
    rows, inner = matrix.shape
    for row in range(len(mixed) // max(length, 1)):
        first, weights = row // rows * inner * length, pointer(matrix, row % rows * inner)
        for at in range(0, length, _WIDTH):  # what spills into the next row is overwritten
            total = splat(np.float32(0), _LANES)
            for term in range(inner):
                value = load_inside(values, first + term * length + at, _LANES)
                total = multiply_add(value, weights[term], total)
            store_inside(mixed, row * length + at, total)


@inlined
def _plus_j_times(first: Vector, second: Vector) -> Vector:
    """first + j * second, for complex numbers with I and Q interleaved."""
    signs = convert((lane_numbers(first) & 1) * 2 - 1, np.float32)
    return multiply_add(swapped_pairs(second), signs, first)


@kernel
def _multiply(
    left: NDArray[Any], right: NDArray[Any], step: int, spans: NDArray[Any], product: NDArray[Any]
) -> None:
    """Two rows at a time, so that each load serves four sums.

    `step` is the distance from one item's matrix in `right` to the next, or 0 if they share one.
    """
    (batch, rows, length), inner = product.shape, left.shape[2] // 2
    for item in range(batch):
        start, end = max(spans[item, 0], 0), min(spans[item, 1], inner)
        for at in range(0, length, _SUM_WIDTH):
            matrix = pointer(right, item * step + at)
            for row in range(item * rows, (item + 1) * rows, 2):
                partner = min(row + 1, (item + 1) * rows - 1)
                upper, lower = pointer(left, 2 * inner * row), pointer(left, 2 * inner * partner)
                a = b = c = d = splat(np.float32(0), _SUM_LANES)
                for term in range(start, end):
                    values = load(matrix, term * length, _SUM_LANES)
                    a = multiply_add(values, upper[2 * term], a)
                    b = multiply_add(values, upper[2 * term + 1], b)
                    c = multiply_add(values, lower[2 * term], c)
                    d = multiply_add(values, lower[2 * term + 1], d)
                store_up_to(product, row * length + at, _plus_j_times(a, b), length - at)
                store_up_to(product, partner * length + at, _plus_j_times(c, d), length - at)
