"""How the LDPC kernels are inlined and unrolled, to compile quickly and to run fast."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ..simd.jit import kernel, without_reference_counts
from ..simd.memory import stack_memory
from ..simd.vector import REGISTER_BYTES, VECTOR_BYTES, Pointer

_Function = TypeVar("_Function", bound=Callable[..., Any])
UNROLLED = 19 if REGISTER_BYTES == VECTOR_BYTES else 10
"""The highest degree that gets code of its own. Only AVX-512 has the registers for 19 edges."""
_STACK_ELEMENTS = UNROLLED * 64


def inlined_by_numba(function: _Function) -> _Function:
    """Like `inlined`, but before LLVM: for a function with one caller that calls large ones.

    It is not compiled on its own, which would optimise all that it calls one more time.
    """
    return cast(_Function, numba.njit(inline="always")(function))


def decoder_kernel(function: _Function) -> _Function:
    """A `kernel` without reference counting, which `inlined_by_numba` would do for every row."""
    return without_reference_counts(kernel(function))


def for_each_degree(update: Callable[..., None]) -> Callable[..., None]:  # noqa: C901 (one switch)
    """Wrap `update(degree, scratch, state)`, which may use 64 elements of scratch per edge.

    With a constant degree, LLVM unrolls the loops over edges and keeps the scratch in registers.
    NR's rows have 3 to 10 edges, or 19.
    """

    @inlined_by_numba
    def dispatch(degree: int, scratch: Pointer, state: Any) -> None:
        registers = stack_memory(scratch, _STACK_ELEMENTS)
        if degree == 3:
            update(np.int64(3), registers, state)
        elif degree == 4:
            update(np.int64(4), registers, state)
        elif degree == 5:
            update(np.int64(5), registers, state)
        elif degree == 6:
            update(np.int64(6), registers, state)
        elif degree == 7:
            update(np.int64(7), registers, state)
        elif degree == 8:
            update(np.int64(8), registers, state)
        elif degree == 9:
            update(np.int64(9), registers, state)
        elif degree == 10:
            update(np.int64(10), registers, state)
        elif degree == 19 and degree <= UNROLLED:
            update(np.int64(19), registers, state)
        else:
            update(degree, scratch, state)

    return dispatch
