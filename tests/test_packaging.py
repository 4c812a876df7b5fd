"""What is installed, what the bare import gives, and what it costs."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import harqflow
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
    imports = "; ".join(f"from harqflow.{folder} import *" for folder in FOLDERS)
    code = f"{imports}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numba" in loaded
    assert not {"torch", "sklearn", "matplotlib", "dask", "distributed", "hypothesis"} & set(loaded)
    assert not {"pandas", "IPython", "cattrs"} & set(loaded)


def test_the_project_takes_its_version_from_the_code():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    assert project["tool"]["setuptools"]["dynamic"]["version"] == {"attr": "harqflow.__version__"}


def test_the_bare_import_loads_a_subpackage_only_when_it_is_used(tmp_path):
    code = (
        "import sys, harqflow; assert 'numpy' not in sys.modules; "
        "harqflow.blocks.QPSK; assert 'harqflow.analysis' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


def test_the_package_describes_itself():
    assert harqflow.__version__ == harqflow_version()
    public = [name for name in dir(harqflow) if not name.startswith("_")]
    assert public == ["analysis", "blocks", "chains", "predictors"]
    assert all(name in harqflow.__doc__ for name in public)
    with pytest.raises(AttributeError, match="in the subpackages analysis, blocks"):
        _ = harqflow.simulate


def test_without_numbas_compiler_all_imports_and_a_run_says_why_it_cannot():
    code = "; ".join(f"from harqflow.{folder} import *" for folder in FOLDERS)
    code += "; link = standard_link(LDPCCode(k=200, rate=0.5))"
    code += "; simulate(HarqController(link), esn0_db=0, max_frames=1)"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True)
    assert b"cannot run with NUMBA_DISABLE_JIT set" in done.stderr
