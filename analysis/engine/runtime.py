"""The process that simulates: its software versions and its memory allocator."""

import ctypes
import functools
import os
import platform

import numpy as np

from ... import __version__

_LARGEST_KEPT_BYTES = 31 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def harqflow_version() -> str:
    """The version of this code. An editable install's metadata may be of an older one."""
    return __version__


def versions() -> dict[str, str]:
    """The versions of the software that results can depend on."""
    import numba

    libraries = {"numpy": np.__version__, "numba": numba.__version__}
    return {"harqflow": harqflow_version(), "python": platform.python_version(), **libraries}


@functools.cache
def keep_freed_memory() -> None:
    """Spare each chunk the page faults of fresh memory.

    glibc returns freed memory to the system unless it has seen a larger block freed before: its
    dynamic mmap threshold. So this allocates and frees a block just under that threshold's limit.
    """
    np.empty(_LARGEST_KEPT_BYTES, np.uint8)
    # Dask sets this for its workers, and with it glibc no longer adapts to what it has seen.
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT_BYTES)
