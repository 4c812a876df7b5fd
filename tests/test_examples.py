"""Each script in examples/ runs with no arguments, and shows what it says it does."""

import re

import pytest

from support.scripts import ROOT, run_example

# The adapters' run in tests/interop, and the study is what `make run` runs.
ELSEWHERE = {"gnuradio_adapter.py", "sionna_adapter.py", "study.py"}
SCRIPTS = sorted({path.name for path in (ROOT / "examples").glob("*.py")} - ELSEWHERE)


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text)]


def saves_round_trips(printed):
    plain, _, eager, _ = numbers(r"([\d.]+) transmissions", printed)
    return eager == 2 < plain


def gains_from_diversity(printed):
    one, two = numbers(r"BLER ([\d.]+)", printed)
    return two < one / 2


CLAIMS = {
    "custom_block.py": lambda printed: "passed both tests" in printed,
    "custom_ldpc.py": lambda printed: "codeword fails: 0\n" in printed,
    "custom_policy.py": saves_round_trips,
    "fading_chain.py": lambda printed: "BLER" in printed,
    "first_link.py": lambda printed: "BLER" in printed,
    "two_antennas.py": gains_from_diversity,
    "two_decoders.py": lambda printed: "500 were delivered" in printed,
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_example(name, tmp_path):
    printed = run_example(name, tmp_path)
    assert CLAIMS.get(name, str.strip)(printed), printed
