"""The metrics, files and figures of a SlotController's points."""

import csv
import json
import math

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat

from harqflow.analysis import Results, plot_run, simulate
from harqflow.analysis.engine.campaign.state import CampaignState
from harqflow.analysis.engine.streams import chunk_rng
from harqflow.analysis.results.curve import SPECIAL_PLOTS
from harqflow.analysis.results.exports import to_rows
from harqflow.analysis.results.metrics import METRICS
from harqflow.analysis.results.report.campaigns import report_campaigns
from harqflow.analysis.results.slot_counts import _binned
from harqflow.chains import Arrivals, HarqController, LinkWarning, StopAndWait

from support.points import point_of, results_of
from support.slot_campaigns import adapting, sends_once, uncoded_link
from support.vectors import DATA

SLOTS = adapting(traffic=Arrivals(100, 400), policy=StopAndWait((0, 2)), processes=4)
SAMPLE = DATA / "formats" / "results-2.json"


@pytest.fixture(scope="module")
def results():
    return simulate(SLOTS, esn0_db=[-6, 2], max_frames=400)


def test_the_metrics_are_those_of_the_blocks_and_packets(results):
    for point in results.points:
        rng, runs = chunk_rng(0, point.esn0_db, 0), point.counts.slots.runs
        found = SLOTS.run(blocks=400, runs=runs, settle=True, esn0_db=point.esn0_db, rng=rng)
        blocks, packets = found.blocks, found.packets
        data, times = blocks.data_bits[blocks.delivered].sum(), packets.latency_ms
        expected = {
            "mbps": data / (found.slots.sum() * 0.5e-3) / 1e6,
            "spectral_efficiency": data / (160 * blocks.transmissions.sum()),
            "throughput": data / (320 * blocks.transmissions.sum()),
            "ber": blocks.bit_errors.sum() / np.take([64, 160], blocks.mcs).sum(),
            "stalled_share": found.stalled_slots.sum() / found.slots.sum(),
            "latency": times.mean(),
            "packet_loss_rate": 1 - packets.delivered.mean(),
        }
        assert {name: getattr(point, name) for name in expected} == pytest.approx(expected)
        assert point.mcs_shares == pytest.approx([1 - blocks.mcs.mean(), blocks.mcs.mean()])
        for deadline in (4, 4.73, 12.1, math.inf):
            in_time = packets.delivered & (times <= deadline)
            assert point.delivered_within(deadline) == pytest.approx(in_time.mean())
        ordered = np.sort(np.where(packets.delivered, times, np.inf))
        median = ordered[(len(times) - 1) // 2]
        assert median <= point.delivery_p50 <= 1.01 * median
    assert results.points[0].packet_loss_rate > 0
    assert (point.ebn0_db, point.k, point.n, point.time_unit) == (None, None, None, "ms")


def test_padding_is_no_data_and_a_packet_waits_for_its_slot():
    slots = sends_once(traffic=Arrivals(6, 100, periodic=True), settling_blocks=1)
    (point,) = simulate(slots, esn0_db=20, max_frames=256).points
    assert (point.mbps, point.spectral_efficiency) == pytest.approx((600e-6, 6 / 40))
    assert (point.delivered_within(8), point.delivered_within(9), point.stalled_share) == (0, 1, 0)


def test_whole_slots_stay_exact_and_other_times_are_rounded_up_to_three_digits():
    times = np.array([0.3751, 3 * 0.125, 4329 * 0.125, 541.01, 9.991, 10.0, 0.1 * 11 * 3])
    expected = {0.375: 1, 0.376: 1, 3.3: 1, 10: 2, 541.125: 1, 542: 1}
    assert _binned(times, 0.125) == tuple(expected.items())


def test_a_packet_that_no_run_completes_gives_no_latency():
    slots = sends_once(traffic=Arrivals(10**4, 1), settling_blocks=0)
    with pytest.warns(LinkWarning, match="hardly any whole ones"):
        results = simulate(slots, esn0_db=20, max_frames=32)
    (point,) = results.points
    assert (point.packets, math.isnan(point.latency), point.interval("latency")) == (0, True, None)
    assert (
        json.loads(json.dumps(results.to_dict(), allow_nan=False))["points"][0]["latency"] is None
    )
    assert "nan" in str(results)
    results.plot(metric=["delivery_time", "packet_loss_rate"])


def test_a_harq_controller_has_a_deadline_but_nothing_of_slots():
    point = point_of(100, 40, 0)
    assert [point.delivered_within(time) for time in (0, 3.99, 4, 8, 99)] == [0, 0, 0.6, 1, 1]
    assert point.delivered_within_interval(8) == pytest.approx((0.025**0.01, 1))
    assert attrs.evolve(point, rtt=0.1 * 3).delivered_within(0.3) == 0.6
    only_slots = ("mbps", "mcs_shares", "stalled_share", "packets", "packet_loss_rate")
    assert {getattr(point, name) for name in only_slots} == {None}
    assert (point.interval("mbps"), point.interval("latency")) == (None, None)
    assert not set(only_slots) & {*point.to_dict(), *to_rows([results_of([point])])[0]}
    with pytest.raises(ValueError, match="only a SlotController's results have it"):
        results_of([point]).plot(metric="mbps")
    with pytest.raises(ValueError, match=r"no interval for 'mpbs'.*mbps"):
        point.interval("mpbs")
    with pytest.raises(ValueError, match="deadline"):
        point.delivered_within(-1)


def test_an_own_metric_named_mbps_keeps_its_name_except_beside_slots():
    sweep = {"esn0_db": 20, "max_frames": 4, "metrics": {"mbps": lambda r: 7 * r.accepted}}
    harq = simulate(HarqController(uncoded_link(), StopAndWait((0,))), **sweep)
    assert to_rows([harq])[0]["mbps"] == harq.plot(metric="mbps").axes[0].lines[0].get_ydata() == 7
    rows = to_rows([harq, simulate(sends_once(), **sweep)])
    assert [(row.get("mbps"), row["metrics.mbps"]) for row in rows] == [(None, 7), (0.024, 7)]


def test_the_table_and_the_exports_have_the_metrics_and_their_intervals(results, tmp_path):
    point, (header, rows) = results.points[1], results.table()
    low, high = point.interval("mbps")
    shown = [float(part) for part in rows[1][header.index("Mbit/s")].split("+-")]
    assert shown == pytest.approx([point.mbps, high - point.mbps], abs=1e-5)
    results.save_csv(tmp_path / "r.csv")
    row = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))[1]
    assert (row["ebn0_db"], row["k"], row["n"]) == ("", "", "")
    assert (float(row["mbps_low"]), float(row["mcs_share_1"])) == (low, point.mcs_shares[1])
    results.save_mat(tmp_path / "r.mat")
    stored = loadmat(tmp_path / "r.mat", simplify_cells=True)
    assert (stored["mbps_high"][1], np.isnan(stored["ebn0_db"]).all()) == (high, True)
    results.save_json(tmp_path / "r.json")
    assert Results.load(tmp_path / "r.json") == results
    assert json.loads((tmp_path / "r.json").read_text())["format"] == 2


def test_files_of_format_2_open():
    (point,) = Results.load(SAMPLE).points
    assert (point.frames, point.mbps, point.mcs_shares, point.latency) == (2, 0.32, (0, 1), 4)
    assert CampaignState.load(SAMPLE.with_name("campaign-2.json")).results()[0].points == (point,)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"run_groups"', '"other"', "lacks run_groups"),
        ('"slot_counts"', '"other"', "lacks slot_counts"),
        ('"mcs_blocks": [0, 2]', '"mcs_blocks": [1, 2]', "mcs_blocks do not add up"),
        ('"slots": 2', '"slots": 0', "must be above 0"),
        ('"packets": 2', '"packets": 1', "more delivered_packets than packets"),
        ('"delivered_bits": 320', '"delivered_bits": 321', "more delivered_bits than"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, cause):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(SAMPLE.read_text())).replace(old, new))
    with pytest.raises(ValueError, match=f"damaged.*{cause}"):
        Results.load(tmp_path / "r.json")


def test_every_number_can_be_drawn_beside_a_harq_controllers(results):
    both, ax = {"slots": results, "harq": results_of([point_of(100, 10)])}, Figure().subplots()
    for metric in {*METRICS, *SPECIAL_PLOTS} - {"bler_interval", "stop_reason"}:
        Results.plot_all(both, ax=ax.clear() or ax, metric=metric)
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    results_of([point_of(100, 10)], "ebn0_db").plot(ax=ax.clear() or ax)
    with pytest.raises(ValueError, match="These axes show Eb/N0"):
        results.plot(ax=ax)


def test_the_figures_show_the_intervals_from_runs_and_the_shares(results):
    noisy, clean = results.points
    bler, mbps, *_ = results.plot().axes
    for panel, metric in (bler, "bler"), (mbps, "mbps"):
        drawn = panel.collections[0].get_segments()[0][:, 1]
        assert drawn == pytest.approx(noisy.interval(metric))
    (panel,) = results.plot(metric="mcs_shares").axes
    areas = panel.collections[1].get_sizes()
    assert areas / areas.sum() == pytest.approx(clean.mcs_shares)


def test_the_report_has_the_figures_of_slots(results, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda figure, file, **options: None)
    results.save_json(tmp_path / "r.json")
    page = report_campaigns([tmp_path / "r.json"], tmp_path).read_text()
    for text in ("mbps.png", "mcs_shares.png", "stalled_share.png", "2 links, with k from 64 to"):
        assert text in page
    assert "Eb/N0" not in page


def test_a_run_is_drawn_over_time(tmp_path):
    found = SLOTS.run(blocks=120, runs=2, esn0_db=-6, rng=np.random.default_rng(0))
    reports, mcs, latency = plot_run(found, tmp_path / "run.png", run=1).axes
    blocks, of_run = found.blocks.of_blocks(found.blocks.run == 1), found.packets.run == 1
    assert reports.lines[1].get_ydata() == pytest.approx(blocks.adaptation_state)
    times = {line.get_label(): line.get_xdata() for line in mcs.lines}
    assert times["lost"] == pytest.approx(0.5 * blocks.first_slot[~blocks.delivered])
    assert len(times["2"]) == (blocks.delivered & (blocks.transmissions == 2)).sum()
    drawn = np.concatenate([line.get_ydata() for line in latency.lines])
    assert sorted(drawn) == sorted(found.packets.latency_ms[of_run])
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="run must be from 0 to 1"):
        plot_run(found, run=2)
    with pytest.raises(TypeError, match="SlotRuns"):
        plot_run(found.blocks)
