"""Each command works on a scenario with slots or link adaptation, or says why it cannot."""

from pathlib import Path

import pytest

from harqflow.analysis.cli import main
from harqflow.analysis.results import run_plot
from harqflow.predictors import Dataset, load_table

from support.campaigns import write
from support.slot_scenarios import ADAPTIVE, FIXED, adaptive_links


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, ADAPTIVE, "adaptive.toml")
    write(tmp_path, FIXED + "slots = { slot_ms = 0.5, rtt_slots = 6 }", "slots.toml")
    write(tmp_path, FIXED, "rounds.toml")
    write(tmp_path, FIXED + "harq = { rv_order = [0, 2], sizes = [1, 0.5] }", "sizes.toml")
    write(tmp_path, FIXED + "harq.repetitions = 2", "repeated.toml")
    write(tmp_path, ADAPTIVE + "[compare]\nadaptation.max_mcs = [1, 2]", "compared.toml")


def test_check_shows_each_mcs_and_the_timing(capsys):
    assert main(["check", "adaptive.toml", "--set", "slots.processes=5"]) == 0
    shown = capsys.readouterr().out
    assert all(f"MCS {mcs}: {link.code!r}" in shown for mcs, link in enumerate(adaptive_links()))
    assert "5 processes" in shown
    assert "OuterLoop(target_bler=0.1" in shown


def test_blocks_lists_rules_and_traffic(capsys):
    assert main(["blocks", "OuterLoop"]) == main(["blocks", "arrivals"]) == 0
    shown = capsys.readouterr().out
    assert "target_bler = 0.1, step_db = 0.5" in shown
    assert "bits, per_second, periodic = false" in shown


def test_graph_says_which_mcs_it_draws(capsys):
    assert main(["graph", "adaptive.toml", "--format", "text", "--mcs", "2"]) == 0
    assert capsys.readouterr() == (f"{adaptive_links()[2]}\n", "")
    assert main(["graph", "adaptive.toml", "--format", "text"]) == 0
    assert "drawing MCS 0; --mcs picks from 0 to 2" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:the table is measured on AWGN")
def test_a_one_shot_table_has_every_mcs():
    assert (
        main(["table", "one-shot", "adaptive.toml", "--precision", "0.5", "--out", "t.json"]) == 0
    )
    assert load_table("t.json").mcs == (0, 1, 2)


@pytest.mark.filterwarnings("ignore:.*[Cc]lass")
def test_a_data_set_has_the_round_trip_of_the_slots(tmp_path):
    write(
        tmp_path,
        ADAPTIVE.partition("[adaptation]")[0].replace("prbs", "mcs = 1, prbs", 1)
        + "slots.rtt_slots = 6",
        "slots.toml",
    )
    assert main(["dataset", "slots.toml", "--per-class", "2", "--max-frames", "100"]) == 0
    assert Dataset.load("dataset.npz").conditions.rtt_ms == 6


def test_plot_run_draws_the_run_that_it_names(monkeypatch, capsys):
    drawn, plot_run = [], run_plot.plot_run
    monkeypatch.setattr(
        run_plot, "plot_run", lambda *given: drawn.append(given[0]) or plot_run(*given)
    )
    command = ["plot-run", "slots.toml", "--slots", "40", "--set", "sweep.esn0_db=[-30, 30, 20]"]
    assert main([*command, "--out", "run.svg"]) == 0
    assert capsys.readouterr().out == "run.svg: 40 slots at Es/N0 20 dB\n"
    assert "Latency (ms)" in Path("run.svg").read_text()
    monkeypatch.setattr(run_plot, "plot_run", lambda found, path: drawn.append(found))
    assert main([*command, "--esn0-db", "-30"]) == 0
    assert drawn[0].blocks.delivered.tolist() == [True] * 40
    assert not drawn[1].blocks.delivered.any()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("table two-shot adaptive.toml", "A two-shot table is for one MCS"),
        ("table one-shot compared.toml", "all variants must have the same links"),
        ("dataset adaptive.toml", "A data set is for one MCS"),
        ("dataset sizes.toml", "leave out the sizes and repetitions"),
        ("dataset repeated.toml", "leave out the sizes and repetitions"),
        ("graph adaptive.toml --mcs 3", "--mcs must be"),
        ("graph slots.toml --mcs 0", "--mcs is for a scenario with [adaptation]"),
        ("plot-run rounds.toml", "add a [slots] section"),
        ("plot-run slots.toml --slots 0", "--slots must be"),
        ("plot-run compared.toml", "give --variant"),
    ],
)
def test_a_refusal_names_its_cause(command, message, capsys):
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err
