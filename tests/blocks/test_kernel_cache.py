"""The kernel cache never gives stale code, and never stops a run."""

import importlib
import itertools
import os
import shutil
import sys
import tomllib
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest
from numba.core import config
from numba.core.bytecode import FunctionIdentity
from numba.core.codegen import JITCPUCodegen

from harqflow.blocks.simd.cache import LAYERS

from support.toy_kernels import TOTAL, Toy, copy_without_caches, forget_toy, output_of, start_python

ROOT = Path(__file__).parents[2]
SWAP_FIELDS = ("blocks/parts.py", "first: int\n    second: int", "second: int\n    first: int")
SHIFT_FURTHER = ("blocks/parts.py", "x + 100", "x + 300")


@pytest.fixture
def cache(tmp_path):
    """An empty folder that NUMBA_CACHE_DIR names."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
        config.reload_config()
        yield tmp_path / "cache"
    config.reload_config()


@pytest.fixture
def toy(tmp_path, cache, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield Toy(tmp_path)
    forget_toy()


def total(kernels):
    return kernels.total(kernels.PAIR)


def was_loaded(kernel):
    return bool(kernel.stats.cache_hits) and not kernel.stats.cache_misses


def loads_count(toy, width=2):
    """Whether a fresh import finds `count` in the cache. Its result must be right either way."""
    count = toy.load().count
    assert count((0,) * width) == width
    return was_loaded(count)


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def make_read_only(folder):
    """Returns the launcher that a process needs: root ignores permissions until it drops that."""
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to be bound by permissions")
    for path in (folder, *folder.rglob("*")):
        path.chmod(path.stat().st_mode & ~0o222)
    return ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.geteuid() == 0 else ()


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (SWAP_FIELDS, TOTAL),
        (SHIFT_FURTHER, TOTAL + 200),
        (("blocks/data/table.txt", "1000", "2000"), TOTAL + 1000),
    ],
    ids=["an argument's fields", "an inlined function", "a data file"],
)
def test_an_upgrade_over_a_warm_cache(toy, edit, expected):
    total(toy.load())
    warm = toy.load()
    assert total(warm) == TOTAL
    assert was_loaded(warm.total)
    toy.edit(*edit)
    assert total(toy.load()) == expected


def test_a_kernel_follows_its_own_folder_and_those_below(toy):
    assert toy.load("predictors").predict(1) == 202
    toy.edit("predictors/__init__.py", "* 2", "* 3")
    assert toy.load("predictors").predict(1) == 303
    toy.edit(*SHIFT_FURTHER)
    assert toy.load("predictors").predict(1) == 903


def test_edits_in_the_folders_above_do_not_recompile_a_kernel(toy):
    assert not loads_count(toy)
    toy.edit("predictors/__init__.py", "* 2", "* 3")
    toy.edit("analysis/__init__.py", "Nothing", "No kernel")
    assert loads_count(toy)


def test_the_layers_are_those_that_import_linter_enforces():
    linter = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = [f"harqflow.{layer}" for layer in reversed(LAYERS)]
    assert layers in [contract.get("layers") for contract in linter["contracts"]]


def test_nothing_uses_numbas_own_cache():
    sources = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
    lines = [line for path in sources for line in path.read_text("utf-8").splitlines()]
    assert [line for line in lines if "cache=True" in line.partition("#")[0]] == []


def test_a_process_that_outlives_an_edit_does_not_store_old_code_for_the_new(toy):
    older = toy.load()
    toy.edit(*SHIFT_FURTHER)
    assert total(older) == TOTAL
    assert total(toy.load()) == TOTAL + 200


def test_modules_reloaded_after_an_edit_neither_load_nor_replace_the_old_code(toy):
    kernels = toy.load()
    total(kernels)
    toy.edit(*SHIFT_FURTHER)
    importlib.reload(sys.modules["toy.blocks.parts"])
    assert total(importlib.reload(kernels)) == TOTAL + 200
    toy.edit("blocks/parts.py", "x + 300", "x + 100")
    assert total(toy.load()) == TOTAL


def test_closures_and_kernels_outside_the_layers_are_not_stored(toy, cache):
    assert [toy.load().adder(term)(1) for term in (1, 2)] == [2, 3]
    assert toy.load("outside").increment(1) == 2
    assert not files_in(cache)


def test_parts_of_one_name_from_different_processes_are_not_confused(toy, monkeypatch):
    for name in ("double", "triple"):
        monkeypatch.setattr(FunctionIdentity, "_unique_ids", itertools.count(1))  # as at a start
        getattr(toy.load(), name)(1)
    assert toy.load().double_and_triple(1) == (2, 3)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba, "__version__", "0.1"),
        (llvmlite, "__version__", "0.1"),
        (np, "__version__", "0.1"),
        (sys, "version", "3.1"),
        (config, "BOUNDSCHECK", 1),
        (JITCPUCodegen, "magic_tuple", lambda _: ("another", "cpu", "")),
    ],
    ids=["numba", "llvmlite", "numpy", "python", "setting", "cpu"],
)
def test_environments_share_a_cache_but_not_their_kernels(toy, monkeypatch, owner, name, value):
    assert not loads_count(toy)
    with monkeypatch.context() as other_environment:
        other_environment.setattr(owner, name, value)
        assert [loads_count(toy), loads_count(toy)] == [False, True]
    assert loads_count(toy)


@pytest.mark.parametrize(
    "damage",
    [
        lambda contents: b"",
        lambda contents: contents[: len(contents) // 2],
        lambda contents: contents.replace(b"width", b"depth"),
    ],
    ids=["empty", "truncated", "altered"],
)
def test_a_damaged_file_is_replaced(toy, cache, damage):
    loads_count(toy)
    (path,) = files_in(cache)
    path.write_bytes(damage(path.read_bytes()))
    assert [loads_count(toy), loads_count(toy)] == [False, True]


def test_the_files_unused_for_longest_make_room(toy, cache):
    for width in (1, 2, 3):
        loads_count(toy, width)
    for path in files_in(cache):
        os.utime(path, (0, 0))
    count = toy.load().count
    size = max(path.stat().st_size for path in files_in(cache))
    sys.modules["toy.blocks.simd.cache_files"].MAX_BYTES = 2.5 * size
    count((0,))
    count((0,) * 4)
    assert [loads_count(toy, width) for width in (1, 4, 2, 3)] == [True, True, False, False]


def test_a_full_disk(toy):
    before = files_in(toy.root)
    fill = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert toy.run(f"{fill}; print(count((0, 0)))") == "2"
    assert files_in(toy.root) == before


def test_two_processes_that_store_different_widths_at_once(toy):
    pause_before_each_rename = """
import sys
pause = lambda: (print(flush=True), sys.stdin.readline())
sys.addaudithook(lambda event, _: event == "os.rename" and pause())
"""
    first, second = (toy.start(f"{pause_before_each_rename}count((0,) * {n})") for n in (2, 8))
    assert first.stdout.readline() == second.stdout.readline() == "\n"
    # With an index and data files, this order gives the second's entry the first's code.
    print(file=first.stdin, flush=True)
    first.stdout.readline()
    output_of(second)
    output_of(first)
    script = "print(count((0,) * 8), count((0,) * 2), count.stats.cache_hits.total())"
    assert toy.run(script) == "8 2 2"


def test_a_read_only_install_uses_its_own_kernels_and_keeps_new_ones_at_home(toy):
    toy.run("count((0,))")
    script = "print(count((0,)), count((0, 0)), count.stats.cache_hits.total())"
    launcher = make_read_only(toy.folder)
    assert [toy.run(script, launcher), toy.run(script, launcher)] == ["1 2 1", "1 2 2"]
    assert len(files_in(toy.root / "home")) == 1


def test_a_read_only_install_with_no_writable_home(tmp_path):
    for layer in LAYERS:
        copy_without_caches(ROOT / layer, tmp_path / "harqflow" / layer)
    script = """
import os, sys, numpy as np
from harqflow import blocks
from harqflow.analysis.cli import main
assert blocks.__file__.startswith(os.getcwd()) and not os.access(".", os.W_OK)
print(np.sign(blocks.QPSK()(np.array([0, 1]))[0].imag))
sys.argv[1:] = ["--version"]
main()
"""
    process = start_python(tmp_path, script, make_read_only(tmp_path))
    symbol, _version = output_of(process).splitlines()
    assert symbol == "-1.0"
