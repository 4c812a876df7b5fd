"""Each script in examples/ runs with no arguments, and its numbers are what theory expects."""

import math
import re

import pytest

from support.scripts import ROOT, run_example
from support.signals import SIGMAS, assert_rate

# The adapters' run in tests/interop, and the study is what `make run` runs.
ELSEWHERE = {"gnuradio_adapter.py", "sionna_adapter.py", "study.py"}
SCRIPTS = sorted({path.name for path in (ROOT / "examples").glob("*.py")} - ELSEWHERE)


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text)]


def table(printed):
    """BLER, transmissions and throughput by SNR, from printed results."""
    lines = printed.partition("--\n")[2].replace("< ", "<").splitlines()
    rows = [line.split() for line in lines]
    return {float(r[0]): (int(r[2]) / int(r[1]), float(r[-5]), float(r[-4])) for r in rows}


def outage(bits_per_symbol, esn0_db):
    """How often a Rayleigh fade leaves less capacity than this."""
    return 1 - math.exp(-(2**bits_per_symbol - 1) / 10 ** (esn0_db / 10))


def check_bicm_id(printed):
    one_pass, iterative = numbers(r"(\d+) of", printed)
    assert one_pass - iterative > SIGMAS * math.sqrt(one_pass + iterative)


def check_convolutional_code(printed):
    rows = re.findall(r"BER (\S+) from (\d+) wrong frames, union bound (\S+)", printed)
    assert len(rows) == 2
    for ber, frames, bound in (map(float, row) for row in rows):
        # An error event has about two wrong bits, and their spread doubles the variance.
        assert ber == pytest.approx(bound, rel=SIGMAS * math.sqrt(2 / frames))


def check_custom_block(printed):
    assert "Quantizer(bits=4, step=0.5) passed both tests" in printed  # it asserts by itself


def check_custom_decoder(printed):
    own, built_in = numbers(r"(?:passed|one) (\d+)", printed)
    assert 0 < own < 200  # in the waterfall, where decoders can differ
    # Independent decoders would disagree on this many. These differ by rounding alone.
    by_chance = own + built_in - 2 * own * built_in / 200
    assert 200 - numbers(r"agree on (\d+)", printed)[0] < by_chance / 5


def check_custom_ldpc(printed):
    assert numbers(r"rank (\d+)", printed) == [4 * 53 - 3]  # as for every array code
    assert numbers(r"fails: (\d+)", printed) == [0]
    rows = table(printed)
    assert rows[-1][0] > rows[0][0] > rows[3][0] == 0
    for bler, transmissions, throughput in rows.values():
        assert throughput == pytest.approx((1 - bler) * 427 / 636 / transmissions, abs=1e-3)


def check_custom_policy(printed):
    plain, _, eager, _ = numbers(r"([\d.]+) transmissions", printed)
    assert eager == 2 < plain
    assert numbers(r"throughput ([\d.]+)", printed)[2:] == [1 / 2 / 4, 1 / 2 / 2]


def check_early_feedback(printed):
    rows = [line.split() for line in printed.splitlines()[1:]]
    found = {(float(row[0]), row[-5]): [float(cell) for cell in row[-4:]] for row in rows}
    # Four RVs carry a quarter of a bit a symbol, and the capacity at -8 dB is 0.21.
    assert found[-8, "stop-and-wait"] == [1, 4, 4, 0]
    assert found[-8, "feedback"] == [1, 1, 0, 0]
    assert found[-8, "step"][0] == 0
    assert found[-3.5, "feedback"][:3] == [0, 2, 1]
    assert found[-3.5, "stop-and-wait"][1] >= 3
    assert found[4, "feedback"] == found[4, "stop-and-wait"] == [0, 1, 1, 1]


def check_fading_chain(printed):
    # A second round is needed in an outage, and the link comes within 5 dB of capacity.
    transmissions = table(printed)[12][1]
    assert 1 + outage(2, 12) < transmissions < 1 + outage(2, 12 - 5)


def check_first_link(printed):
    rows, (passed,) = table(printed), numbers(r"(\d+) of 100", printed)
    assert rows[-1] == (0, 2, 1 / 2 / 2)  # the capacity at -1 dB is 0.84 bits a symbol
    assert rows[2][0] == 0
    assert_rate(100 - passed, 100, rows[2][1] - 1, 500)


def check_floor_against_throughput(printed):
    rows = [[float(cell) for cell in line.split()] for line in printed.splitlines()[1:-1]]
    assert len(rows) == 9
    for crc_bits, paths, floor, _, throughput in rows:
        assert 0 < floor < 2 * paths / 2**crc_bits  # the union bound, to the table's precision
        assert 0 < throughput < 32 / 64


def check_satellite_link(printed):
    stalled = numbers(r"([\d.]+)% +[\d.]+%", printed)
    expected = [100 * max(1 - p / rtt, 0) for rtt in (52, 1080) for p in (16, 32, rtt, rtt, rtt)]
    assert stalled == pytest.approx(expected, abs=1)
    once, twice, four_times = numbers(r"x .* ([\d.]+)%", printed)[:3]
    assert once > twice > four_times


def check_slot_loop(printed):
    bler, blocks = numbers(r"(?:BLER|over) ([\d.]+)", printed)
    assert_rate(bler * blocks, blocks, 0.1)
    begun, arrived, in_round_two = numbers(r"(\d+) (?:blocks, (?=\d)|arrived|in round)", printed)
    assert arrived >= begun - 8  # all but those still under way
    assert in_round_two > 0.08 * begun
    capacity = math.log2(1 + 2 * 10**0.8) * 4 * 144 / 1e3  # of two antennas without fading
    assert capacity / 2 < numbers(r"([\d.]+) Mbit", printed)[0] < capacity


def check_two_antennas(printed):
    one, two = numbers(r"BLER ([\d.]+)", printed)
    assert outage(1 / 4, 3) < one < outage(1 / 4, -3)
    assert 0 < two < one**2  # better than choosing one of two independent antennas


def check_two_decoders(printed):
    exact, fast, either = numbers(r"(?:passed|min-sum|either) (\d+)", printed)
    assert 0 < max(exact, fast) <= either < 500
    assert numbers(r"(\d+) were delivered", printed) == [500]


@pytest.mark.parametrize("name", SCRIPTS)
def test_example(name, tmp_path):
    globals()[f"check_{name.removesuffix('.py')}"](run_example(name, tmp_path))
