"""A campaign that is broken off or extended ends with the counts of an unbroken one."""

import functools
import json
import math
import os
import signal
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import sparse

from harqflow.analysis import Results, simulate
from harqflow.analysis.cli import main
from harqflow.analysis.engine.campaign.state import CampaignState
from harqflow.analysis.engine.chunks import Chunk
from harqflow.blocks import CustomLDPCCode, Map, MinSumDecoder
from harqflow.chains import HarqController, StopAndWait, standard_link

from support.campaigns import (
    SLOW_PLUGIN,
    SMALL,
    contents,
    leaky_harq,
    load,
    saved_frames,
    small_harq,
    start,
    wait_until,
    write,
)

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")
FORMATS = Path(__file__).parents[2] / "data/formats"
FIRST = {"ebn0_db": [-2, -1], "max_frames": 1000, "min_errors": 400, "seed": 1}
LONG = SMALL.replace("1000", "8000")


@pytest.fixture
def chunks_run(monkeypatch):
    """The (index, frames) of each chunk that this process simulates."""
    seen, run = [], Chunk.__call__
    monkeypatch.setattr(Chunk, "__call__", lambda c: seen.append((c.index, c.frames)) or run(c))
    return seen


@pytest.fixture(autouse=True)
def no_plot(monkeypatch):
    """Drawing would take most of these tests' time."""
    monkeypatch.setattr("harqflow.analysis.results.figures.figure_of", lambda curves, metric: None)
    monkeypatch.setattr(
        "harqflow.analysis.engine.campaign.folder.save_figure", lambda figure, path: None
    )


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"max_frames": 1200},
        {"max_frames": 1496},
        {"max_frames": 4000},
        {"max_frames": 4000, "min_errors": None},
        {"max_frames": 4000, "min_errors": 900},
        {"max_frames": 4000, "relative_width": 0.1},
        {"ebn0_db": [-3, -1, 0, -2]},
        {"ebn0_db": [-1]},
        {"ebn0_db": [-2, -1, 0, 1], "stop_below_bler": 0.01},
    ],
    ids=str,
)
def test_an_extended_run_equals_an_unbroken_one(tmp_path, change):
    simulate(small_harq(), **FIRST, out=tmp_path)
    extended = simulate(small_harq(), **FIRST | change, out=tmp_path)
    assert extended == simulate(small_harq(), **FIRST | change)
    stored = Results.load(tmp_path / "results.json").points
    assert set(extended.points) <= set(stored)
    assert {-2, -1} <= {point.ebn0_db for point in stored}


def test_only_a_short_last_chunk_is_run_again(tmp_path, chunks_run):
    for frames in 1000, 1000, 2000:
        simulate(small_harq(), ebn0_db=0.3, max_frames=frames, workers=1, out=tmp_path)
    simulate(small_harq(), ebn0_db=3 * 0.1, max_frames=2000, workers=1, out=tmp_path)
    assert chunks_run == [(0, 748), (1, 252), (1, 748), (2, 504)]


def test_a_finer_search_continues_a_coarse_one(tmp_path):
    search = {"esn0_db": [-4, 4], "max_frames": 5000, "search_bler": 0.1}
    simulate(leaky_harq(), **search, resolution_db=1, out=tmp_path)
    assert simulate(leaky_harq(), **search, out=tmp_path) == simulate(leaky_harq(), **search)


def test_time_spent_counts_across_runs(tmp_path):
    sweep = {"ebn0_db": 0, "max_frames": 1e9, "max_seconds": 0.05, "out": tmp_path}
    assert simulate(small_harq(), **sweep) == simulate(small_harq(), **sweep)


def test_a_limit_that_no_point_has_passed_may_be_lowered(tmp_path):
    sweep = {"ebn0_db": -2, "min_errors": 100}
    simulate(small_harq(), **sweep, max_frames=1e9, out=tmp_path)
    resumed = simulate(small_harq(), **sweep, max_frames=1e4, out=tmp_path)
    assert resumed == simulate(small_harq(), **sweep, max_frames=1e4)


def test_a_variant_may_be_added_but_not_dropped(tmp_path):
    two, three = (f"{SMALL}[compare]\ndecoder.iterations = {n}" for n in ([4, 8], [2, 4, 8]))
    load(tmp_path, two).run(out=tmp_path)
    assert load(tmp_path, three).run(out=tmp_path) == load(tmp_path, three).run()
    with pytest.raises(ValueError, match="it has the variant 'iterations = 2'"):
        load(tmp_path, two).run(out=tmp_path)


@pytest.mark.parametrize(
    ("harq", "change", "message"),
    [
        (small_harq(iterations=9), {}, "differs in rx"),
        (attrs.evolve(small_harq(), policy=StopAndWait((0, 3))), {}, "differs in policy"),
        (attrs.evolve(small_harq(), rtt=2), {}, "differs in rtt"),
        (small_harq(), {"seed": 2}, "its seed is 1, not 2"),
        (small_harq(), {"ebn0_db": None, "esn0_db": [-2, -1]}, "it sweeps ebn0_db"),
        (small_harq(), {"max_frames": 900}, "with max_frames 1000 it has gone further"),
        (small_harq(), {"min_errors": 10}, "with min_errors 400 it has gone further"),
        (small_harq(), {"search_bler": 0.1}, "search_bler"),
    ],
    ids=range(8),
)
def test_a_different_scenario_is_refused_and_changes_nothing(tmp_path, harq, change, message):
    simulate(small_harq(), **FIRST, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"holds a different scenario: .*{message}"):
        simulate(harq, **FIRST | change, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_scenario_that_fails_at_once_leaves_the_folder_free(tmp_path):
    link = small_harq().link
    faulty = attrs.evolve(link, channel=link.channel >> Map(lambda x: x * math.nan, "symbols"))
    with pytest.raises(ValueError, match="NaN"):
        simulate(attrs.evolve(small_harq(), link=faulty), **FIRST, out=tmp_path)
    assert simulate(small_harq(), **FIRST, out=tmp_path) == simulate(small_harq(), **FIRST)


def test_someone_elses_files_are_not_overwritten(tmp_path):
    write(tmp_path, "mine", "results.csv")
    with pytest.raises(FileExistsError, match=r"results\.csv"):
        simulate(small_harq(), **FIRST, out=tmp_path)
    with pytest.raises(NotADirectoryError):
        simulate(small_harq(), **FIRST, out=tmp_path / "results.csv")
    assert contents(tmp_path) == {"results.csv": b"mine"}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "not JSON"),
        (lambda text: text.replace('"format": 1', '"format": 3'), "upgrade harqflow"),
        (lambda text: text.replace('"delivered": ', '"delivered": 1'), "do not add up"),
        (lambda text: text.replace('"tail"', '"tale"'), "damaged"),
    ],
)
def test_a_damaged_or_newer_folder_is_left_as_it_is(tmp_path, damage, message):
    simulate(small_harq(), **FIRST, out=tmp_path)
    write(tmp_path, damage((tmp_path / "campaign.json").read_text()), "campaign.json")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        simulate(small_harq(), **FIRST, out=tmp_path)
    assert contents(tmp_path) == before


def test_the_folder_records_the_scenario_and_each_runs_versions(tmp_path, monkeypatch):
    load(tmp_path).run(out=tmp_path)
    monkeypatch.setattr("numpy.__version__", "99.0")
    with pytest.warns(UserWarning, match="begun with other software .numpy"):
        load(tmp_path).run(out=tmp_path)
    stored = json.loads((tmp_path / "campaign.json").read_text())
    assert (stored["format"], stored["seed"], stored["scenario"]) == (1, 1, SMALL)
    assert [run["numpy"] == "99.0" for run in stored["versions"]] == [False, True]


@pytest.fixture
def slow_run(tmp_path, monkeypatch):
    """The arguments of a command whose channel can be slowed, and its unbroken points."""
    plugin = write(tmp_path, SLOW_PLUGIN, "slow_channel.py")
    file = write(tmp_path, f'channel = "Slow"\n{LONG}')
    unbroken = simulate(small_harq(), ebn0_db=[-2, -1], max_frames=8000, seed=1)
    yield ["simulate", str(file), "--plugin", str(plugin), "--out", str(tmp_path / "run")], unbroken
    sys.modules.pop("slow_channel", None)


@posix_only
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_process_holds_its_folder_and_resumes_after_a_signal(
    tmp_path, slow_run, ending, capsys, chunks_run
):
    (command, unbroken), folder = slow_run, tmp_path / "run"
    with start(
        *command,
        *("--workers", 2),
        env=os.environ | {"PAUSE": "1"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(lambda: saved_frames(folder) or process.poll() is not None)
            assert main(command) == 1
            assert "in use by another process" in capsys.readouterr().err
        finally:
            process.send_signal(getattr(signal, ending))
        out, err = process.communicate()
    if ending == "SIGINT":
        assert (process.returncode, out, len(err.splitlines())) == (130, "", 1)
        assert "The same command resumes" in err
    saved = saved_frames(folder)
    assert 0 < saved < 16_000
    chunks_run.clear()
    assert main(command) == 0
    assert Results.load(folder / "results.json").points == unbroken.points
    assert sum(frames for _, frames in chunks_run) == 16_000 - saved


@posix_only
def test_a_run_resumes_after_its_disk_refuses_a_write(tmp_path, capsys):
    import resource

    command = ["simulate", str(write(tmp_path)), "--out", str(tmp_path / "run")]
    assert main(command) == 0
    write(tmp_path, SMALL.replace("[-2, -1]", "{ start = -9, stop = 9 }"))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    room = max(
        (tmp_path / "run" / name).stat().st_size for name in ("campaign.json", "chain-1.svg")
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (room + 10, limits[1]))
    try:
        status = main(command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    (message,) = capsys.readouterr().err.splitlines()
    assert (status, "campaign.json" in message, "resumes" in message) == (1, True, True)
    assert saved_frames(tmp_path / "run") >= 2 * 748
    assert not list((tmp_path / "run").glob(".*"))
    assert main(command) == 0
    unbroken = simulate(small_harq(), ebn0_db=range(-9, 10), max_frames=1000, seed=1)
    assert Results.load(tmp_path / "run/results.json") == unbroken


def test_format_1_still_opens():
    variants = CampaignState.load(FORMATS / "campaign-1.json").results()
    assert variants == Results.load_all(FORMATS / "results-variants-1.json")
    assert [(r.label, r.points[0].frames) for r in variants] == [
        ("iterations = 4", 1000),
        ("iterations = 8", 1000),
    ]


@pytest.mark.filterwarnings("ignore:.*begun with other software")
def test_format_1_still_resumes(tmp_path, chunks_run):
    write(tmp_path, (FORMATS / "campaign-1.json").read_bytes(), "campaign.json")
    scenario = load(tmp_path, (FORMATS / "scenario-1.toml").read_text().replace("1000", "1496"))
    assert [results.points[0].frames for results in scenario.run(out=tmp_path)] == [1496, 1496]
    assert chunks_run == [(1, 748), (1, 748)]


def test_a_long_matrix_gets_full_batches_but_a_folder_keeps_its_chunks(
    tmp_path, chunks_run, monkeypatch
):
    checks = np.repeat(np.arange(20_000), 2)
    repetition = sparse.csr_array((np.ones(40_000), (checks, np.arange(40_000))))
    code = CustomLDPCCode(repetition)
    harq = HarqController(standard_link(code, MinSumDecoder(code)), StopAndWait((0,)))
    run = functools.partial(simulate, harq, esn0_db=5, workers=1)
    run(max_frames=70)
    with monkeypatch.context() as release_1:
        release_1.setattr(CustomLDPCCode, "frames_side_by_side", 1)
        run(max_frames=26, out=tmp_path)
    run(max_frames=70, out=tmp_path)
    assert chunks_run == [(0, 64), (1, 6), (0, 26), (1, 26), (2, 18)]
