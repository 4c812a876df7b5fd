"""Unchecked access to contiguous arrays. Offsets count elements."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .vector import INT32, Call, VectorType, primitive


def _address(call: Call, base: int = 0) -> Any:
    """Where the array or pointer in argument `base` is, plus the offset that follows it."""
    start = call.values[base]
    if isinstance(call.types[base], types.Array):
        start = call.context.make_array(call.types[base])(call.context, call.builder, start).data
    return call.builder.gep(start, [call.scalar(base + 1, types.intp)])


@primitive(lambda memory, offset: types.CPointer(memory.dtype))
def pointer(call: Call) -> Any:
    """pointer(memory, offset). The array must outlive it, as a kernel's arguments do."""
    return _address(call)


@primitive(lambda memory, dtype: types.CPointer(dtype.instance_type))
def as_type(call: Call) -> Any:
    """as_type(pointer, np.int64): a pointer to the same memory, read as another type."""
    return call.builder.bitcast(call.values[0], call.result_ir)


@primitive(lambda memory, offset, width: VectorType(memory.dtype, width.count))
def load(call: Call) -> Any:
    """load(memory, offset, lanes)."""
    return call.builder.load(
        call.builder.bitcast(_address(call), call.result_ir.as_pointer()), align=1
    )


@primitive(lambda memory, offset, vector: types.none if vector.dtype == memory.dtype else None)
def store(call: Call) -> Any:
    """store(memory, offset, vector)."""
    vector = call.values[2]
    call.builder.store(
        vector, call.builder.bitcast(_address(call), vector.type.as_pointer()), align=1
    )
    return call.context.get_dummy_value()


@primitive(
    lambda target, at, source, start, n: types.none if target.dtype == source.dtype else None
)
def copy(call: Call) -> Any:
    """copy(target, target_offset, source, source_offset, count), for ranges that are apart."""
    item_size = call.types[0].dtype.bitwidth // 8
    count = call.scalar(4, types.intp)
    cgutils.raw_memcpy(call.builder, _address(call, 0), _address(call, 2), count, item_size)
    return call.context.get_dummy_value()


@primitive(lambda target, source, count: types.none)
def copy_converted(call: Call) -> Any:
    """copy_converted(target, source, count): `copy` between pointers whose types may differ."""
    (target, source, _), count = call.values, call.scalar(2, types.intp)
    target_type, source_type = (kind.dtype for kind in call.types[:2])
    if target_type == source_type:
        cgutils.raw_memcpy(call.builder, target, source, count, target_type.bitwidth // 8)
    else:
        with cgutils.for_range(call.builder, count) as loop:
            value = call.builder.load(call.builder.gep(source, [loop.index]))
            value = call.context.cast(call.builder, value, source_type, target_type)
            call.builder.store(value, call.builder.gep(target, [loop.index]))
    return call.context.get_dummy_value()


@primitive(lambda target, source, rows, columns: types.none)
def copy_transposed(call: Call) -> Any:
    """copy_transposed(target, source, rows, columns): a small matrix, with its shape as Lanes."""
    builder, (rows, columns) = call.builder, (each.count for each in call.types[2:])
    matrix = ir.VectorType(call.context.get_data_type(call.types[0].dtype), rows * columns)
    target, source = (builder.bitcast(each, matrix.as_pointer()) for each in call.values[:2])
    order = [row * columns + column for column in range(columns) for row in range(rows)]
    builder.store(call.shuffle(builder.load(source, align=1), order), target, align=1)
    return call.context.get_dummy_value()


@primitive(lambda like, size: types.CPointer(like.dtype))
def stack_memory(call: Call) -> Any:
    """stack_memory(like, size): a pointer to `size` zeros of the type in `like`.

    `size` is a constant. LLVM keeps them in registers if it can resolve every offset.
    """
    element = call.context.get_data_type(call.result.dtype)
    builder, array = call.builder, ir.ArrayType(element, call.types[1].literal_value)
    # numba's `alloca_once` stores the zeros as one value, which takes LLVM a minute for 25 kB.
    with builder.goto_entry_block():
        room = builder.alloca(array)
        room.align = 64
        cgutils.memset(builder, room, cgutils.intp_t(call.context.get_abi_sizeof(array)), 0)
    return builder.bitcast(room, call.result_ir)


@primitive(lambda memory, offset: types.none)
def prefetch(call: Call) -> Any:
    """prefetch(memory, offset): ask for a cache line early. It may lie outside the array."""
    address = call.builder.bitcast(_address(call), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(call.builder.module, kind, "llvm.prefetch.p0")
    call.builder.call(function, [address, INT32(0), INT32(3), INT32(1)])  # to read, keep, data
    return call.context.get_dummy_value()
