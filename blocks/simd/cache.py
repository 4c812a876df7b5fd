"""Takes the place of numba's disk cache, which watches only the file that a kernel is in.

A kernel is also built from functions, constants and tuples in other files. The key does not trace
them: it covers every file that the kernel's module is allowed to import.
"""

import functools
import hashlib
import importlib.util
import itertools
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from . import cache_files

LAYERS = ("blocks", "predictors", "chains", "analysis")
"""Each folder imports only from those before it. import-linter enforces that."""

_PACKAGE = __name__.partition(".")[0]


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's cache. It is only an optimisation: on any failure, numba compiles instead."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        self._source_digests: dict[str, str] = {}
        with suppress(OSError):
            self._source_digests = {each: _digest_at_import(each) for each in _sources(function)}

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored kernel, or None. numba asks before every compilation."""
        rtsys.initialize(context)  # not `context.refresh()`, whose 0.3 s only compiling needs
        with suppress(Exception):  # unpickling can raise anything
            if self._is_usable() and (stored := cache_files.read(self._key(signature, context))):
                return CompileResult._rebuild(context, *pickle.loads(stored))
        _avoid_symbols_of_other_processes()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store what numba has just compiled."""
        holds_addresses = compiled.lifted or compiled.library.has_dynamic_globals
        with suppress(Exception):  # pickling can raise anything
            if self._is_usable() and not holds_addresses:
                key = self._key(signature, compiled.target_context)
                cache_files.write(key, serialize.dumps(compiled._reduce()))

    def _is_usable(self) -> bool:
        """After an edit or an upgrade, a running process may hold a mix of old and new code."""
        digests = self._source_digests
        return bool(digests) and all(_digest_now(each) == digests[each] for each in digests)

    def _key(self, signature: Any, context: Any) -> str:
        arguments, result = sigutils.normalize_signature(signature)
        types = [str(each) for each in (*arguments, result)]
        parts = self._name, types, self._source_digests, _compiler(context)
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def _sources(function: Callable[..., Any]) -> list[str]:
    """The folders that hold all that `function` is built from, or none if that is unknown."""
    folders = [f"{_PACKAGE}.{layer}" for layer in LAYERS]
    own_folder = ".".join(str(function.__module__).split(".")[:2])
    may_enclose_values = "<locals>" in function.__qualname__
    if own_folder not in folders or may_enclose_values:
        return []
    return folders[: folders.index(own_folder) + 1]


def _digest_now(package: str) -> str:
    spec: Any = importlib.util.find_spec(package)
    return _digest_of_folder(spec.submodule_search_locations[0])


_digest_at_import = functools.cache(_digest_now)


def _digest_of_folder(folder: str) -> str:
    """Covers names and contents. Dates are no guide: installers set them as they please."""
    digests = {}
    for name in sorted(os.listdir(folder)):
        if name == "__pycache__" or name.startswith("."):
            continue
        path = os.path.join(folder, name)
        digests[name] = _digest_of_folder(path) if os.path.isdir(path) else _digest_of_file(path)
    return hashlib.sha256(repr(digests).encode()).hexdigest()


def _digest_of_file(path: str) -> str:
    with open(path, "rb", buffering=0) as file:
        return hashlib.sha256(file.read()).hexdigest()


def _compiler(context: Any) -> list[Any]:
    """The versions, the CPU and numba's settings. The options are in jit.py, which is a source."""
    settings = {
        name: value
        for name, value in sorted(vars(config).items())
        if name.isupper() and "CACHE" not in name and "THREAD" not in name
    }
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return [versions, context.codegen().magic_tuple(), settings]


def _avoid_symbols_of_other_processes() -> None:
    """numba tells functions of one name apart by a counter, which starts at 1 in every process.

    Two closures that different processes compiled could so get the same symbol, and a process that
    loads both would call one in place of the other.
    """
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))
