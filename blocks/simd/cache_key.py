"""A digest of all that a kernel is built from, which is the same in every process and checkout.

numba compiles a function from its bytecode and the values of the names in it, so those are what is
traced. The vector operations emit LLVM code from arbitrary Python, so their files stand for them.
"""

import dis
import functools
import hashlib
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types
from numba.extending import is_jitted

_PACKAGE = __name__.partition(".")[0]
_SIMD = __name__.rpartition(".")[0]
_LIBRARIES = ("builtins", "math", "cmath", "operator", "numpy", "numba")
"""Their versions are in the key, so a name describes what they define."""


class UntraceableError(Exception):
    """No digest would be sure to change whenever the kernel's code does."""


def kernel_key(dispatcher: Any, signature: Sequence[Any], cpu: Any) -> str:
    """The key of a kernel for the numba types in `signature`."""
    if not _simd_digest_at_import or _simd_digest() != _simd_digest_at_import:
        raise UntraceableError("this process may hold a mix of old and new vector operations")
    settings = {
        name: value
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and "CACHE" not in name and "THREAD" not in name
    }
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    code = function_digest(dispatcher), [_describe_type(each) for each in signature]
    return _digest([code, _simd_digest_at_import, versions, cpu, settings])


def function_digest(dispatcher: Any) -> str:
    """Covers a jitted function and all that it refers to, directly or through other functions."""

    @functools.cache
    def digest_of(jitted: Any) -> str:
        function = jitted.py_func
        if function.__module__.partition(".")[0] != _PACKAGE:
            raise UntraceableError(f"{function} may use extensions of numba from anywhere")
        scope = function.__globals__
        named = [(name, scope[name]) for name in _global_names(function.__code__) if name in scope]
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        options = jitted.targetoptions, jitted.locals
        inputs = function.__code__, named, enclosed, defaults, options
        digest = _digest([function.__module__, function.__qualname__, _describe(inputs, digest_of)])
        if _first_digests.setdefault(jitted, digest) != digest:
            raise UntraceableError(f"numba may hold {function} compiled with earlier values")
        return digest

    return digest_of(dispatcher)


_first_digests: dict[Any, str] = {}


@functools.cache
def _global_names(code: CodeType) -> list[str]:
    names = {each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"}
    nested = [_global_names(each) for each in code.co_consts if isinstance(each, CodeType)]
    return sorted(names.union(*nested))


def _describe(value: Any, digest_of: Callable[[Any], str]) -> Any:
    """Plain data whose `repr` tells `value` from any that would compile differently."""
    if value is None or value is Ellipsis or type(value) in (bool, int, str, bytes):
        return value
    if type(value) in (float, complex, np.ndarray) or isinstance(value, np.generic):
        array = np.asarray(value)
        return type(value).__name__, repr(array.dtype), array.shape, array.strides, array.tobytes()
    if isinstance(value, tuple | list | dict):
        items = sorted(value.items()) if isinstance(value, dict) else value
        return _describe_definition(type(value)), [_describe(each, digest_of) for each in items]
    if isinstance(value, CodeType):  # without its file's path and its line numbers
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
        constants = _describe(value.co_consts, digest_of)
        return value.co_code, value.co_exceptiontable, arguments, names, constants
    return digest_of(value) if is_jitted(value) else _describe_definition(value)


def _describe_definition(value: Any) -> Any:
    """A library's module, class or function, a vector operation, or a NamedTuple class."""
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES:
            return value.__name__
    elif callable(value) and (module := sys.modules.get(value.__module__)):
        # One factory makes several operations with one `__name__`, so ask what the module calls it.
        names = sorted(name for name, held in list(vars(module).items()) if held is value)
        home = module.__name__
        if names and (home.partition(".")[0] in _LIBRARIES or home.startswith(f"{_SIMD}.")):
            return home, names
        if names and isinstance(value, type) and issubclass(value, tuple):
            fields = vars(value)["_fields"], _describe(value.__new__.__defaults__, function_digest)
            return home, value.__qualname__, fields
    raise UntraceableError(f"cannot tell what {value!r} is built from")


def _describe_type(kind: Any) -> Any:
    """numba's name for a NamedTuple lacks the names of its fields, and so their order."""
    if isinstance(kind, types.BaseTuple):
        named = isinstance(kind, types.BaseNamedTuple) and _describe_definition(kind.instance_class)
        return str(kind), named, [_describe_type(each) for each in kind]
    plain = types.Array, types.Number, types.Boolean, types.NoneType, types.NumPyRandomGeneratorType
    if kind is None or isinstance(kind, plain):
        return str(kind)
    raise UntraceableError(f"cannot tell what the type {kind} is built from")


def _digest(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


def _simd_digest() -> str | None:
    """Covers names and contents. Dates are no guide: installers set them as they please."""
    try:
        files = sorted(Path(__file__).parent.glob("[!.]*.py"))
        contents = [(path.name, hashlib.sha256(path.read_bytes()).digest()) for path in files]
    except OSError:
        return None
    return _digest(contents) if contents else None


_simd_digest_at_import = _simd_digest()
