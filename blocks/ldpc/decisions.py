"""Hard decisions from a decoder's beliefs."""

import numpy as np

from ..core.ports import Array
from ..simd.jit import kernel
from ..simd.memory import pointer


def decide(beliefs: Array, undecided: np.generic) -> tuple[Array, Array]:
    """A 1 for each of the 2-D `beliefs` below `undecided`, and which rows rest on evidence.

    A tie decides for 0. The CRC judges such a guess, unless the whole row is 0, which it passes.
    """
    if beliefs.strides[1] != beliefs.itemsize:
        beliefs = np.ascontiguousarray(beliefs)
    bits, has_evidence = np.empty(beliefs.shape, np.uint8), np.empty(len(beliefs), np.bool_)
    _decide(beliefs, undecided, bits, has_evidence)
    return bits, has_evidence


@kernel
def _decide(beliefs: Array, undecided: np.generic, bits: Array, has_evidence: Array) -> None:
    length, row_step = bits.shape[1], beliefs.strides[0] // beliefs.itemsize
    for row in range(len(bits)):
        source, target = pointer(beliefs, row * row_step), pointer(bits, row * length)
        any_one = any_undecided = False
        for at in range(length):
            target[at] = source[at] < undecided
            any_one |= source[at] < undecided
            any_undecided |= source[at] == undecided
        has_evidence[row] = any_one or not any_undecided
