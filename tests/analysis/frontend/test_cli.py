"""The commands simulate, init, check and blocks."""

import csv
import json
import subprocess

import pytest

from harqflow import __version__, blocks
from harqflow.analysis import Results, simulate
from harqflow.analysis.cli import main
from harqflow.analysis.engine.chunks import Chunk

from support.campaigns import COMMAND, SMALL, small_harq, write


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, name="small.toml")


@pytest.fixture(scope="module")
def expected():
    return simulate(small_harq(), ebn0_db=[-2, -1], max_frames=1000, seed=1)


def test_standard_output_is_json_alone(expected):
    done = subprocess.run([*COMMAND, "simulate", "small.toml", "--json"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads(done.stdout) == json.loads(json.dumps(expected.to_dict()))


def test_the_table_and_the_folder(expected, tmp_path, capsys):
    assert main(["simulate", "small.toml", "--workers", "3", "--out", "a/b"]) == 0
    assert capsys.readouterr().out == f"{expected}\n"
    assert Results.load("a/b/results.json") == expected
    with open("a/b/results.csv") as file:
        assert [float(row["bler"]) for row in csv.DictReader(file)] == [
            point.bler for point in expected.points
        ]
    assert (tmp_path / "a/b/results.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "a/b/scenario.copy.toml").read_text() == SMALL


def test_each_point_names_its_variant(expected, tmp_path, capsys):
    write(tmp_path, f"{SMALL}[compare]\ndecoder.iterations = [2, 8]")
    assert main(["simulate", "scenario.toml", "--json"]) == 0
    file = write(tmp_path, capsys.readouterr().out, "printed.json")
    labels = [point["variant"] for point in json.loads(file.read_text())["points"]]
    assert labels == ["iterations = 2"] * 2 + ["iterations = 8"] * 2
    assert Results.load_all(file)[1].points == expected.points
    with pytest.raises(ValueError, match="2 variants"):
        Results.load(file)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate missing.toml", "missing.toml: No such file"),
        ("simulate", "FILE"),
        ("simulate .", "directory"),
        ("simulate small.toml --workers 0", "workers must be from 1"),
        ("simulate small.toml --workers many", "many"),
        ("simulate small.toml --wrkers 2", "--wrkers"),
        ("simulate small.toml --out small.toml", "needs a folder"),
        ("simulate small.toml --plugin no_such_module", "no_such_module"),
        ("simulat small.toml", "simulate"),
        ("check wrong.toml", "wrong.toml, line 5: LDPCCode: k"),
        ("init small.toml", "exists already"),
        ("init --from polar", "polar"),
        ("blocks Demaper", "did you mean 'Demapper'"),
        ("report .", "no campaign.json"),
        ("report small.toml", "not JSON"),
    ],
)
def test_a_failure_is_one_line(tmp_path, capsys, command, message):
    write(tmp_path, SMALL.replace("200", "0"), "wrong.toml")
    assert main(command.split()) != 0
    out, err = capsys.readouterr()
    (line,) = err.splitlines()
    assert (out, line.startswith("harqflow: error: "), message in line) == ("", True, True)
    assert (tmp_path / "small.toml").read_text() == SMALL


def test_version_and_help(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.strip() == __version__
    assert main(["simulate", "--help"]) == 0
    text = capsys.readouterr().out
    assert all(option in text for option in ("--json", "--out", "--workers", "--scheduler"))


def test_the_starter_passes_a_check_that_runs_nothing(monkeypatch, capsys):
    monkeypatch.delattr(Chunk, "__call__")
    assert (main(["init"]), main(["check", "scenario.toml"])) == (0, 0)
    assert capsys.readouterr().out.endswith("at most 4,000 frames\nscenario.toml is valid\n")


def test_every_block_is_listed_with_ports_and_parameters(capsys):
    assert main(["blocks"]) == 0
    listing = capsys.readouterr().out
    classes = [name for name in blocks.__all__ if hasattr(getattr(blocks, name), "work")]
    for_python_alone = {"Block", "Chain", "Decoder", "Map"}
    assert {name for name in classes if f"\n{name}" not in listing} <= for_python_alone
    assert "SCLDecoder, scl: LLRs -> bits" in listing
    assert "parameters: (code), list_size = 8" in listing
    assert "as configured" not in listing
    assert main(["blocks", "awgn"]) == 0
    assert "sets tags: noise_var" in capsys.readouterr().out
