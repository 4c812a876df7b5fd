"""What the readers give, and the checks that they share.

A reader's ValueError says what is wrong with "it"; the caller puts the file's name in front.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ....core.ports import Array
from ..matrix import MAX_COLUMNS, check_size

MAX_BYTES = 2**28
"""Of a file, and of its contents once they are unpacked."""
MAX_ONES = 2**24
"""DVB-S2 has under 300,000."""


class Sparse(NamedTuple):
    """A matrix given by the `values` at some `rows` and `columns`, which count from 0."""

    shape: tuple[int, int]
    rows: Array
    columns: Array
    values: Array


class QuasiCyclic(NamedTuple):
    """A table of `shifts` that comes with its lifting size, and the block columns never sent."""

    shifts: Array
    lifting_size: int
    punctured_blocks: tuple[int, ...]


Stored = Sparse | QuasiCyclic | Array
"""A plain array holds either zeros and ones, or shifts."""


class Variable(NamedTuple):
    """One of the named arrays in a file."""

    name: str
    shape: tuple[int, ...]


def choose(variables: Sequence[Variable], name: str | None) -> int:
    """The index of the variable called `name`, or else of the only one that is a matrix."""
    if name is None:
        found = [i for i, (_, shape) in enumerate(variables) if sum(n > 1 for n in shape) > 1]
    else:
        found = [i for i, variable in enumerate(variables) if variable.name == name]
    if len(found) == 1:
        return found[0]
    if name is None and found:
        raise ValueError(
            f"it holds {len(found)} matrices, {_listed([variables[i] for i in found])}: "
            "give the name of one as variable"
        )
    if found:
        raise ValueError(f"it has {len(found)} variables called {name!r}: save one by itself")
    wanted = "matrix" if name is None else f"numeric variable called {name!r}"
    raise ValueError(f"it has no {wanted}; its numeric variables are: {_listed(variables)}")


def _listed(variables: Sequence[Variable]) -> str:
    texts = [f"{name[:40]!r} ({' x '.join(map(str, shape[:4])) or 1})" for name, shape in variables]
    return ", ".join(texts[:12] + ["..."] * (len(texts) > 12)) or "none"


def refuse_variable(name: str | None) -> None:
    """For the forms that hold one matrix, without a name."""
    if name is not None:
        raise ValueError("it has no named variables: leave out variable")


def checked_shape(shape: Sequence[int]) -> tuple[int, int]:
    """`shape`, if a matrix may have it. To be called before anything of that size is made."""
    if len(shape) != 2 or min(shape) < 1:
        raise ValueError(f"its array has the shape {tuple(shape)!r:.60}, and so is not a matrix")
    rows, columns = map(int, shape)
    check_size("its matrix", rows, columns)
    if rows > MAX_COLUMNS:
        raise ValueError(f"its matrix is too large, at {rows:,} rows: the limit is {MAX_COLUMNS:,}")
    return rows, columns


def check_ones(count: int) -> None:
    """Refuse a matrix with more ones than the limit."""
    if count > MAX_ONES:
        raise ValueError(f"its matrix is too large, at {count:,} ones: the limit is {MAX_ONES:,}")


def check_bytes(count: int, limit: int = MAX_BYTES) -> None:
    """Refuse contents of more than `limit` bytes."""
    if count > limit:
        raise ValueError(
            f"its contents are too large, at over {limit >> 20} MiB: save only the matrix, "
            "in a sparse form"
        )


def check_starts(starts: Array, entries: int) -> None:
    """scipy trusts where a compressed matrix's lists start, and crashes if that is wrong."""
    if not len(starts) or starts[0] or starts[-1] > entries or np.any(starts[1:] < starts[:-1]):
        raise ValueError("its sparse matrix is damaged: its lists start out of order")


@contextmanager
def library_reading(form: str) -> Iterator[None]:
    """Around a library's reader, which may raise anything at all on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about old forms; what is read is checked afterwards
            yield
    except Exception as error:
        raise ValueError(f"it is a damaged {form} file ({error!s:.200})") from error
