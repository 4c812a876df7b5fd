"""`harqflow table`, and its tables in scenario files."""

import json
from pathlib import Path

import pytest

from harqflow.analysis import two_shot_table
from harqflow.analysis.frontend.cli.app import main
from harqflow.blocks import PolarCode, SCLDecoder
from harqflow.predictors import load_table

POLAR = """\
seed = 3
code = { type = "polar", k = 20, lengths = [64], crc = "6" }
decoder = { type = "scl", list_size = 4 }
harq = { policy = "two-shot", table = "t.json" }
sweep = { esn0_db = [-5, -2], max_frames = 2000 }
"""
MCS = """\
code = { type = "ldpc", prbs = 1, res_per_prb = 144 }
decoder = { type = "min-sum" }
harq = { policy = "one-shot", table = "t.json" }
sweep = { esn0_db = [2, 10], max_frames = 1000 }
compare.code.mcs = [4, 10]
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, scenario=None):
        if scenario is not None:
            Path("s.toml").write_text(scenario)
        return main(command.split()), *capsys.readouterr()

    return run


def test_a_scenario_builds_the_two_shot_table_that_it_names_and_then_runs(run):
    status, printed, _ = run("table two-shot s.toml --out t.json --csv t.csv --beta 1.5", POLAR)
    code = PolarCode(20, (64,), crc="6")
    table = two_shot_table(code, [-5, -2], 1.5, 3, decoder=SCLDecoder(code, 4))
    assert (status, load_table("t.json"), printed) == (0, table, f"{table}\n")
    assert run("table show t.json --csv again.csv")[1] == printed
    assert Path("again.csv").read_text() == Path("t.csv").read_text()
    assert json.loads(run("table show t.json --json")[1]) == json.loads(Path("t.json").read_text())

    points = json.loads(run("simulate s.toml --json")[1])["points"]
    for point, row in zip(points, table.rows, strict=True):
        assert point["coded_bits"] == 64 * 2000 + row.length * point["rounds"][1]["frames"]
    status, _, error = run("simulate s.toml", POLAR.replace("list_size = 4", "list_size = 8"))
    assert (status, "another decoder" in error) == (1, True)


def test_a_scenario_builds_a_one_shot_table_over_its_mcs_and_then_runs(run):
    assert run("table one-shot s.toml --out t.json --precision 0.5", MCS)[0] == 0
    table = load_table("t.json")
    assert (table.mcs, table.best_mcs(2), table.best_mcs(10)) == ((4, 10), 4, 10)
    points = json.loads(run("simulate s.toml --json")[1])["points"]
    assert [point["coded_bits"] for point in points] == [1000 * row.length for row in table.rows]


def test_an_incomplete_table_is_kept_but_replaces_nothing(run):
    Path("t.json").write_text("earlier")
    status, _, error = run("table two-shot s.toml --out t.json", POLAR.replace("-5", "-20"))
    assert (status, error.count("\n")) == (1, 1)
    assert "at -20 dB no length" in error
    assert "t.partial.json" in error
    assert [row.esn0_db for row in load_table("t.partial.json").rows] == [-2]
    assert Path("t.json").read_text() == "earlier"


def test_a_fading_scenario_is_told_that_its_table_is_for_awgn(run):
    faded = run("table two-shot s.toml", POLAR + 'channel = { type = "rayleigh" }')
    assert "measured on AWGN" in faded[2]
    assert faded[:2] == run("table two-shot s.toml", POLAR)[:2]


@pytest.mark.parametrize(
    ("command", "scenario", "message"),
    [
        ("two-shot s.toml --beta 0.5", POLAR, "at least 1"),
        ("two-shot s.toml --beta 2 --target-bler 0.1", POLAR, "not both"),
        ("two-shot s.toml", POLAR.replace("[-5, -2]", "[]"), "empty"),
        ("two-shot s.toml --out s.toml", POLAR, "overwritten"),
        ("two-shot s.toml --out .", POLAR, "is a folder"),
        ("two-shot s.toml --out s.toml/t.json", POLAR, "inside a file"),
        ("two-shot s.toml", MCS, "--variant with one of 'mcs = 4', 'mcs = 10'"),
        ("one-shot s.toml", MCS.replace("esn0", "ebn0"), "must give esn0_db"),
        ("show s.toml", POLAR, "not a harqflow table"),
    ],
)
def test_a_mistake_gets_one_line(run, command, scenario, message):
    status, printed, error = run(f"table {command}", scenario)
    assert (status, printed, error.count("\n")) == (1, "", 1)
    assert message in error
    assert Path("s.toml").read_text() == scenario
