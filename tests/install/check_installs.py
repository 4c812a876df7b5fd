"""harqflow as a user installs it: with no extras, and away from the checkout.

It is tried with the newest dependencies, and with the oldest that pyproject.toml allows.
It downloads the dependencies, so `make test-install` runs it and `make test` does not.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
FOLDERS = ("analysis", "blocks", "chains", "predictors")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def run(*command, cwd, status=0, **variables):
    # Without a limit, a program that never exits would hold the tests too.
    options = {"env": os.environ | variables, "timeout": 900}
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, **options)
    assert (done.returncode != 0) == (status != 0), done.stdout + done.stderr
    assert "The run uses threads" not in done.stderr
    return done.stdout + done.stderr if status else done.stdout


def lower_bounds():
    """Each dependency, pinned to its lower bound. Every one must have such a bound."""
    bounds = (re.fullmatch(r"([\w-]+)>=([\d.]+)", each) for each in PROJECT["dependencies"])
    return [f"{bound[1]}=={bound[2]}" for bound in bounds]


def new_environment(folder):
    run(sys.executable, "-m", "venv", folder, cwd=folder)
    return folder / "bin"


@pytest.fixture(scope="module")
def newest(tmp_path_factory):
    return new_environment(tmp_path_factory.mktemp("venv"))


@pytest.fixture(scope="module", params=["wheel", "git", "oldest"])
def programs(request, newest, tmp_path_factory):
    """The bin folder of an environment with a fresh install."""
    pins = lower_bounds() if request.param == "oldest" else []
    environment = new_environment(tmp_path_factory.mktemp("venv")) if pins else newest
    work, pip = tmp_path_factory.mktemp("build"), environment / "pip"
    source = f"git+{ROOT.as_uri()}"
    if request.param != "git":  # from a copy, so that no earlier build's files get in
        shutil.copytree(
            ROOT,
            work / "copy",
            ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"),
        )
        run(pip, "wheel", "--no-deps", work / "copy", cwd=work)
        (source,) = work.glob("*.whl")
    run(pip, "uninstall", "--yes", "harqflow", cwd=work)
    run(pip, "install", source, *pins, cwd=work)
    return environment


def test_every_file_is_installed(programs):
    (package,) = programs.parent.glob("lib/*/site-packages/harqflow")
    tracked = run("git", "ls-files", "__init__.py", "py.typed", *FOLDERS, cwd=ROOT).split()
    assert [name for name in tracked if not (package / name).exists()] == []


def test_the_bare_import_gives_the_version_and_the_subpackages(programs, tmp_path):
    code = "import harqflow; print(harqflow.__version__, harqflow.blocks.QPSK())"
    version = run(programs / "harqflow", "--version", cwd=tmp_path).strip()
    assert run(programs / "python", "-c", code, cwd=tmp_path).split() == [version, "QPSK()"]
    assert list(programs.parent.glob(f"lib/*/site-packages/harqflow-{version}.dist-info"))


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


def test_a_run_in_processes_exits_without_the_systems_programs(programs, tmp_path):
    """A slim container has no pgrep. The folder and its report take the remaining libraries."""
    (tmp_path / "link.toml").write_text(
        'code = { type = "ldpc", k = 200, rate = "1/2" }\ndecoder = "min-sum"\n'
        'harq.policy = "early-feedback"\nsweep = { esn0_db = [-20, 20], max_frames = 2000 }\n'
    )
    command = programs / "harqflow", "simulate", "link.toml", "--workers", "2", "--out", "run"
    for _ in ("begins", "resumes"):
        variables = {"PATH": "", "HARQFLOW_WORKERS": "processes"}
        printed = run(*command, "--json", cwd=tmp_path, **variables)
        assert [point["bler"] for point in json.loads(printed)["points"]] == [1, 0]
    run(programs / "harqflow", "report", "run", cwd=tmp_path)


def test_predictors_are_trained(programs, tmp_path):
    code = (
        "import numpy as np; from harqflow.predictors import *\n"
        "snr, noise = np.repeat([1.0, 3.0], 50), np.random.default_rng(0).normal(size=(100, 64))\n"
        "data = Dataset(snr[:, None] + noise, 2 - (snr > 2), noise_var=1 / snr, rv_order=(0,))\n"
        "for kind, tags in (SNRPredictor, {'noise_var': 1 / snr}), (FeaturePredictor, {}):\n"
        "    kind.fit(data).save('model.json')\n"
        "    tags = load_predictor('model.json').process(data.llr, **tags).tags\n"
        "    print((tags['rvs_needed'] == data.rvs_needed).all())"
    )
    assert run(programs / "python", "-c", code, cwd=tmp_path).split() == ["True", "True"]


def test_a_missing_extra_says_how_to_get_it(programs, tmp_path):
    printed = run(
        programs / "python", "-c", "import harqflow.blocks.testing", cwd=tmp_path, status=1
    )
    assert 'pip install ".[testing]"' in printed
