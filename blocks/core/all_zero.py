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


def has_all_zero_row(bits: Array) -> bool:
    """Whether any row has no 1. That is rare, and for most rows the first few bits tell."""
    return _has_all_zero_row(np.ascontiguousarray(bits, np.uint8))


@kernel
def _has_all_zero_row(bits: Array) -> bool:
    for row in range(len(bits)):
        at = 0
        while at < bits.shape[1] and not bits[row, at]:
            at += 1
        if at == bits.shape[1]:
            return True
    return False


def is_false_all_zero(llrs: Array, decisions: Array, among: Array | bool = True) -> Array:
    """Which rows `among` those given have all-zero `decisions` that their `llrs` do not support.

    The sum of the LLRs must stand out from that of random signs, whatever their scale. Less is
    asked of a short word, which is often truly zero and is decoded on little evidence.

    >>> llrs = np.array([[0.0] * 64, [2.0, -2.0] * 32, [2.0] * 64])
    >>> is_false_all_zero(llrs, np.zeros((3, 40), np.uint8)).tolist()
    [True, True, False]
    """
    is_zero = np.asarray(~decisions.any(axis=1) & among)
    if np.count_nonzero(is_zero):
        values = llrs[is_zero].clip(-_LARGEST_LLR, _LARGEST_LLR).astype(np.float64)
        needed = min(math.sqrt(max(decisions.shape[1] - _SHORT_WORD, 0)) / 2, _SURE_DEVIATIONS)
        is_zero[is_zero] = values.sum(axis=1) <= needed * np.sqrt((values**2).sum(axis=1))
    return is_zero
