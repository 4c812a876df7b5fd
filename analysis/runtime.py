"""The process that simulates: its software versions and its memory allocator."""

import functools
import platform

import numpy as np


@functools.cache
def harqflow_version() -> str:
    """The installed version, or "unknown" when running from a bare source tree."""
    from importlib import metadata  # slow to import

    try:
        return metadata.version("harqflow")
    except metadata.PackageNotFoundError:
        return "unknown"


def versions() -> dict[str, str]:
    """The versions of the software that results can depend on."""
    import numba

    libraries = {"numpy": np.__version__, "numba": numba.__version__}
    return {"harqflow": harqflow_version(), "python": platform.python_version(), **libraries}


def keep_freed_memory() -> None:
    """Spare each chunk the page faults of fresh memory.

    glibc returns freed memory to the system unless it has seen a larger block freed before.
    """
    np.empty(31 * 2**20, np.uint8)
