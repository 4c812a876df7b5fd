"""No source files import each other in a circle, even inside a function or for type checking."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("blocks", "predictors", "chains", "analysis")


def file_of(path):
    return next((f for f in (path.with_suffix(".py"), path / "__init__.py") if f.is_file()), None)


def imported_files(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                yield file_of(module / alias.name) or file_of(module)


def sort_by_imports(files):
    graph = {file: set(imported_files(file)) for file in files}
    return list(graphlib.TopologicalSorter(graph).static_order())


def test_the_source_has_no_import_circle():
    order = sort_by_imports(file for name in FOLDERS for file in (ROOT / name).rglob("*.py"))
    assert None not in order
    assert order.index(ROOT / "chains/link/link.py") < order.index(
        ROOT / "chains/harq/controller.py"
    )


def test_a_circle_through_a_function_is_found(tmp_path):
    (tmp_path / "a.py").write_text("from .b import g")
    (tmp_path / "b.py").write_text("def g():\n    from . import a")
    with pytest.raises(graphlib.CycleError):
        sort_by_imports(tmp_path.glob("*.py"))
