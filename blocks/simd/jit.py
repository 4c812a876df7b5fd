"""How kernels are compiled, and the scratch memory they work in."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

from .cache import keep_on_disk

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CACHE_LINE = 64


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk.

    There is no fastmath: it would let results depend on the CPU.
    """
    if numba.config.DISABLE_JIT:
        return cast(_Function, _refuse_to_interpret)
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    keep_on_disk(dispatcher)
    return cast(_Function, dispatcher)


def _refuse_to_interpret(*arguments: Any, **keywords: Any) -> None:
    raise ValueError(
        "harqflow's kernels use vector operations that only exist compiled, so they cannot run "
        "with NUMBA_DISABLE_JIT set. Unset it; to debug a jitted function of your own, call its "
        "py_func"
    )


def inlined(function: _Function) -> _Function:
    """Compile a part of a kernel. It counts no references, so it cannot make or return arrays."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    dispatcher = numba.njit(forceinline=True, **options)(function)
    return without_reference_counts(cast(_Function, dispatcher))


def without_reference_counts(jitted: _Function) -> _Function:
    """Turn off numba's counting of references to arrays, which only costs time in a kernel.

    The option is private to numba. Where it is gone, references are counted.
    """
    dispatcher: Any = jitted
    with suppress(AttributeError):
        if hasattr(dispatcher.targetdescr.options, "_nrt"):
            dispatcher.targetoptions["_nrt"] = False
    return jitted


def scratch(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array that starts on a cache line."""
    size_in_bytes = size * np.dtype(dtype).itemsize
    memory = np.empty(size_in_bytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size_in_bytes].view(dtype)
