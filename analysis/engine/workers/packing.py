"""Pickles jobs for another process, on this machine or on a cluster."""

import functools
import io
import pickle
import re
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from ....blocks import Block, Code
from ....blocks.core.introspection import cache_by_identity
from ....chains import HarqController, Link, SlotController
from ..users_code import imported_by, is_known_library, is_users_source

_SHARED = (HarqController, SlotController, Link, Block, Code)
_UUID = re.compile("[0-9a-f]{32}")
_registry_lock = threading.RLock()  # cloudpickle has one list of modules for all threads


class Packed(NamedTuple):
    """A pickle of jobs.

    It `has_users_code` if anything in it is from outside the known libraries. `uncopied` names the
    user's modules that a worker may still import from their files.
    """

    data: bytes
    has_users_code: bool
    uncopied: frozenset[str]


class Packer:
    """Pickles jobs with their controllers, links, blocks and codes apart, each only once.

    A worker keeps those it has unpickled, and with them the tables that they have computed. With
    `copy_modules`, code that is not installed travels as it is in memory, with its globals.

    In a worker, cloudpickle merges all copies of a class into one, so a later run would overwrite
    the globals that an earlier one still reads. Here, only copies from the same Packer merge.
    """

    def __init__(self, copy_modules: bool = False) -> None:
        self._copy_modules, self._run_id = copy_modules, uuid.uuid4().hex
        self._shared = cache_by_identity(lambda value: self._dump(value, None), maxsize=64)

    def pack(self, jobs: Sequence[Any]) -> Packed:
        """The pickle of `jobs`, for `pickle.loads`."""
        return self._dump(jobs, self._shared)

    def snapshot(self, job: Any) -> bytes | None:
        """A pickle of `job` as it is now; None if it has no user's code or cannot be pickled."""
        with suppress(Exception):  # pickling can raise anything
            packed = self._dump(job, None)
            return packed.data if packed.has_users_code else None
        return None

    def _dump(self, value: Any, shared: Callable[[Any], Packed] | None) -> Packed:
        stream = io.BytesIO()
        with _copied_modules() as copy:
            pickler = _Pickler(stream, shared, copy if self._copy_modules else None, self._run_id)
            pickler.dump(value)
        return Packed(stream.getvalue(), pickler.has_users_code, frozenset(pickler.uncopied))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(
        self,
        stream: io.BytesIO,
        shared: Callable[[Any], Packed] | None,
        copy: Callable[[str], None] | None,
        run_id: str,
    ) -> None:
        super().__init__(stream)
        self._shared, self._copy, self._run_id = shared, copy, run_id
        self.has_users_code = False
        self.uncopied: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if self._shared is not None and isinstance(value, _SHARED):
            packed = self._shared(value)
            self.has_users_code |= packed.has_users_code
            self.uncopied |= packed.uncopied
            return _unpickle_once, (packed.data, self._run_id)
        if not is_known_library(module := _module_of(value)):
            self.has_users_code = True
            if self._copy is not None:
                self._copy(module)
                _refuse_lookups_by_name(value, module)
                self.uncopied.update(filter(is_users_source, _modules_from_files(value, module)))
        reduced = super().reducer_override(value)
        # An error must come back as the user's own class, for their `except` to catch it.
        if isinstance(value, type) and not issubclass(value, BaseException):
            return _for_one_run(reduced, self._run_id)
        return reduced


def _for_one_run(recipe: Any, run_id: str) -> Any:
    """cloudpickle's recipe for a class, in which a copy gets an identity of this run's own.

    That identity is a UUID among the arguments. A recipe without one is left as it is. Then only
    runs that use the same class on the same worker at once can disturb each other.
    """
    if not isinstance(recipe, tuple):
        return recipe
    make, arguments, *rest = recipe
    own = (a + run_id if isinstance(a, str) and _UUID.fullmatch(a) else a for a in arguments)
    return (make, tuple(own), *rest)


def _modules_from_files(value: Any, module: str) -> list[str]:
    """The modules that a copy of `value` imports: inside a function, or to find a wrapped one."""
    if isinstance(value, FunctionType):
        if not (module == "__main__" or is_users_source(module)):
            return []
        package = value.__globals__.get("__package__")
        return [imported.__name__ for imported in imported_by(value.__code__, package)]
    return [module] if _wrapped_function(value) else []


def _refuse_lookups_by_name(value: Any, module: str) -> None:
    """A copy of a function has only the globals that its code names, and no script around it."""
    if isinstance(value, FunctionType) and (module == "__main__" or is_users_source(module)):
        names = _names_in(value.__code__)
        for way in ("globals", "__main__", "sys.modules"):
            if names.issuperset(way.split(".")):
                raise pickle.PicklingError(f"{value.__qualname__} looks up values through {way}")


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _module_of(value: Any) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, type | FunctionType):
        return str(value.__module__)
    return str((_wrapped_function(value) or type(value)).__module__)


def _wrapped_function(value: Any) -> FunctionType | None:
    """The function under `functools.cache` or `numba.njit`, which pickle it by its name."""
    is_wrapper = callable(value) and not isinstance(value, type | staticmethod | MethodType)
    wrapped = getattr(value, "__wrapped__", None) if is_wrapper else None
    return wrapped if isinstance(wrapped, FunctionType) else None


@contextmanager
def _copied_modules() -> Iterator[Callable[[str], None]]:
    """Gives a function that has a user's module pickled by value, for as long as this lasts."""
    added = []

    def copy(name: str) -> None:
        if is_users_source(name) and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            added.append(sys.modules[name])

    with _registry_lock:
        try:
            yield copy
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=64)
def _unpickle_once(pickled: bytes, run_id: str) -> Any:
    """Once in each run, since unpickling is what sets the globals of a copied class."""
    return pickle.loads(pickled)
