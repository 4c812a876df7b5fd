"""A numba type for LLVM vectors, and the means to give it operations.

LLVM lowers a vector of any width for any CPU, so each kernel has one code path.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

Vector = Any
Pointer = Any
Lanes = Any
"""A width known at compile time: a vector, or a tuple from `lanes`."""

TypeRule = Callable[..., Any]


def _cpu_features() -> list[str]:
    """Those that numba compiles for. With none known, kernels take the code for any CPU."""
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES).split(",")
    try:
        from numba.core.codegen import get_host_cpu_features  # private to numba
    except ImportError:
        return []
    return str(get_host_cpu_features()).split(",")


CPU_FEATURES = _cpu_features()
VECTOR_BYTES = 64
"""The size of the widest registers, and of a cache line."""
REGISTER_BYTES = VECTOR_BYTES if "+avx512bw" in CPU_FEATURES else VECTOR_BYTES // 2
"""The size for a loop that needs all registers. No result may depend on it."""


def lanes(count: int) -> tuple[int, ...]:
    """A value whose numba type holds `count`, so that kernels specialise on it."""
    return (0,) * count


class VectorType(types.Type):  # type: ignore[misc]
    """`count` lanes of the numba type `dtype`. Masks have boolean lanes."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype} x {count})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


class Call:
    """One call of an operation while it is compiled: its arguments, their types, the builder."""

    def __init__(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> None:
        self.context, self.builder, self.values = context, builder, values
        self.types, self.result = typed.args, typed.return_type

    @property
    def result_ir(self) -> Any:
        return self.context.get_value_type(self.result)

    def scalar(self, index: int, dtype: Any) -> Any:
        """Argument `index`, cast to `dtype`."""
        return self.context.cast(self.builder, self.values[index], self.types[index], dtype)

    def vector(self, index: int, like: VectorType) -> Any:
        """Argument `index` as a vector; a number is repeated in every lane."""
        if isinstance(self.types[index], VectorType):
            return self.values[index]
        blank = self.context.get_value_type(like)(ir.Undefined)
        first = self.builder.insert_element(blank, self.scalar(index, like.dtype), INT32(0))
        return self.shuffle(first, [0] * like.count)

    def shuffle(self, vector: Any, order: Sequence[int], second: Any = None) -> Any:
        """The lanes of `vector`, followed by those of `second`, picked in a fixed order."""
        indices = ir.VectorType(INT32, len(order))(list(order))
        return self.builder.shuffle_vector(vector, vector if second is None else second, indices)

    def llvm(self, name: str, *operands: Any) -> Any:
        """Call an LLVM intrinsic that returns the type of its first operand, a vector."""
        vector = operands[0].type
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(vector, [operand.type for operand in operands]),
            f"llvm.{name}.{llvm_name(vector)}",
        )
        return self.builder.call(function, operands)


INT32 = ir.IntType(32)


def llvm_name(vector: Any) -> str:
    """How the names of LLVM's intrinsics spell a vector type, such as v8f32."""
    element = {"float": "f32", "double": "f64"}.get(str(vector.element), vector.element)
    return f"v{vector.count}{element}"


def define(function: Any, rule: TypeRule, emit: Callable[[Call], Any], *patterns: Any) -> None:
    """Make `function` callable in kernels: `rule` gives its type, `emit` its LLVM code."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function
        prefer_literal = True

        def generic(self, arguments: Any, keywords: Any) -> Any:
            result = rule(*arguments)
            return None if result is None else signature(result, *arguments)

    infer_global(function, types.Function(Template))
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(lambda *arguments: emit(Call(*arguments)))


def primitive(rule: TypeRule) -> Callable[[Callable[[Call], Any]], Callable[..., Any]]:
    """Turn a code emitter into a function for kernels, with the result type given by `rule`."""

    def declare(emit: Callable[[Call], Any]) -> Callable[..., Any]:
        define(emit, rule, emit)
        return emit

    return declare


@primitive(lambda: types.none)
def leave_unrolling_to_caller(call: Call) -> Any:
    """Keep the loops of the inlined function that calls this whole until it has been inlined.

    Otherwise LLVM unrolls them by four while their counts are unknown, and never unrolls the rest.
    """
    call.builder.function.attributes.add("optsize")
    return call.context.get_dummy_value()


def common_vector(*operands: Any) -> VectorType | None:
    """The one vector type among operands that are otherwise numbers."""
    vectors = {operand for operand in operands if not isinstance(operand, types.Number)}
    found = vectors.pop() if len(vectors) == 1 else None
    return found if isinstance(found, VectorType) else None
