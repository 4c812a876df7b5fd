"""The rules that end a point or a sweep, and the search for an SNR."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from harqflow.analysis import Results, simulate
from harqflow.analysis.results.threshold import Threshold
from harqflow.blocks import AWGN, QPSK, CRCAttach, CRCCheck, Demapper, Map
from harqflow.chains import HarqController, Link, StopAndWait

from support.campaigns import leaky_harq

CHUNK = 2048
UNCODED = HarqController(
    Link(
        k=16,
        tx=CRCAttach("none") >> QPSK(),
        channel=AWGN(),
        rx=Demapper(QPSK()) >> Map(np.signbit, "llrs", "bits") >> CRCCheck("none"),
    ),
    StopAndWait((0,)),
)


def uncoded_bler(esn0_db):
    return 1 - (1 - math.erfc(math.sqrt(10 ** (esn0_db / 10) / 2)) / 2) ** 16


def relative_width(point):
    interval = stats.binomtest(point.block_errors, point.frames).proportion_ci()
    return (interval.high - interval.low) / point.bler


@pytest.mark.parametrize(
    ("rules", "reason", "is_met"),
    [
        ({"min_errors": 900}, "min_errors", lambda p: p.block_errors >= 900),
        ({"min_undetected": 40}, "min_undetected", lambda p: p.undetected_errors >= 40),
        ({"relative_width": 0.12}, "relative_width", lambda p: relative_width(p) <= 0.12),
        (
            {"min_errors": 10, "min_undetected": 40},
            "min_undetected",
            lambda p: p.undetected_errors >= 40,
        ),
    ],
)
def test_a_point_ends_with_the_first_chunk_that_meets_its_goals(rules, reason, is_met):
    (point,) = simulate(leaky_harq(), esn0_db=0, max_frames=1e6, **rules).points
    (before,) = simulate(leaky_harq(), esn0_db=0, max_frames=point.frames - CHUNK).points
    assert (point.stop_reason, is_met(point), is_met(before)) == (reason, True, False)


def test_goals_that_need_errors_leave_a_clean_point_to_max_frames():
    results = simulate(UNCODED, esn0_db=30, max_frames=5000, relative_width=1, min_undetected=1)
    assert (results.points[0].frames, results.points[0].stop_reason) == (5000, "max_frames")
    assert f"< {1 - 0.025 ** (1 / 5000):.1e}" in str(results)


def test_a_point_ended_by_time_has_the_counts_of_its_frames():
    (point,) = simulate(UNCODED, esn0_db=8, max_frames=1e12, max_seconds=0.05).points
    (same,) = simulate(UNCODED, esn0_db=8, max_frames=point.frames).points
    assert (point.stop_reason, point.counts) == ("max_seconds", same.counts)


@pytest.mark.parametrize(
    ("snrs", "visited"), [([6, 8, 10, 12, 14], [6, 8, 10]), ([12, 14, 6, 10], [12, 6, 10])]
)
def test_a_sweep_leaves_out_snrs_above_one_below_the_target(snrs, visited):
    assert uncoded_bler(10) < 0.02 < 0.04 < 0.08 < uncoded_bler(8)
    results = simulate(UNCODED, esn0_db=snrs, max_frames=4000, stop_below_bler=0.04)
    assert [point.esn0_db for point in results.points] == visited


def test_the_search_finds_the_snr_of_the_formula(tmp_path):
    frames, target = 100_000, 0.05
    truth = optimize.brentq(lambda snr: uncoded_bler(snr) - target, 0, 15)
    results = simulate(UNCODED, esn0_db=[0, 20], max_frames=frames, search_bler=target)
    found = results.snr_at(target)
    slope = (uncoded_bler(truth - 0.01) - uncoded_bler(truth + 0.01)) / 0.02
    assert found.snr_db == pytest.approx(truth, abs=4 * math.sqrt(target / frames) / slope)
    assert found.low_db < truth < found.high_db
    assert sum(point.frames for point in results.points) < 6 * frames
    assert f"is met at Es/N0 {found.snr_db:.3f} dB" in str(results)
    results.save_json(tmp_path / "search.json")
    assert Results.load(tmp_path / "search.json") == results


@pytest.mark.parametrize(("snrs", "hint"), [([0, 2], "above 2 dB"), ([15, 20], "below 15 dB")])
def test_a_search_outside_its_range_gives_no_snr(snrs, hint):
    results = simulate(UNCODED, esn0_db=snrs, max_frames=10_000, search_bler=0.05)
    assert results.to_dict()["search"]["snr_db"] is None
    assert str(results).endswith(f"look {hint}")


def test_too_few_frames_without_errors_do_not_show_that_a_target_is_met():
    assert Threshold.of([(0, 50, 100), (1, 0, 100)], 1e-4) == Threshold(1e-4, None, 0, None)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"search_bler": 1e-3}, "needs at least 10,000"),
        ({"search_bler": 0.1, "esn0_db": 1}, "at least two values"),
        ({"search_bler": 0.1, "stop_below_bler": 0.1}, "not both"),
        ({"resolution_db": 0.1}, "set search_bler too"),
        ({"stop_below_bler": 10}, "below 1"),
        ({"max_seconds": 0}, "max_seconds"),
        ({"relative_width": -1}, "relative_width"),
    ],
)
def test_rules_that_cannot_work_are_refused(rules, message):
    with pytest.raises(ValueError, match=message):
        simulate(UNCODED, **{"esn0_db": [0, 1], "max_frames": 1000, **rules})
