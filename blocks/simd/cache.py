"""Takes the place of numba's disk cache, which watches only the file that a kernel is in.

numba has no public interface for that. Its private names are imported and used only where a failure
is caught, so that with a numba that has changed them, each process compiles for itself.
"""

import itertools
import pickle
import secrets
from contextlib import suppress
from typing import Any

from . import cache_files
from .cache_key import kernel_key


def keep_on_disk(dispatcher: Any) -> None:
    """Give a jitted function a `KernelCache`."""
    with suppress(AttributeError):
        dispatcher._cache = KernelCache(dispatcher, dispatcher._cache)  # as cache=True would


class KernelCache:
    """One kernel's cache. It is only an optimisation: on any failure, numba compiles instead."""

    def __init__(self, dispatcher: Any, null_cache: Any) -> None:
        self._dispatcher, self._null_cache = dispatcher, null_cache

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache goes to its own, which stores nothing."""
        return getattr(self._null_cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """The stored kernel, or None. numba asks before every compilation."""
        with suppress(Exception):  # unpickling can raise anything
            return self._load(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Store what numba has just compiled."""
        with suppress(Exception):  # pickling can raise anything
            self._save(*arguments, **keywords)

    def _load(self, signature: Any, context: Any) -> Any:
        _avoid_symbols_of_other_processes()
        key = self._key(signature, context)
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        rtsys.initialize(context)  # not `context.refresh()`, whose 0.3 s only compiling needs
        stored = cache_files.read(key)
        return CompileResult._rebuild(context, *pickle.loads(stored)) if stored else None

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        _avoid_symbols_of_other_processes()  # raises if it did so before the compilation
        holds_addresses = compiled.lifted or compiled.library.has_dynamic_globals
        if not holds_addresses:
            key = self._key(signature, compiled.target_context)
            cache_files.write(key, dumps(compiled._reduce()))

    def _key(self, signature: Any, context: Any) -> str:
        from numba.core.sigutils import normalize_signature

        arguments, result = normalize_signature(signature)
        return kernel_key(self._dispatcher, (*arguments, result), context.codegen().magic_tuple())


def _avoid_symbols_of_other_processes() -> None:
    """numba tells functions of one name apart by a counter, which starts at 1 in every process.

    Two closures that different processes compiled could so get the same symbol, and a process that
    loads both would call one in place of the other. Raises unless numba takes a random start.
    """
    from numba.core.bytecode import FunctionIdentity

    start = secrets.randbits(62)
    FunctionIdentity._unique_ids = itertools.count(start)
    if FunctionIdentity.from_function(keep_on_disk).unique_id != start:  # any function will do
        raise RuntimeError("numba numbers its functions in another way")
