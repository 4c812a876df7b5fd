"""Operations that build vectors or move values between lanes."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .arithmetic import pick
from .vector import CPU_FEATURES, INT32, REGISTER_BYTES, VECTOR_BYTES, Call, VectorType, primitive

_X86_PERMUTES = {16: "llvm.x86.avx512.permvar.si.512", 8: "llvm.x86.avx2.permd"}


def permute_width() -> int | None:
    """How many 32-bit lanes the target CPU permutes in one instruction, if it can."""
    return 16 if "+avx512f" in CPU_FEATURES else 8 if "+avx2" in CPU_FEATURES else None


@primitive(lambda value, width: VectorType(types.unliteral(value), width.count))
def splat(call: Call) -> Any:
    """splat(value, lanes): `value` in every lane, with its type."""
    return call.vector(0, call.result)


@primitive(lambda width: VectorType(types.int32, width.count))
def lane_numbers(call: Call) -> Any:
    """lane_numbers(lanes): 0, 1, 2 and so on."""
    return call.result_ir(list(range(call.result.count)))


@primitive(lambda mask: types.int64 if mask.count <= 64 else None)
def lane_bits(call: Call) -> Any:
    """lane_bits(mask): an integer whose bit i is lane i."""
    packed = call.builder.bitcast(call.values[0], ir.IntType(call.types[0].count))
    return call.builder.zext(packed, call.result_ir)


@primitive(lambda mask: types.boolean)
def any_lane(call: Call) -> Any:
    """any_lane(mask)."""
    packed = call.builder.bitcast(call.values[0], ir.IntType(call.types[0].count))
    return call.builder.icmp_unsigned("!=", packed, packed.type(0))


@primitive(lambda first, second: VectorType(first.dtype, 2 * first.count))
def interleave(call: Call) -> Any:
    """interleave(a, b): a0, b0, a1, b1 and so on."""
    count = call.types[0].count
    order = [lane // 2 + count * (lane % 2) for lane in range(2 * count)]
    return call.shuffle(call.values[0], order, call.values[1])


@primitive(lambda vector: VectorType(vector.dtype, vector.count // 2))
def even_lanes(call: Call) -> Any:
    """even_lanes(a): a0, a2, a4 and so on, such as the real parts of complex numbers."""
    return call.shuffle(call.values[0], range(0, call.types[0].count, 2))


@primitive(lambda vector: VectorType(vector.dtype, vector.count // 2))
def odd_lanes(call: Call) -> Any:
    """odd_lanes(a): a1, a3, a5 and so on."""
    return call.shuffle(call.values[0], range(1, call.types[0].count, 2))


@primitive(lambda vector: vector)
def swapped_pairs(call: Call) -> Any:
    """swapped_pairs(a): a1, a0, a3, a2 and so on."""
    return call.shuffle(call.values[0], [lane ^ 1 for lane in range(call.result.count)])


@primitive(lambda vector: vector)
def reversed_lanes(call: Call) -> Any:
    """reversed_lanes(a): the last lane first."""
    return call.shuffle(call.values[0], range(call.result.count)[::-1])


def _reduce_groups(call: Call, size: int, combine: Callable[[Any, Any], Any]) -> Any:
    """A butterfly reduction: every lane gets the result for its group of `size` lanes."""
    vector, distance = call.values[0], 1
    while distance < size:
        partners = call.shuffle(vector, [lane ^ distance for lane in range(vector.type.count)])
        vector, distance = combine(vector, partners), 2 * distance
    return vector


@primitive(lambda vector, group: vector)
def group_minimum(call: Call) -> Any:
    """group_minimum(a, lanes): in each lane, the least value of its group of adjacent lanes."""
    return _reduce_groups(call, call.types[1].count, functools.partial(pick, call, "<"))


@primitive(lambda vector, group: vector)
def group_maximum(call: Call) -> Any:
    """group_maximum(a, lanes): in each lane, the greatest value of its group of adjacent lanes."""
    return _reduce_groups(call, call.types[1].count, functools.partial(pick, call, ">"))


def _gather(builder: Any, source: Any, indices: Any) -> Any:
    """source[indices % lanes]. LLVM IR has no such operation, and misses it inside loops."""
    count = source.type.count
    if count == permute_width():
        kind = ir.FunctionType(indices.type, [indices.type] * 2)
        native = cgutils.get_or_insert_function(builder.module, kind, _X86_PERMUTES[count])
        moved = builder.call(native, [builder.bitcast(source, indices.type), indices])
        return builder.bitcast(moved, source.type)
    indices = builder.and_(indices, indices.type([count - 1] * count))
    result = source.type(ir.Undefined)
    for lane in map(INT32, range(count)):
        value = builder.extract_element(source, builder.extract_element(indices, lane))
        result = builder.insert_element(result, value, lane)
    return result


@primitive(lambda vector, indices: vector)
def permute(call: Call) -> Any:
    """permute(a, indices): lane i gets a[indices[i]]. For 32-bit lanes."""
    builder, count = call.builder, call.result.count
    width = min(permute_width() or count, count)
    sources, index_pieces = (
        [call.shuffle(value, range(start, start + width)) for start in range(0, count, width)]
        for value in call.values
    )
    pieces = []
    for indices in index_pieces:
        piece = _gather(builder, sources[0], indices)
        for number, source in enumerate(sources[1:], start=1):
            beyond = builder.icmp_signed(">=", indices, indices.type([number * width] * width))
            piece = builder.select(beyond, _gather(builder, source, indices), piece)
        pieces.append(piece)
    while len(pieces) > 1:
        both = range(2 * pieces[0].type.count)
        pieces = [call.shuffle(pieces[i], both, pieces[i + 1]) for i in range(0, len(pieces), 2)]
    return pieces[0]


@primitive(lambda vector: vector.dtype)
def xor_lanes(call: Call) -> Any:
    """xor_lanes(a): the XOR of all lanes."""
    folded = _reduce_groups(call, call.types[0].count, call.builder.xor)
    return call.builder.extract_element(folded, INT32(0))


@primitive(lambda vector: vector.dtype)
def largest_lane(call: Call) -> Any:
    """largest_lane(a): the greatest of all lanes."""
    vector = call.values[0]
    while (half := vector.type.count // 2) > 0:
        halves = (call.shuffle(vector, range(start, start + half)) for start in (0, half))
        vector = pick(call, ">", *halves)
    return call.builder.extract_element(vector, INT32(0))


@primitive(lambda width: types.intp)
def lane_count(call: Call) -> Any:
    """lane_count(lanes)."""
    return call.result_ir(call.types[0].count)


@primitive(lambda mask: types.int64 if mask.count <= 64 else None)
def count_lanes(call: Call) -> Any:
    """count_lanes(mask): how many lanes are true."""
    packed = call.builder.bitcast(call.values[0], ir.IntType(call.types[0].count))
    return call.builder.zext(call.builder.ctpop(packed), call.result_ir)


@primitive(lambda memory: VectorType(memory.dtype, 8 * VECTOR_BYTES // memory.dtype.bitwidth))
def zero_vector(call: Call) -> Any:
    """zero_vector(memory): VECTOR_BYTES of zeros, of the type in an array or behind a pointer."""
    return call.result_ir(None)


@primitive(lambda memory: VectorType(memory.dtype, 8 * REGISTER_BYTES // memory.dtype.bitwidth))
def zero_register(call: Call) -> Any:
    """zero_register(memory): as `zero_vector`, with REGISTER_BYTES."""
    return call.result_ir(None)


@primitive(lambda vector: types.intp)
def lane_width(call: Call) -> Any:
    """lane_width(vector): the bits in each lane."""
    return call.result_ir(call.types[0].dtype.bitwidth)
