"""The kernel cache never gives stale code, and never stops a run."""

import importlib
import itertools
import os
import pkgutil
import re
import shutil
import sys
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest
from numba.core import config
from numba.core.bytecode import FunctionIdentity
from numba.core.codegen import JITCPUCodegen
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher

from harqflow.blocks.simd.cache import KernelCache
from harqflow.blocks.simd.cache_key import function_digest

from support.toy_kernels import TOTAL, Toy, copy_without_caches, forget_toy, output_of, start_python

ROOT = Path(__file__).parents[3]
LAYERS = ("blocks", "predictors", "chains", "analysis")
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


EDITS = {
    "the kernel": (("blocks/kernels.py", "BONUS + ", "BONUS - "), TOTAL - 224),
    "an argument's fields": (SWAP_FIELDS, TOTAL),
    "an inlined function": (SHIFT_FURTHER, TOTAL + 200),
    "a data file": (("blocks/data/table.txt", "1000", "2000"), TOTAL + 1000),
    "a number": (("blocks/parts.py", "UNUSED = 0", "UNUSED = 3"), TOTAL + 3),
    "an array": (("blocks/parts.py", "[0, 5]", "[4, 5]"), TOTAL + 4),
    "a constant's fields": (
        ("blocks/parts.py", "start: int\n    stop: int", "stop: int\n    start: int"),
        TOTAL + 9,
    ),
    "an enclosed value": (("blocks/parts.py", "adding(0)", "adding(2)"), TOTAL + 2),
    "a default": (("blocks/parts.py", "extra=0", "extra=6"), TOTAL + 6),
    "an import": (("blocks/parts.py", "zero as", "seven as"), TOTAL + 7),
    "a vector operation": (("blocks/simd/operations.py", "constant(0)", "constant(8)"), TOTAL + 8),
}


@pytest.mark.parametrize(("edit", "expected"), EDITS.values(), ids=EDITS)
def test_an_upgrade_over_a_warm_cache(toy, edit, expected):
    total(toy.load())
    warm = toy.load()
    assert total(warm) == TOTAL
    assert was_loaded(warm.total)
    toy.edit(*edit)
    assert total(toy.load()) == expected


def test_a_kernel_follows_functions_in_other_folders(toy):
    assert toy.load("predictors").predict(1) == 202
    toy.edit("predictors/__init__.py", "* 2", "* 3")
    assert toy.load("predictors").predict(1) == 303
    toy.edit(*SHIFT_FURTHER)
    assert toy.load("predictors").predict(1) == 903


def test_a_kernel_follows_the_fields_of_a_tuple_within_a_tuple(toy):
    for edit in (SWAP_FIELDS, SHIFT_FURTHER):
        kernels = toy.load()
        assert kernels.nested((kernels.PAIR, 0.5)) == 1
        assert not was_loaded(kernels.nested)
        toy.edit(*edit)


def test_a_kernel_follows_the_options_of_the_functions_that_it_calls(toy):
    toy.load().double(1)
    toy.edit("blocks/parts.py", "@numba.njit", "@numba.njit(fastmath=True)")
    double = toy.load().double
    assert double(1) == 2
    assert not was_loaded(double)


def test_edits_to_what_a_kernel_does_not_use_do_not_recompile_it(toy):
    total(toy.load())
    toy.edit("predictors/__init__.py", "* 2", "* 3")
    toy.edit("blocks/parts.py", '"unused"', '"still unused"')
    toy.edit("blocks/kernels.py", "@kernel", "# A comment moves the lines.\n@kernel")
    toy.edit("blocks/kernels.py", "len(width)", "2 * len(width)")
    kernels = toy.load()
    assert total(kernels) == TOTAL
    assert was_loaded(kernels.total)


def test_another_checkout_in_another_process_finds_the_kernel(toy, cache, tmp_path):
    script = f"""
import numba
numba.config.CACHE_DIR = {str(cache)!r}
print(total(PAIR), total.stats.cache_hits.total())
"""
    assert [toy.run(script), Toy(tmp_path / "other").run(script)] == [f"{TOTAL} 0", f"{TOTAL} 1"]


def test_every_kernel_of_harqflow_can_be_traced():
    kernels = set()
    for layer in ("blocks", "predictors", "chains"):
        package = importlib.import_module(f"harqflow.{layer}")
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            source = Path(importlib.util.find_spec(found.name).origin).read_text("utf-8")
            if "simd.jit import" in source:
                values = vars(importlib.import_module(found.name)).values()
                kernels |= {each for each in values if isinstance(each, Dispatcher)}
    kernels = {each for each in kernels if isinstance(each._cache, KernelCache)}
    assert len({function_digest(each) for each in kernels}) == len(kernels) > 30


def lines_with(pattern, paths):
    lines = [line for path in paths for line in path.read_text("utf-8").splitlines()]
    return [line for line in lines if re.search(pattern, line.partition("#")[0])]


def test_nothing_uses_numbas_own_cache():
    sources = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
    assert lines_with("cache=True", sources) == []


def test_the_simd_folder_holds_all_that_extends_numba():
    """The key covers that folder's files, and no other code that runs during a compilation."""
    sources = {path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    simd = set((ROOT / "blocks" / "simd").glob("*.py"))
    extending = r"numba\.(extending|core|experimental)|llvmlite|@primitive|import .*\bdefine\b"
    assert lines_with(extending, sources - simd) == []
    emitters = [path for path in simd if path.name != "cache_files.py"]
    assert lines_with(r"(from|import) (\.\.|harqflow)", emitters) == []


def test_a_process_that_outlives_an_edit_does_not_store_old_code_for_the_new(toy):
    older = toy.load()
    toy.edit(*SHIFT_FURTHER)
    assert total(older) == TOTAL
    assert total(toy.load()) == TOTAL + 200


def test_a_process_that_outlives_an_edit_of_the_vector_operations_stores_nothing(toy, cache):
    older = toy.load()
    toy.edit(*EDITS["a vector operation"][0])
    assert total(older) == TOTAL
    assert not files_in(cache)


def test_a_function_compiled_before_its_constant_changed_is_not_stored_for_the_new_value(toy):
    predict = toy.load("predictors").predict
    total(importlib.import_module("toy.blocks.kernels"))
    toy.edit(*EDITS["a number"][0])
    sys.modules["toy.blocks.parts"].STEP = 3  # as a reload would
    assert predict(1) == 202  # numba reuses `shifted` as it was
    assert toy.load("predictors").predict(1) == 208


def test_modules_reloaded_after_an_edit_neither_load_nor_replace_the_old_code(toy):
    kernels = toy.load()
    total(kernels)
    toy.edit(*SHIFT_FURTHER)
    importlib.reload(sys.modules["toy.blocks.parts"])
    assert total(importlib.reload(kernels)) == TOTAL + 200
    toy.edit("blocks/parts.py", "x + 300", "x + 100")
    assert total(toy.load()) == TOTAL


def test_closures_are_told_apart_by_what_they_enclose(toy):
    assert [toy.load().adder(term)(1) for term in (1, 2, 1)] == [2, 3, 2]


def test_what_cannot_be_traced_is_not_stored(toy, cache):
    kernels = toy.load()
    assert kernels.through_a_module() == 0
    assert kernels.kernel(lambda x: x + 1)(1) == 2  # from outside the package
    assert kernels.count("ab") == 2
    assert not files_in(cache)


def renumber_functions(patch):
    counter, original = itertools.count(10**6), FunctionIdentity.from_function

    def from_function(function):
        FunctionIdentity._unique_ids = counter
        return original(function)

    patch.setattr(FunctionIdentity, "from_function", from_function)


def hide(module, name):
    """numba's own modules have imported the name by now, and keep it."""
    return lambda patch: patch.delattr(importlib.import_module(module), name)


NUMBA_CHANGES = {
    "_unique_ids": renumber_functions,
    "FunctionIdentity": lambda patch: patch.setitem(sys.modules, "numba.core.bytecode", None),
    "_rebuild": lambda patch: patch.delattr(CompileResult, "_rebuild"),
    "_reduce": lambda patch: patch.delattr(CompileResult, "_reduce"),
    "rtsys": hide("numba.core.runtime", "rtsys"),
    "sigutils": lambda patch: patch.setitem(sys.modules, "numba.core.sigutils", None),
    "serialize": lambda patch: patch.setitem(sys.modules, "numba.core.serialize", None),
}


@pytest.mark.parametrize("name", NUMBA_CHANGES)
def test_kernels_are_compiled_if_numba_changes_a_private_name(toy, cache, monkeypatch, name):
    numba.njit(lambda: 0)()  # numba imports much of itself on first use
    NUMBA_CHANGES[name](monkeypatch)
    assert [loads_count(toy), loads_count(toy)] == [False, False]
    assert name != "_unique_ids" or not files_in(cache)


def test_a_numba_that_keeps_its_cache_elsewhere_or_calls_it_differently(toy):
    count = toy.load().count
    assert count._cache.load_overload("one", "more", "argument") is None
    count._cache.save_overload(renamed="argument")
    count._cache.flush()
    del count._cache
    sys.modules["toy.blocks.simd.cache"].keep_on_disk(count)
    assert not hasattr(count, "_cache")


def test_a_numba_without_the_option_to_count_no_references(toy, monkeypatch):
    assert toy.load().shifted.targetoptions["_nrt"] is False
    owner = next(each for each in CPUTargetOptions.__mro__ if "_nrt" in vars(each))
    monkeypatch.delattr(owner, "_nrt")
    assert total(toy.load()) == TOTAL


def test_a_numba_without_appdirs_keeps_kernels_in_the_package(toy):
    script = "import sys; sys.modules['numba.misc.appdirs'] = None; count((0,))"
    toy.run(script)
    assert len(files_in(toy.folder / "blocks" / "simd" / "__pycache__")) == 1


def test_a_numba_that_does_not_tell_the_features_of_the_cpu(monkeypatch):
    monkeypatch.setattr(config, "CPU_FEATURES", None)
    hide("numba.core.codegen", "get_host_cpu_features")(monkeypatch)
    assert importlib.import_module("harqflow.blocks.simd.vector")._cpu_features() == []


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
    shutil.copy(ROOT / "__init__.py", tmp_path / "harqflow")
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
