"""Tells the user's own modules, which may be edited or changed in memory, from installed ones."""

import dis
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType

_LIBRARIES = {"harqflow", "numpy", "scipy", "attr", "attrs", "cloudpickle"}


def is_known_library(module: str) -> bool:
    """Whether `module` belongs to Python, to harqflow, or to a library that every job uses."""
    package = module.partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


def is_installed(file: str | None) -> bool:
    """Whether `file` is one of an installed package."""
    return bool({"site-packages", "dist-packages"} & set(Path(file or "").parts))


def is_users_source(module: str) -> bool:
    """Whether the imported `module` is a Python file of the user's."""
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    is_library = is_known_library(module) or file.parent == Path(os.__file__).parent
    return file.suffix == ".py" and not (is_library or is_installed(str(file)))


def imported_by(code: CodeType, package: str | None) -> Iterator[ModuleType]:
    """The modules, other than installed ones, that `code` imports when it runs in `package`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[at - 2].argval, steps[at - 1].argval
            with suppress(ImportError, ValueError):  # then the run itself says so, if it gets there
                name = importlib.util.resolve_name("." * level + step.argval, package)
                spec = importlib.util.find_spec(name.partition(".")[0])
                if spec and not is_installed(spec.origin):
                    __import__(name, fromlist=members or ())
                    yield sys.modules[name]
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from imported_by(inner, package)
