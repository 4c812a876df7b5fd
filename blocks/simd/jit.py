"""How kernels are compiled, and the scratch memory they work in."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

from .cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CACHE_LINE = 64


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk.

    There is no fastmath: it would let results depend on the CPU.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    dispatcher._cache = KernelCache(function)  # where cache=True would put numba's own
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """Compile a part of a kernel. It counts no references, so it cannot make or return arrays."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, **options)(function))


def scratch(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array that starts on a cache line."""
    size_in_bytes = size * np.dtype(dtype).itemsize
    memory = np.empty(size_in_bytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size_in_bytes].view(dtype)
