"""What is installed, and what importing it costs."""

import subprocess
import sys
import tomllib
from pathlib import Path

from harqflow.analysis.engine.runtime import harqflow_version

ROOT = Path(__file__).parent.parent
FOLDERS = ("analysis", "blocks", "chains", "predictors")


def test_every_subpackage_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    sources = (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
    assert set(listed) == {"harqflow"} | {
        ".".join(("harqflow", *p.parent.relative_to(ROOT).parts)) for p in sources
    }


def test_importing_loads_no_heavy_library():
    imports = "; ".join(f"import harqflow.{folder}" for folder in FOLDERS)
    code = f"{imports}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numba" in loaded
    assert not {"torch", "sklearn", "matplotlib", "dask", "distributed", "hypothesis"} & set(loaded)
    assert not {"pandas", "IPython"} & set(loaded)


def test_the_code_knows_the_projects_version():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    assert harqflow_version() == project["project"]["version"]
