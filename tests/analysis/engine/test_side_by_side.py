"""A campaign's points and variants run side by side, and end as if they had run in turn."""

import json
import os
import threading
import warnings

import attrs
import numpy as np
import pytest

from harqflow.analysis import simulate
from harqflow.analysis.engine.campaign import schedule
from harqflow.analysis.engine.campaign.runner import Scenario, Variant
from harqflow.analysis.engine.campaign.sweep import Sweep
from harqflow.blocks import AWGN, QPSK, CRCAttach, CRCCheck, Demapper, Map
from harqflow.blocks.core.link_warning import warn
from harqflow.chains import HarqController, Link, StopAndWait

from support.campaigns import wait_until

CHUNK = 2048


@pytest.fixture(autouse=True)
def no_plot(monkeypatch):
    monkeypatch.setattr("harqflow.analysis.results.figures.figure_of", lambda curves, metric: None)
    monkeypatch.setattr("harqflow.analysis.engine.campaign.folder.save_figure", lambda *given: None)


def uncoded(on_chunk=lambda esn0_db: None):
    """Its BLER is 0.31 at 6 dB, 0.09 at 8 dB and 0.012 at 10 dB. Chunks call `on_chunk`."""

    def watch(symbols, esn0_db):
        if len(symbols) == CHUNK:
            on_chunk(float(np.max(esn0_db)))
        return symbols

    rx = Demapper(QPSK()) >> Map(np.signbit, "llrs", "bits") >> CRCCheck("none")
    link = Link(16, CRCAttach("none") >> QPSK(), Map(watch, "symbols") >> AWGN(), rx)
    return HarqController(link, StopAndWait((0,)))


def test_points_of_one_chunk_run_at_once():
    meeting = threading.Barrier(3, timeout=60)
    harq = uncoded(lambda esn0_db: meeting.wait())
    together = simulate(harq, esn0_db=[6, 8, 10], max_frames=CHUNK, workers=3)
    in_turn = simulate(uncoded(), esn0_db=[6, 8, 10], max_frames=CHUNK, workers=1)
    assert together.points == in_turn.points


def test_the_searches_of_variants_run_at_once_and_visit_the_same_points():
    def run(harq, workers):
        sweep = Sweep.of(esn0_db=[0, 20], max_frames=CHUNK, search_bler=0.05, resolution_db=1)
        scenario = Scenario((Variant("a", harq), Variant("b", harq)), sweep)
        return [results.points for results in scenario.run(workers=workers)]

    meeting = threading.Barrier(2, timeout=60)
    together = run(uncoded(lambda esn0_db: meeting.wait()), 2)
    assert together == run(uncoded(), 1)
    assert [point.esn0_db for point in together[1]] == [0, 5, 7.5, 8.125, 8.75, 10, 20]


@pytest.mark.parametrize("workers", [2, 7])
@pytest.mark.parametrize(
    "sweep",
    [
        {"esn0_db": [8, 6, 8, 10, 0.3, 3 * 0.1], "min_errors": 500},
        {"esn0_db": [12, 14, 6, 10, 11], "stop_below_bler": 0.04},
        {"esn0_db": [0, 4, 12, 20], "search_bler": 0.05},
    ],
)
def test_results_and_folders_are_those_of_one_worker(tmp_path, workers, sweep):
    found = [
        simulate(uncoded(), **sweep, max_frames=9000, workers=count, out=tmp_path / str(count))
        for count in (1, workers)
    ]
    assert found[0] == found[1]
    assert len({file.read_text() for file in tmp_path.glob("*/results.json")}) == 1


@pytest.mark.parametrize("trouble", ["warnings", "an error"])
def test_a_point_that_ran_ahead_in_vain_leaves_no_trace(tmp_path, monkeypatch, trouble):
    def on_chunk(esn0_db):
        if esn0_db < 11:
            return wait_until((tmp_path / "ran ahead").exists)
        (tmp_path / "ran ahead").write_text(str(os.getpid()))
        if trouble == "an error":
            raise ArithmeticError("too good")
        warnings.warn("plain", stacklevel=1)
        return warn("about the link")

    monkeypatch.setenv("HARQFLOW_WORKERS", "processes")
    sweep = {"esn0_db": [10, 12], "max_frames": CHUNK, "stop_below_bler": 0.04}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = simulate(uncoded(on_chunk), **sweep, workers=2, out=tmp_path / "run")
    assert (tmp_path / "ran ahead").read_text() != str(os.getpid())
    assert results.points == simulate(uncoded(), **sweep, workers=1).points
    assert (caught, results.warnings) == ([], ())
    (stored,) = json.loads((tmp_path / "run/campaign.json").read_text())["variants"]
    assert ([point["snr_db"] for point in stored["points"]], stored["warnings"]) == ([10], [])


@pytest.mark.parametrize("chunks", [1, 4, 9])
def test_a_run_resumes_from_ctrl_c_with_several_points_under_way(tmp_path, monkeypatch, chunks):
    def interrupt(run, text):
        if next(counted, None) is None:
            raise KeyboardInterrupt

    sweep, counted = {"esn0_db": [6, 7, 8, 9], "max_frames": 3 * CHUNK + 5}, iter(range(chunks))
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patched.setattr(schedule.CampaignRun, "note_progress", interrupt)
        simulate(uncoded(), **sweep, workers=2, out=tmp_path)
    (stored,) = json.loads((tmp_path / "campaign.json").read_text())["variants"]
    assert len(stored["points"]) == min(chunks + 1, 4)
    assert simulate(uncoded(), **sweep, out=tmp_path) == simulate(uncoded(), **sweep, workers=1)


@pytest.mark.parametrize("workers", [1, 3])
def test_each_point_has_max_seconds_once_those_before_it_have_ended(monkeypatch, workers):
    @attrs.define
    class Clock:
        """Each chunk that is counted takes a second."""

        now: float = 0

        def monotonic(self):
            return self.now

        def tick(self, text):
            self.now += 1

    monkeypatch.setattr(schedule, "time", clock := Clock())
    monkeypatch.setattr(schedule.CampaignRun, "note_progress", lambda run, text: clock.tick(text))
    sweep = Sweep.of(esn0_db=[6, 7], max_frames=1e9, max_seconds=40)
    scenario = Scenario((Variant("a", uncoded()), Variant("b", uncoded())), sweep)
    points = [point for results in scenario.run(workers=workers) for point in results.points]
    assert {point.stop_reason for point in points} == {"max_seconds"}
    assert all(30 <= point.frames / CHUNK <= 50 for point in points)
    assert 4 * 40 <= clock.now <= 4 * (40 + 2 * workers)


def test_a_sweep_is_never_begun_again(monkeypatch):
    def visits(sweep, real=Sweep.visits):
        begun.append(sweep)
        return real(sweep)

    begun = []
    monkeypatch.setattr(Sweep, "visits", visits)
    results = simulate(uncoded(), esn0_db=[4, 6, 10, 12], max_frames=CHUNK, stop_below_bler=0.04)
    assert ([point.esn0_db for point in results.points], len(begun)) == ([4, 6, 10], 1)


def test_progress_counts_the_visited_points_and_the_share_of_the_current_one(monkeypatch):
    shares = []
    monkeypatch.setattr(schedule.Workers, "report", lambda pool, share, text: shares.append(share))
    sweep = Sweep.of(esn0_db=[6, 7], max_frames=2 * CHUNK)
    Scenario((Variant("a", uncoded()), Variant("b", uncoded())), sweep).run(workers=1)
    assert shares == [chunks / 8 for chunks in range(1, 9)]
