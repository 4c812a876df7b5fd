"""Loads and stores that stay inside an array, wherever in a vector it ends."""

from typing import Any

from numpy.typing import NDArray

from .jit import inlined
from .memory import copy, load, pointer, stack_memory, store
from .shuffles import lane_count, splat
from .vector import Lanes, Vector

_MAX_LANES = 128


@inlined
def load_inside(values: NDArray[Any], at: int, width: Lanes) -> Vector:
    """`load`, in which the first of `values` fills the lanes past their end.

    So a single value is shared by all places.
    """
    if at + lane_count(width) <= values.size:
        return load(values, at, width)
    first = splat(pointer(values, 0)[0], width)
    if values.size == 1:
        return first
    spare = stack_memory(values, _MAX_LANES)
    store(spare, 0, first)
    copy(spare, 0, values, at, values.size - at)
    return load(spare, 0, width)


@inlined
def store_inside(values: NDArray[Any], at: int, vector: Vector) -> None:
    """`store`, without the lanes that lie past the end of `values`."""
    if at + lane_count(vector) <= values.size:
        store(values, at, vector)
    else:
        spare = stack_memory(values, _MAX_LANES)
        store(spare, 0, vector)
        copy(values, at, spare, 0, values.size - at)
