"""Lane-by-lane operations. Python's operators work on vectors, and on a vector and a number."""

import operator
from typing import Any

from llvmlite import ir
from numba import types

from .vector import Call, VectorType, common_vector, define, primitive

_PATTERNS = [(VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)]


def _operands(call: Call) -> tuple[Any, Any]:
    vector = common_vector(*call.types)
    assert vector is not None
    return call.vector(0, vector), call.vector(1, vector)


def _is_float(value: Any) -> bool:
    return not isinstance(value.type.element, ir.IntType)


def _compare(call: Call, relation: str, left: Any, right: Any) -> Any:
    compare = call.builder.fcmp_ordered if _is_float(left) else call.builder.icmp_signed
    return compare(relation, left, right)


def _mask_type(left: Any, right: Any) -> VectorType | None:
    vector = common_vector(left, right)
    return None if vector is None else VectorType(types.boolean, vector.count)


def _define_operator(name: str, on_integers: str, on_floats: str = "") -> None:
    def emit(call: Call) -> Any:
        left, right = _operands(call)
        return getattr(call.builder, on_floats if _is_float(left) else on_integers)(left, right)

    define(getattr(operator, f"__{name}__"), common_vector, emit, *_PATTERNS)
    define(getattr(operator, f"__i{name}__"), common_vector, emit, *_PATTERNS)


def _define_comparison(name: str, relation: str) -> None:
    def emit(call: Call) -> Any:
        return _compare(call, relation, *_operands(call))

    define(getattr(operator, name), _mask_type, emit, *_PATTERNS)


_define_operator("add", "add", "fadd")
_define_operator("sub", "sub", "fsub")
_define_operator("mul", "mul", "fmul")
_define_operator("truediv", "", "fdiv")
_define_operator("and", "and_")
_define_operator("or", "or_")
_define_operator("xor", "xor")
_define_operator("lshift", "shl")
_define_operator("rshift", "ashr")  # signed, whatever the type
for _name, _relation in {"lt": "<", "gt": ">", "eq": "==", "ne": "!="}.items():
    _define_comparison(_name, _relation)


@primitive(lambda mask, chosen, other: common_vector(chosen, other))
def select(call: Call) -> Any:
    """select(mask, chosen, other): `chosen` in the lanes of `mask`, `other` elsewhere."""
    chosen, other = call.vector(1, call.result), call.vector(2, call.result)
    return call.builder.select(call.values[0], chosen, other)


def pick(call: Call, relation: str, left: Any, right: Any) -> Any:
    """Emit a minimum ("<") or a maximum (">"), in the form that is one x86 instruction."""
    return call.builder.select(_compare(call, relation, left, right), left, right)


@primitive(common_vector)
def minimum(call: Call) -> Any:
    """minimum(a, b), for floats or signed integers."""
    return pick(call, "<", *_operands(call))


@primitive(common_vector)
def maximum(call: Call) -> Any:
    """maximum(a, b), for floats or signed integers."""
    return pick(call, ">", *_operands(call))


@primitive(common_vector)
def unsigned_minimum(call: Call) -> Any:
    """unsigned_minimum(a, b): reads -128 in 8 bits as 128."""
    return call.llvm("umin", *_operands(call))


@primitive(common_vector)
def unsigned_maximum(call: Call) -> Any:
    """unsigned_maximum(a, b): reads -128 in 8 bits as 128."""
    return call.llvm("umax", *_operands(call))


@primitive(common_vector)
def saturating_add(call: Call) -> Any:
    """saturating_add(a, b), for signed integers."""
    return call.llvm("sadd.sat", *_operands(call))


@primitive(common_vector)
def saturating_subtract(call: Call) -> Any:
    """saturating_subtract(a, b), for signed integers."""
    return call.llvm("ssub.sat", *_operands(call))


@primitive(common_vector)
def multiply_high(call: Call) -> Any:
    """multiply_high(a, b): the upper half of each product, for integers read as unsigned."""
    builder, bits, count = call.builder, call.result.dtype.bitwidth, call.result.count
    double = ir.VectorType(ir.IntType(2 * bits), count)
    product = builder.mul(*(builder.zext(operand, double) for operand in _operands(call)))
    return builder.trunc(builder.lshr(product, double([bits] * count)), call.result_ir)


@primitive(common_vector)
def half_rounded_up(call: Call) -> Any:
    """half_rounded_up(a), for integers read as unsigned. On x86 it is one instruction."""
    builder, count = call.builder, call.result.count
    double = ir.VectorType(ir.IntType(2 * call.result.dtype.bitwidth), count)
    raised = builder.add(builder.zext(call.values[0], double), double([1] * count))
    return builder.trunc(builder.lshr(raised, double([1] * count)), call.result_ir)


@primitive(common_vector)
def magnitude(call: Call) -> Any:
    """magnitude(a). The most negative integer stays, and is right when read as unsigned."""
    value = call.values[0]
    return (
        call.llvm("fabs", value) if _is_float(value) else call.llvm("abs", value, ir.IntType(1)(0))
    )


@primitive(common_vector)
def multiply_add(call: Call) -> Any:
    """multiply_add(a, b, c): a * b + c, rounded once on every CPU."""
    return call.llvm("fma", *(call.vector(index, call.result) for index in range(3)))


@primitive(common_vector)
def square_root(call: Call) -> Any:
    """square_root(a)."""
    return call.llvm("sqrt", call.values[0])


def _same_bits(vector: Any, dtype: Any) -> VectorType:
    element = dtype.instance_type
    return VectorType(element, vector.count * vector.dtype.bitwidth // element.bitwidth)


@primitive(_same_bits)
def reinterpret(call: Call) -> Any:
    """reinterpret(a, np.float32): the same bits, in as many lanes of that type as they fill."""
    return call.builder.bitcast(call.values[0], call.result_ir)


@primitive(lambda vector, dtype: VectorType(dtype.instance_type, vector.count))
def convert(call: Call) -> Any:
    """convert(a, np.float64): the same values in another type, rounded towards zero."""
    return _converted(call)


@primitive(lambda vector, like: VectorType(like.dtype, vector.count))
def convert_like(call: Call) -> Any:
    """convert_like(a, b): `convert` to the type in the vector, pointer or array `b`."""
    return _converted(call)


def _converted(call: Call) -> Any:
    source, target = call.types[0].dtype, call.result.dtype
    if source == target:
        return call.values[0]
    widens = target.bitwidth > source.bitwidth
    instruction = {
        (True, True): "fpext" if widens else "fptrunc",
        (True, False): "fptosi",
        (False, True): "sitofp",
        (False, False): "sext" if widens else "trunc",
    }[isinstance(source, types.Float), isinstance(target, types.Float)]
    return getattr(call.builder, instruction)(call.values[0], call.result_ir)
