"""Reads the standard's numeric tables, which ship beside the code that uses them."""

import functools
from importlib import resources

import numpy as np

from ..core.ports import Array


@functools.cache
def read_standard(package: str, name: str, dtype: type = np.int64) -> Array:
    """The read-only contents of data/`name` in `package`, without a CSV file's header."""
    lines = (resources.files(package) / "data" / name).read_text("ascii").splitlines()
    table: Array = np.loadtxt(lines, dtype, delimiter=",", skiprows=int(name.endswith(".csv")))
    table.flags.writeable = False
    return table
