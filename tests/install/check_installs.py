"""harqflow as a user installs it: with no extras, and away from the checkout.

It downloads the dependencies, so `make test-install` runs it and `make test` does not.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
FOLDERS = ("analysis", "blocks", "chains", "predictors")


def run(*command, cwd, status=0):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert (done.returncode != 0) == (status != 0), done.stdout + done.stderr
    return done.stdout + done.stderr if status else done.stdout


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder, cwd=folder)
    return folder / "bin"


@pytest.fixture(scope="module", params=["wheel", "git"])
def programs(request, environment, tmp_path_factory):
    """The bin folder of an environment with a fresh install."""
    work, pip = tmp_path_factory.mktemp("build"), environment / "pip"
    source = f"git+{ROOT.as_uri()}"
    if request.param == "wheel":  # from a copy, so that no earlier build's files get in
        shutil.copytree(
            ROOT,
            work / "copy",
            ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"),
        )
        run(pip, "wheel", "--no-deps", work / "copy", cwd=work)
        (source,) = work.glob("*.whl")
    run(pip, "uninstall", "--yes", "harqflow", cwd=work)
    run(pip, "install", source, cwd=work)
    return environment


def test_every_file_is_installed(programs):
    (package,) = programs.parent.glob("lib/*/site-packages/harqflow")
    tracked = run("git", "ls-files", "__init__.py", "py.typed", *FOLDERS, cwd=ROOT).split()
    assert [name for name in tracked if not (package / name).exists()] == []


def test_the_bare_import_gives_the_version_and_the_subpackages(programs, tmp_path):
    code = "import harqflow; print(harqflow.__version__, harqflow.blocks.QPSK())"
    version = run(programs / "harqflow", "--version", cwd=tmp_path).strip()
    assert run(programs / "python", "-c", code, cwd=tmp_path).split() == [version, "QPSK()"]


def test_the_readmes_first_example_runs(programs, tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    assert "BLER" in run(programs / "python", "-c", example[1], cwd=tmp_path)


def test_the_command_simulates(programs, tmp_path):
    (tmp_path / "link.toml").write_text(
        '[code]\ntype = "polar"\nk = 20\nlengths = [64]\n[harq]\nrv_order = [0]\n'
        "[sweep]\nesn0_db = [-20, 20]\nmax_frames = 100\n"
    )
    printed = run(programs / "harqflow", "simulate", "link.toml", "--json", cwd=tmp_path)
    assert [point["bler"] for point in json.loads(printed)["points"]] == [1, 0]


def test_a_missing_extra_says_how_to_get_it(programs, tmp_path):
    printed = run(
        programs / "python", "-c", "import harqflow.blocks.testing", cwd=tmp_path, status=1
    )
    assert 'pip install ".[testing]"' in printed
