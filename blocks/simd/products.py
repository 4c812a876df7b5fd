"""Matrix products, summed in a fixed order.

BLAS would start threads beside the simulation's own, and its sums may depend on how many it has.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel
from .memory import copy, load, pointer, store
from .shuffles import splat
from .tails import load_inside, store_inside
from .vector import lanes

_WIDTH = 32
_LANES = lanes(_WIDTH)


def batch_product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[np.complex64]:
    """`left @ right` in complex64, for (batch, rows, inner) and (batch or 1, inner, columns).

    >>> batch_product(np.array([[[1, 2j]]]), np.array([[[3], [1j]]])).tolist()
    [[[(1+0j)]]]
    """
    batch, inner, columns = right.shape
    if left.shape[2] != inner or batch not in (1, len(left)):
        raise ValueError(f"cannot multiply the shapes {left.shape} and {right.shape}")
    # As real numbers, each entry on the left weighs a row on the right, and that row times j.
    rows = np.zeros((batch, inner, 2, columns + -columns % (_WIDTH // 2)), np.complex64)
    rows[:, :, 0, :columns] = right
    np.multiply(rows[:, :, 0], 1j, out=rows[:, :, 1])
    product = np.empty((*left.shape[:2], columns), np.complex64)
    factors = np.array(left, np.complex64, order="C")
    _multiply(factors.view(np.float32), rows.view(np.float32), product.view(np.float32))
    return product


def mix_rows(matrix: NDArray[Any], values: NDArray[Any]) -> NDArray[np.complex64]:
    """`matrix @ values` in complex64, for a small real `matrix` and (..., inner, columns).

    >>> mix_rows(np.array([[1, 2]]), np.array([[3], [1j]])).tolist()
    [[(3+2j)]]
    """
    *batch, inner, columns = values.shape
    if matrix.shape[1] != inner:
        raise ValueError(f"cannot multiply the shapes {matrix.shape} and {values.shape}")
    axes = np.array(values, np.complex64, order="C").view(np.float32)
    mixed = np.empty((*batch, len(matrix), columns), np.complex64)
    _mix(
        np.array(matrix, np.float32, order="C"),
        axes.ravel(),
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
                total += load_inside(values, first + term * length + at, _LANES) * weights[term]
            store_inside(mixed, row * length + at, total)


@kernel
def _multiply(left: NDArray[Any], right: NDArray[Any], product: NDArray[Any]) -> None:
    inner, length, stride = left.shape[2], product.shape[2], right.shape[3]
    tail = np.empty(_WIDTH, np.float32)
    for item in range(len(left)):
        matrix = pointer(right, item % len(right) * inner * stride)
        for at in range(0, length, _WIDTH):
            for row in range(item * left.shape[1], (item + 1) * left.shape[1]):
                weights = pointer(left, row * inner)
                from_real = from_imaginary = splat(np.float32(0), _LANES)
                for term in range(0, inner, 2):
                    from_real += load(matrix, term * stride + at, _LANES) * weights[term]
                    from_imaginary += (
                        load(matrix, (term + 1) * stride + at, _LANES) * weights[term + 1]
                    )
                if at + _WIDTH <= length:
                    store(product, row * length + at, from_real + from_imaginary)
                else:
                    store(tail, 0, from_real + from_imaginary)
                    copy(product, row * length + at, tail, 0, length - at)
