"""Loads and stores that stay inside an array, even if it ends in the middle of a vector.

They use masks. A call of memcpy, however rare, would have each loop save its registers first.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from .jit import inlined
from .memory import load, pointer, store
from .shuffles import lane_count, lane_numbers, splat
from .vector import INT32, Call, Lanes, Vector, llvm_name, primitive


def _masked(call: Call, action: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    name = f"llvm.masked.{action}.{llvm_name(call.values[2].type)}.p0"
    return call.builder.call(
        cgutils.get_or_insert_function(call.builder.module, kind, name), operands
    )


@primitive(lambda source, mask, other: other)
def _load_lanes(call: Call) -> Any:
    """_load_lanes(pointer, mask, other): lanes outside `mask` are not read, and get `other`."""
    source, mask, other = call.values
    return _masked(call, "load", other.type, source, INT32(1), mask, other)


@primitive(lambda target, mask, vector: types.none)
def _store_lanes(call: Call) -> Any:
    """_store_lanes(pointer, mask, vector)."""
    target, mask, vector = call.values
    _masked(call, "store", ir.VoidType(), vector, target, INT32(1), mask)
    return call.context.get_dummy_value()


@primitive(lambda condition: types.boolean)
def usually(call: Call) -> Any:
    """usually(condition): the same, with the registers and the layout chosen for True."""
    bit = ir.IntType(1)
    kind = ir.FunctionType(bit, [bit, bit])
    expect = cgutils.get_or_insert_function(call.builder.module, kind, "llvm.expect.i1")
    return call.builder.call(expect, [call.values[0], bit(1)])


@inlined
def load_inside(values: NDArray[Any], at: int, width: Lanes) -> Vector:
    """`load`, where lanes past the end of `values` get its first element.

    So an array of one value is broadcast, at any offset.
    """
    if usually(at + lane_count(width) <= values.size):
        return load(values, at, width)
    first = splat(pointer(values, 0)[0], width)
    if values.size == 1:
        return first
    return _load_lanes(pointer(values, at), lane_numbers(width) < max(values.size - at, 0), first)


@inlined
def store_up_to(values: NDArray[Any], at: int, vector: Vector, count: int) -> None:
    """`store`, of the first `count` lanes at most."""
    if usually(lane_count(vector) <= count):
        store(values, at, vector)
    else:
        _store_lanes(pointer(values, at), lane_numbers(vector) < count, vector)


@inlined
def store_inside(values: NDArray[Any], at: int, vector: Vector) -> None:
    """`store`, without the lanes that lie past the end of `values`."""
    store_up_to(values, at, vector, values.size - at)
