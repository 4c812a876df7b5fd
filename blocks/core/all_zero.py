"""Telling a decoded all-zero word from the one that a decoder gives when it knows nothing.

Both pass a CRC. Only the first comes with LLRs that lean towards 0.
"""

import math

import numpy as np

from ..simd.jit import kernel
from .ports import Array

_LARGEST_LLR = 8.0  # so that a few known bits cannot outweigh the rest
_SURE_DEVIATIONS = 5.8  # random signs reach this less often than they pass a 24-bit CRC
_SHORT_WORD = 8


def is_all_zero(bits: Array) -> Array:
    """Which rows have no 1. For most, the first few bits tell."""
    is_zero = np.empty(len(bits), np.bool_)
    _find_zero_rows(np.ascontiguousarray(bits, np.uint8), is_zero)
    return is_zero


@kernel
def _find_zero_rows(bits: Array, is_zero: Array) -> None:
    for row in range(len(bits)):
        is_zero[row] = True
        for at in range(bits.shape[1]):
            if bits[row, at]:
                is_zero[row] = False
                break


def is_false_all_zero(llrs: Array, decisions: Array, among: Array | bool = True) -> Array:
    """Which rows `among` those given have all-zero `decisions` that their `llrs` do not support.

    The sum of the LLRs must stand out from that of random signs, whatever their scale. Less is
    asked of a short word, which is often truly zero and is decoded on little evidence.

    >>> llrs = np.array([[0.0] * 64, [2.0, -2.0] * 32, [2.0] * 64])
    >>> is_false_all_zero(llrs, np.zeros((3, 40), np.uint8)).tolist()
    [True, True, False]
    """
    is_zero: Array = is_all_zero(decisions) & among
    if np.count_nonzero(is_zero):
        values = llrs[is_zero].clip(-_LARGEST_LLR, _LARGEST_LLR).astype(np.float64)
        needed = min(math.sqrt(max(decisions.shape[1] - _SHORT_WORD, 0)) / 2, _SURE_DEVIATIONS)
        is_zero[is_zero] = values.sum(axis=1) <= needed * np.sqrt((values**2).sum(axis=1))
    return is_zero
