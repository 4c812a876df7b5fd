"""`simulate` on a SlotController: chunks, workers, stopping, resuming and users' metrics."""

import json

import attrs
import numpy as np
import pytest

from harqflow.analysis import Results, simulate
from harqflow.analysis.engine import chunk_size
from harqflow.analysis.engine.campaign.fingerprint import digest, fingerprint
from harqflow.analysis.engine.chunks import Chunk, chunk_frames
from harqflow.analysis.results.bound_curves import BoundCurves
from harqflow.blocks import AWGN, LDPCCode, RayleighFading
from harqflow.chains import (
    Arrivals,
    FeedbackErrors,
    HarqController,
    LinkAdaptation,
    OuterLoop,
    SlotController,
    StopAndWait,
    standard_link,
)

from support.campaigns import contents
from support.slot_campaigns import adapting, sends_once, two_links, uncoded_link

CHUNK = 32 * 128
STATIC = RayleighFading(doppler_hz=0) >> AWGN()


@pytest.fixture(autouse=True)
def small_chunks_and_no_figures(monkeypatch):
    monkeypatch.setattr(chunk_size, "_RUNS", (32, 32))
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, file, **options: None)


class BackOff(LinkAdaptation):
    margin_db = 3

    def choose(self, report, state):
        return report.best_mcs(report.sinr_db - self.margin_db)


@pytest.mark.parametrize(("frames", "runs"), [(1, 1), (5, 5), (100, 16), (CHUNK + 17, 48)])
def test_a_point_has_exactly_max_frames_blocks(frames, runs):
    (point,) = simulate(sends_once(), esn0_db=4, max_frames=frames).points
    assert (point.frames, point.counts.slots.runs, point.packets) == (frames, runs, frames)
    assert sum(group.frames > 0 for group in point.counts.run_groups) == min(runs, 16)


def test_long_blocks_get_fewer_runs_which_fill_all_groups_in_turn(monkeypatch):
    monkeypatch.setattr(chunk_size, "_MAX_RUNS_BYTES", 125_000)
    slots = sends_once()  # 32 frames of 12 * 24 + 16 * 40 bytes make 30 kB for each run
    assert chunk_frames(slots) == 4 * 128
    counts = Chunk(slots, 0, 4.0, 3, 8)()
    assert [group.frames for group in counts.run_groups] == [0] * 12 + [2] * 4


def test_a_run_is_four_times_as_long_as_its_settling():
    assert chunk_frames(sends_once(settling_blocks=100)) == 32 * 400


@pytest.mark.filterwarnings("error")  # as for a trial chunk that differs
def test_processes_give_the_same_as_one_thread(monkeypatch):
    monkeypatch.undo()
    slots = adapting(adaptation=BackOff(), traffic=Arrivals(100, 300))
    sweep = {"esn0_db": [0, 2], "max_frames": 300, "metrics": {"cqi": lambda record: record.cqi}}
    alone = simulate(slots, workers=1, **sweep)
    monkeypatch.setenv("HARQFLOW_WORKERS", "processes")
    assert simulate(slots, workers=2, **sweep) == alone


def test_a_resumed_run_gives_the_same_as_an_unbroken_one(tmp_path):
    slots = adapting(adaptation=BackOff(), traffic=Arrivals(100, 300))
    sweep = {"esn0_db": 2, "metrics": {"cqi": lambda record: record.cqi / 3}}
    whole = simulate(slots, max_frames=CHUNK + 50, workers=1, **sweep)
    simulate(slots, max_frames=70, out=tmp_path, workers=2, **sweep)
    assert simulate(slots, max_frames=CHUNK + 50, out=tmp_path, workers=2, **sweep) == whole
    assert Results.load(tmp_path / "results.json") == whole
    assert simulate(slots, max_frames=CHUNK + 50, out=tmp_path, workers=1, **sweep) == whole
    assert json.loads((tmp_path / "campaign.json").read_text())["format"] == 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    simulate(adapting(), esn0_db=2, max_frames=4, out=(path := tmp_path_factory.mktemp("slots")))
    return path


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"links": [two_links()[0], two_links(9)[1]]}, "differs in rx"),
        ({"links": two_links()[:1]}, "differs in the number of links"),
        ({"policy": (StopAndWait((0, 2, 3, 1)), StopAndWait((0,)))}, "differs in policy"),
        ({"adaptation": OuterLoop(cqi_delay_slots=4)}, "differs in adaptation"),
        ({"processes": 4}, "differs in processes"),
        ({"rtt_slots": 4}, "differs in rtt_slots"),
        ({"slot_ms": 1}, "differs in slot_ms"),
        ({"traffic": Arrivals(100, 100)}, "differs in traffic"),
        ({"feedback_errors": FeedbackErrors(0.1)}, "differs in feedback_errors"),
        ({"feedback": False}, "differs in feedback"),
        ({"settling_blocks": 9}, "differs in settling_blocks"),
    ],
)
@pytest.mark.filterwarnings("ignore:OuterLoop learns from ACKs")
def test_a_folder_refuses_another_controller_and_names_the_difference(folder, changes, cause):
    before = contents(folder)
    with pytest.raises(ValueError, match=cause):
        simulate(attrs.evolve(adapting(), **changes), esn0_db=2, max_frames=4, out=folder)
    assert contents(folder) == before


def test_a_folder_refuses_the_other_kind_of_controller(folder):
    with pytest.raises(ValueError, match="it was run by a SlotController"):
        simulate(HarqController(two_links()[0]), esn0_db=2, max_frames=4, out=folder)


def test_a_folder_of_a_harq_controller_keeps_format_1_and_knows_its_slot_ms(tmp_path):
    harq = HarqController(uncoded_link(), StopAndWait((0,)), rtt_ms=8, slot_ms=1)
    simulate(harq, esn0_db=2, max_frames=4, out=tmp_path)
    for name in ("campaign.json", "results.json"):
        text = (tmp_path / name).read_text()
        assert (json.loads(text)["format"], "run_groups" in text) == (1, False)
    assert fingerprint(harq) != fingerprint(attrs.evolve(harq, slot_ms=0.5))


def test_the_code_of_an_installed_rule_counts(monkeypatch):
    monkeypatch.setattr(BackOff, "__module__", "pytest")
    before = digest(BackOff())
    monkeypatch.setattr(BackOff, "margin_db", 4)
    assert digest(BackOff()) != before


def test_several_links_have_no_ebn0_and_no_bounds():
    with pytest.raises(ValueError, match="no one meaning for several links: sweep esn0_db"):
        simulate(adapting(), ebn0_db=2, max_frames=4)
    with pytest.raises(ValueError, match="bounds are for one code"):
        BoundCurves.of(["rcu"], adapting())


def test_one_link_has_both():
    slots = SlotController(standard_link(LDPCCode(k=100, rate=1 / 4)), slot_ms=1)
    (point,) = simulate(slots, ebn0_db=5, max_frames=4).points
    assert (point.esn0_db, point.k, point.n) == (pytest.approx(5 - 10 * np.log10(2)), 100, 400)
    assert BoundCurves.of(["rcu"], slots).symbols == 200


def test_own_metrics_see_the_slot_record_and_leave_out_the_settling():
    metrics = {
        "settling": lambda record: record.number < 0,
        "mcs": lambda record: record.mcs,
        "noise": lambda record: record.receiver_tag("noise_var", 1),
        "resent": lambda record: record.transmissions > 1,
    }
    sweep = {"esn0_db": 2, "max_frames": 500}
    (point,) = simulate(adapting(), metrics=metrics, **sweep).points
    resent = point.rounds[1].frames / 500
    expected = {"settling": 0, "mcs": point.mcs_shares[1], "noise": 10**-0.2, "resent": resent}
    assert point.metrics == pytest.approx(expected)
    assert 0 < point.mcs_shares[1] < 1
    (plain,) = simulate(adapting(), **sweep).points
    assert plain.counts == attrs.evolve(point.counts, metric_sums={})


def test_a_goal_for_the_width_goes_by_the_runs():
    """Independent frames would meet it with 100 errors, which the first chunk has."""
    sweep = {"esn0_db": 13, "max_frames": 10**6, "relative_width": 0.6}
    (point,) = simulate(sends_once(STATIC), workers=1, **sweep).points
    low, high = point.bler_interval
    assert (point.stop_reason, high - low <= 0.6 * point.bler) == ("relative_width", True)
    assert point.frames > CHUNK
    assert point.bler * CHUNK > 100


def test_a_search_does_not_trust_a_few_runs_without_errors():
    sweep = {"max_frames": CHUNK, "search_bler": 0.01, "resolution_db": 100}
    steady, fading = (simulate(sends_once(c), esn0_db=[0, 60], **sweep) for c in (None, STATIC))
    assert (steady.points[1].stop_reason, steady.snr_at(0.01).high_db) == ("search_bler", 60)
    assert (fading.points[1].stop_reason, fading.snr_at(0.01).high_db) == ("max_frames", None)
    assert (fading.points[1].bler, fading.snr_at(0.01).snr_db) == (0, None)
