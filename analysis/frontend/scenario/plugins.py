"""Imports users' own code: modules that they name, and installed packages' entry points."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import cloudpickle

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "harqflow.blocks"


def import_plugin(plugin: str) -> ModuleType:
    """Import a .py file, or a module that is installed or in the current folder."""
    file = Path(plugin).resolve() if plugin.endswith(".py") else None
    if file is not None and not file.is_file():
        raise FileNotFoundError(f"The plugin {plugin} does not exist")
    name, folder = (plugin, Path.cwd()) if file is None else (file.stem, file.parent)
    with _failure_in_one_line(f"the plugin {plugin}"), _searched_last(folder):
        module = importlib.import_module(name)
    if file is not None and Path(getattr(module, "__file__", None) or "").resolve() != file:
        raise ImportError(f"The plugin {plugin} has the name of another module: rename it")
    if Path(getattr(module, "__file__", None) or "").resolve().parent == folder:
        # A lone file's code must travel with its jobs, as other machines cannot import it.
        cloudpickle.register_pickle_by_value(module)
    return module


def installed_entry_points() -> list["EntryPoint"]:
    """What installed packages offer, without importing them."""
    from importlib import metadata  # slow to import

    return list(metadata.entry_points(group=ENTRY_POINT_GROUP))


def load_entry_point(point: "EntryPoint") -> Any:
    """What the entry point refers to."""
    with _failure_in_one_line(f"the entry point {point.name} = {point.value}"):
        return point.load()


@contextmanager
def _searched_last(folder: Path) -> Iterator[None]:
    """Import from `folder` too, but last, so that no file in it hides an installed module."""
    sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.reverse()
        sys.path.remove(str(folder))
        sys.path.reverse()


@contextmanager
def _failure_in_one_line(subject: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise ImportError(f"Cannot import {subject}: {type(error).__name__}: {error}") from error
