"""A package of tiny kernels, laid out as harqflow is and with a copy of its kernel cache."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import harqflow.blocks

COPIED = (
    "utils/files.py",
    "utils/glyphs.py",
    "simd/jit.py",
    "simd/cache.py",
    "simd/cache_key.py",
    "simd/cache_files.py",
)
SOURCES = {
    "blocks/__init__.py": "",
    "blocks/data/table.txt": "1000",
    "blocks/simd/operations.py": """
import numba
from numba.extending import intrinsic

@intrinsic
def forbid_inlining(typing_context):
    return numba.void(), lambda _, builder, *rest: builder.function.attributes.add("noinline")

def constant(value):
    return intrinsic(lambda _: (numba.int64(), lambda c, *rest: c.get_constant(numba.int64, value)))

zero, seven = constant(0), constant(7)
""",
    "blocks/parts.py": """
from pathlib import Path
from typing import NamedTuple
import numba
import numpy as np
from .simd.jit import inlined
from .simd.operations import forbid_inlining, zero as offset

BONUS = int((Path(__file__).parent / "data" / "table.txt").read_text())

class Pair(NamedTuple):
    first: int
    second: int

class Span(NamedTuple):
    start: int
    stop: int

STEP, TABLE, SPAN, UNUSED = 0, np.array([0, 5]), Span(0, 9), "unused"

def adding(term):
    return inlined(lambda x, extra=0: x + term + extra)

add = adding(0)

@inlined
def shifted(x):
    return x + 100 + STEP + TABLE[0] + SPAN.start + add(0) + offset()

def times(factor):
    @numba.njit
    def multiply(x):
        forbid_inlining()  # as if it were large
        return x * factor
    return multiply

times_two, times_three = times(2), times(3)
""",
    "blocks/kernels.py": """
from . import parts
from .parts import BONUS, Pair, shifted, times_three, times_two
from .simd.jit import kernel

PAIR = Pair(first=1, second=2)

@kernel
def total(pair):
    return BONUS + shifted(10 * pair.first + pair.second)

@kernel
def count(width):
    return len(width)

@kernel
def double(x):
    return times_two(x)

@kernel
def triple(x):
    return times_three(x)

@kernel
def double_and_triple(x):
    return double(x), triple(x)

@kernel
def nested(pairs):
    return pairs[0].first

@kernel
def through_a_module():
    return parts.STEP

def adder(term):
    return kernel(lambda x: x + term)
""",
    "predictors/__init__.py": """
from ..blocks.parts import shifted
from ..blocks.simd.jit import kernel

@kernel
def predict(x):
    return shifted(x) * 2
""",
}
TOTAL = 1112
"""What `total(PAIR)` gives before any edit."""


class Toy:
    """The package `toy` in `root`."""

    def __init__(self, root):
        self.root, self.folder = root, root / "toy"
        blocks = Path(harqflow.blocks.__path__[0])
        copies = {f"blocks/{name}": (blocks / name).read_text() for name in COPIED}
        for name, source in (SOURCES | copies).items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(source)

    def edit(self, name, old, new):
        """Replace text and keep the file's date, as some package builders do."""
        path = self.folder / name
        text, status = path.read_text(), path.stat()
        assert old in text
        path.write_text(text.replace(old, new))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    def load(self, module="blocks.kernels"):
        """Import it afresh. That is much cheaper than a process, and also starts with no code."""
        forget_toy()
        importlib.invalidate_caches()
        return importlib.import_module(f"toy.{module}")

    def start(self, script, launcher=()):
        """Start a process that runs `script` with the kernels' names at hand."""
        return start_python(self.root, f"from toy.blocks.kernels import *\n{script}", launcher)

    def run(self, script, launcher=()):
        return output_of(self.start(script, launcher))


def forget_toy():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def copy_without_caches(source, target):
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))


def start_python(root, script, launcher=()):
    """Python with `root` on its path and its home in `root`, and with numba's default settings."""
    replaced = ("NUMBA_", "XDG_")
    environment = {name: held for name, held in os.environ.items() if not name.startswith(replaced)}
    environment |= {"PYTHONPATH": str(root), "HOME": str(root / "home")}
    environment["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads would cost processor time
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*launcher, sys.executable, "-B", "-c", script]
    return subprocess.Popen(command, env=environment, cwd=root, text=True, **pipes)


def output_of(process):
    output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    return output.strip()
