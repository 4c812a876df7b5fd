"""Input that would fill the memory is refused by its key, in a process with a cap on its memory."""

import json
import os
import subprocess
import sys

import pytest

from harqflow.blocks import LDPCCode, PolarCode
from harqflow.chains import LinkWarning

from support.campaigns import SMALL, load, write

CAPPED = """\
import json, resource, sys
from harqflow.analysis.cli import main
from harqflow.blocks import *
import psutil
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for case in json.load(sys.stdin):
    try:
        eval(case) if isinstance(case, str) else main(case)
    except (ValueError, MemoryError) as error:
        print(repr(error), file=sys.stderr)
"""
SWEEP = "[sweep]\nesn0_db = 0\nmax_frames = 1\n"
DOTTED = "harq" + ".a" * 100_000
TOO_DEEP = "is nested too deeply: the limit is 16 levels"
FILES = {
    f"seed = 1\n{DOTTED} = 1": f"line 2: {DOTTED[:60]}... {TOO_DEEP}",
    f"[{DOTTED}]": f"line 1: [{DOTTED[:59]}... {TOO_DEEP}",
    "harq" + ' . "a"' * 100_000 + " = 1": TOO_DEEP,
    f'"{DOTTED}" = 1': f"harq{'.a' * 16} {TOO_DEEP}",
    f"code = {{ {DOTTED} = 1 }}": f"code {TOO_DEEP}",
    "seed = " + "[\n" * 100_000: f"line 1: seed {TOO_DEEP}",
    "seed = " + "{ a = " * 100_000: f"line 1: seed {TOO_DEEP}",
    f'{SWEEP}[code]\ntype = "polar"\nk = 20\nlengths = [64{", 2" * 20_000}]': (
        "line 7: PolarCode: the number of lengths must be from 1 to 1,024"
    ),
    f'{SWEEP}[code]\ntype = "ldpc"\nmcs = 0\nprbs = 60000\nres_per_prb = 144': (
        "line 7: LDPCCode.from_mcs: prbs must be from 1 to 4,096"
    ),
    f'{SWEEP}[code]\ntype = "ldpc"\nk = 2e6\nn = 17280000\n'
    '[channel]\ntype = "tdl"\nprofile = "TDLA30"': "would fill 60,000 PRBs; the limit is 4,096",
}
CALLS = [
    (["check", "starter", "--set", f"{DOTTED}=1"], TOO_DEEP),
    (["check", "starter", "--set", f"{DOTTED}=[1]"], TOO_DEEP),
    (["check", "starter", "--set", "seed=" + "[" * 100_000], f"seed {TOO_DEEP}"),
    (["bler-curves", "--sizes", *map(str, range(24, 3024))], "sizes has 3,000 values"),
    (["bler-curves", "--sizes", *map(str, range(24, 124))], "11,600 curves; the limit is 10,000"),
    (["bler-curves", "--rv-order", *"0" * 100], "rv_order has 100 values"),
    ("PolarCode(20, (64,) + (2,) * 20_000)", "the number of lengths"),
    ("LDPCCode.from_mcs(0, 60_000, 144)", "prbs must be from 1 to 4,096"),
    ("SlotMapper(ResourceGrid(), 60_000)", "min_prbs must be from 1 to 4,096"),
]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_each_gets_one_short_line_that_names_its_key(tmp_path):
    files = [str(write(tmp_path, text, f"{index}.toml")) for index, text in enumerate(FILES)]
    cases = [*zip((["simulate", file] for file in files), FILES.values(), strict=True), *CALLS]
    result = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps([case for case, _ in cases]),
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    for line, (_, cause) in zip(result.stderr.splitlines(), cases, strict=True):
        assert cause in line
        assert len(line) < 500


def test_dots_and_brackets_in_strings_and_comments_are_no_nesting(tmp_path):
    title = "a." * 20 + "[" * 20
    assert load(tmp_path, f'title = "{title}"  # {title}\n{SMALL}').title == title


def test_sizes_up_to_the_limits_are_taken():
    assert len(PolarCode(20, (64,) + (2,) * 1023).rv_order) == 1024
    with pytest.warns(LinkWarning, match="at most 275"):
        assert LDPCCode.from_mcs(0, 4096, 144).n == 4096 * 144 * 2
