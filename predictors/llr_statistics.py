"""A few statistics of each frame's LLRs, in one pass over them.

The kernel approximates `bit_information` by a parabola on each of 16 pieces of |LLR|. One vector
holds a coefficient of all pieces, so a permutation looks it up for 16 LLRs at once.
"""

import functools

import numpy as np

from ..blocks.core.ports import Array
from ..blocks.simd.arithmetic import convert, magnitude, minimum
from ..blocks.simd.jit import inlined, kernel
from ..blocks.simd.memory import copy, load, pointer, store
from ..blocks.simd.shuffles import any_lane, permute, splat
from ..blocks.simd.vector import Pointer, Vector, lanes

_WIDTH = 16
_LANES = lanes(_WIDTH)
_PIECE = 0.75  # a piece's width in |LLR|. The last piece is the constant 1.
_RUN = 128 * _WIDTH  # LLRs that are added up in float32 before the sums move to float64
LARGEST_LLR = 30.0
_STATISTICS = 3


def bit_information(llrs: Array) -> Array:
    """The information in bits that an exact LLR L gives on its bit: 1 - H(1 / (1 + exp |L|)).

    H is the binary entropy. The mean over many LLRs is their mutual information with the bits.

    >>> bit_information(np.array([0, -np.log(9), np.inf])).round(3).tolist()
    [0.0, 0.531, 1.0]
    """
    size = np.minimum(np.abs(llrs), 100, dtype=np.float64)
    odds = np.exp(-size)
    information: Array = 1 - (np.log1p(odds) + size * odds / (1 + odds)) / np.log(2)
    return information


def llr_statistics(llrs: Array) -> Array:
    """Per frame, the means of `bit_information` (to within 0.003), of |LLR| and of LLR².

    `llrs` is a contiguous float32 batch. Magnitudes saturate at LARGEST_LLR.

    >>> llr_statistics(np.array([[0, np.inf]], np.float32)).tolist()
    [[0.5, 15.0, 450.0]]
    """
    sums = np.zeros((len(llrs), _STATISTICS, _WIDTH))
    _add_up(llrs, _parabolas(), sums)
    means: Array = sums @ np.full(_WIDTH, 1 / max(llrs.shape[1], 1))
    return means


@functools.cache
def _parabolas() -> Array:
    """Coefficients, highest first, of a parabola through three points of each piece."""
    points = _PIECE * (np.arange(_WIDTH - 1)[:, None] + [0, 0.5, 1])
    points[0] /= [1, 1e3, 1.25]  # flat at 0, as weak LLRs need relative accuracy
    pieces = [np.polyfit(x, bit_information(x), 2) for x in points]
    pieces[0][1:] = 0
    return np.ascontiguousarray(np.transpose([*pieces, [0, 0, 1]]), np.float32)


@inlined
def _information(size: Vector, parabolas: Pointer) -> Vector:
    piece = convert(minimum(size * (1 / _PIECE), _WIDTH - 1), np.int32)
    square = permute(load(parabolas, 0, _LANES), piece)
    slope = permute(load(parabolas, _WIDTH, _LANES), piece)
    return (square * size + slope) * size + permute(load(parabolas, 2 * _WIDTH, _LANES), piece)


@inlined
def _add_to(totals: Pointer, row: int, values: Vector) -> None:
    store(totals, row * _WIDTH, load(totals, row * _WIDTH, _LANES) + convert(values, np.float64))


@inlined
def _add_run(llrs: Pointer, count: int, parabolas: Pointer, totals: Pointer) -> None:
    information = sizes = squares = splat(np.float32(0), _LANES)
    for at in range(0, count, _WIDTH):
        size = minimum(magnitude(load(llrs, at, _LANES)), LARGEST_LLR)
        if any_lane(size > 0):  # much of a first round's buffer is still empty
            information += _information(size, parabolas)
            sizes += size
            squares += size * size
    _add_to(totals, 0, information)
    _add_to(totals, 1, sizes)
    _add_to(totals, 2, squares)


@kernel
def _add_up(llrs: Array, parabolas: Array, sums: Array) -> None:
    length = llrs.shape[1]
    whole, rest = length - length % _WIDTH, np.zeros(_WIDTH, np.float32)
    for frame in range(len(llrs)):
        row, totals = pointer(llrs, frame * length), pointer(sums, frame * _STATISTICS * _WIDTH)
        for start in range(0, whole, _RUN):
            _add_run(pointer(row, start), min(_RUN, whole - start), pointer(parabolas, 0), totals)
        copy(rest, 0, row, whole, length - whole)
        _add_run(pointer(rest, 0), len(rest), pointer(parabolas, 0), totals)
        rest[0] = 0  # a last use, or numba would free it while the pointer is live
