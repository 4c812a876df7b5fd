"""Pickles jobs for another process, on this machine or on a cluster."""

import functools
import io
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from ....blocks import Block, Code
from ....blocks.core.introspection import cache_by_identity
from ....chains import HarqController, Link

_SHARED = (HarqController, Link, Block, Code)
_TRUSTED = {"harqflow", "numpy", "scipy", "attr", "attrs", "cloudpickle", *sys.stdlib_module_names}
_registry_lock = threading.RLock()  # cloudpickle has one list of modules for all threads


class Packed(NamedTuple):
    """A pickle, and by identity the functions, classes and objects of users that are in it."""

    data: bytes
    users_parts: dict[int, Any]


class Packer:
    """Pickles jobs with their controllers, links, blocks and codes apart, each only once.

    A worker keeps those it has unpickled, and with them the tables that they have computed. With
    `copy_modules`, code that is not installed travels as it is in memory, with its globals.

    cloudpickle would give all copies of a class one identity in a worker, so that each overwrote
    the globals that the others read. Here, only copies with the same `run_id` are one class.
    """

    def __init__(self, copy_modules: bool = False, run_id: str | None = None) -> None:
        self._copy_modules, self._run_id = copy_modules, run_id or uuid.uuid4().hex
        self._shared = cache_by_identity(self.pack_whole, maxsize=64)

    def pack(self, jobs: Sequence[Any]) -> Packed:
        """The pickle of `jobs`, for `pickle.loads`."""
        return self._dump(jobs, self._shared)

    def pack_whole(self, value: Any) -> Packed:
        """The pickle of `value` as it is now, with no part taken from an earlier one."""
        return self._dump(value, None)

    def _dump(self, value: Any, shared: Callable[[Any], Packed] | None) -> Packed:
        stream = io.BytesIO()
        with _copied_modules() as copy:
            pickler = _Pickler(stream, shared, copy if self._copy_modules else None, self._run_id)
            pickler.dump(value)
        return Packed(stream.getvalue(), pickler.users_parts)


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
        self.users_parts: dict[int, Any] = {}

    def reducer_override(self, value: Any) -> Any:
        if self._shared is not None and isinstance(value, _SHARED):
            packed = self._shared(value)
            self.users_parts |= packed.users_parts
            return _unpickle_once, (packed.data,)
        module = _module_of(value)
        if module.partition(".")[0] not in _TRUSTED:
            self.users_parts[id(value)] = value
            if self._copy is not None:
                self._copy(module)
                _refuse_lookups_by_name(value, module)
        reduced = super().reducer_override(value)
        # An error must come back as the user's own class, for their `except` to catch it.
        if isinstance(value, type) and not issubclass(value, BaseException):
            return _for_one_run(reduced, self._run_id)
        return reduced


def _for_one_run(reduced: Any, run_id: str) -> Any:
    """cloudpickle's recipe for a class, in which a copy gets an identity of this run's own."""
    if reduced is NotImplemented or not reduced[0].__name__.startswith("_make_skeleton_"):
        return reduced
    make, (*description, identity, extra), *rest = reduced
    return (make, (*description, identity + run_id, extra), *rest)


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
    return str((value if isinstance(value, type | FunctionType) else type(value)).__module__)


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


def is_users_source(module: str) -> bool:
    """Whether the imported `module` is a Python file of the user's, and not an installed one."""
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    is_installed = {"site-packages", "dist-packages"} & set(file.parts)
    is_library = module.partition(".")[0] in _TRUSTED or file.parent == Path(os.__file__).parent
    return file.suffix == ".py" and not (is_installed or is_library)


@functools.lru_cache(maxsize=64)
def _unpickle_once(pickled: bytes) -> Any:
    return pickle.loads(pickled)
