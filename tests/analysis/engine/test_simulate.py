"""The sweep engine and its metrics."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from harqflow.analysis import simulate
from harqflow.analysis.results.statistics import binomial_interval
from harqflow.blocks import AWGN, QPSK, CRCAttach, CRCCheck, Demapper, LDPCCode, Map, PolarCode
from harqflow.chains import HarqController, Link, StopAndWait, standard_link

from support.signals import assert_rate, seeds

POLAR = HarqController(standard_link(PolarCode(30, (64, 40), "6")), StopAndWait((0, 1)), rtt=4)


@pytest.mark.parametrize("min_errors", [None, 500])
def test_counts_do_not_depend_on_workers_or_other_points(min_errors):
    def points(snrs, **options):
        return simulate(
            POLAR, esn0_db=snrs, max_frames=9000, min_errors=min_errors, **options
        ).points

    one = points([-2, 1], workers=1)
    assert points([-2, 1], workers=2) == points([-2, 1], workers=7) == one
    assert points([1]) == one[1:]
    assert points([1], seed=1) != one[1:]


def test_a_point_stops_on_errors_or_on_frames():
    low, high = simulate(POLAR, esn0_db=[-6, 8], max_frames=5001, min_errors=10).points
    assert (low.stop_reason, high.stop_reason, high.frames) == ("min_errors", "max_frames", 5001)
    assert 10 <= low.block_errors <= low.frames < 5001


@settings(max_examples=15)
@given(st.floats(-8, 4), st.integers(1, 3000), seeds)
def test_the_counts_add_up(esn0_db, frames, seed):
    (point,) = simulate(POLAR, esn0_db=[esn0_db], max_frames=frames, seed=seed).points
    sent = [entry.frames for entry in point.rounds]
    for entry in point.rounds:
        assert entry.frames == entry.delivered + entry.detected + entry.undetected
    assert sent == [frames, *(entry.detected for entry in point.rounds[:-1])]
    assert point.block_errors == point.undetected_errors + point.rounds[-1].detected
    assert point.bler >= point.rounds[0].undetected / frames
    assert point.decoder_runs == sum(sent)
    assert point.latency == pytest.approx(4 * sum(sent) / frames)
    throughput = 30 * (frames - point.block_errors) / np.dot(sent, (64, 40)[: len(sent)])
    assert (point.throughput, point.spectral_efficiency) == pytest.approx(
        (throughput, 2 * throughput)
    )
    assert point.ebn0_db == pytest.approx(esn0_db - 10 * np.log10(30 / 32))


def test_an_uncoded_link_has_the_error_rates_of_theory():
    rx = Demapper(QPSK()) >> Map(np.signbit, "llrs", "bits") >> CRCCheck("none")
    harq = HarqController(Link(20, CRCAttach("none") >> QPSK(), AWGN(), rx), StopAndWait((0,)))
    (point,) = simulate(harq, ebn0_db=[3], max_frames=50_000).points
    ber = stats.norm.sf(np.sqrt(2 * 10**0.3))
    assert_rate(point.ber * 20 * point.frames, 20 * point.frames, ber)
    assert_rate(point.block_errors, point.frames, 1 - (1 - ber) ** 20)
    assert point.undetected_errors == point.block_errors


@pytest.mark.parametrize(("events", "trials"), [(0, 1), (0, 10**6), (3, 50), (100, 10**5), (7, 7)])
def test_intervals_are_clopper_pearson(events, trials):
    expected = stats.binomtest(events, trials).proportion_ci(0.95, "exact")
    assert binomial_interval(events, trials) == pytest.approx(tuple(expected), rel=1e-6)


def test_work_is_not_laid_out_in_advance():
    """A limit that is never reached must cost nothing: this would exhaust any memory if it did."""
    assert simulate(POLAR, esn0_db=[-6], max_frames=10**15, min_errors=10).points[0].frames < 10**4


@pytest.mark.parametrize(("shown", "expected"), [(True, True), (None, False)])
def test_progress_goes_to_a_terminal_only(capsys, shown, expected):
    simulate(POLAR, esn0_db=[0], max_frames=100, progress=shown)
    out, err = capsys.readouterr()
    assert (out, "100%" in err) == ("", expected)


def test_an_error_in_a_worker_reaches_the_caller():
    link = attrs.evolve(
        POLAR.link, channel=AWGN() >> Map(lambda symbols: symbols * np.nan, "symbols")
    )
    with pytest.raises(ValueError, match="Demapper got NaN"):
        simulate(attrs.evolve(POLAR, link=link), esn0_db=[0], max_frames=10**6, workers=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"esn0_db": None}, "exactly one of esn0_db and ebn0_db"),
        ({"ebn0_db": [0]}, "exactly one of esn0_db and ebn0_db"),
        ({"esn0_db": []}, "esn0_db must not be empty"),
        ({"esn0_db": [np.nan]}, r"esn0_db\[0\] must be from"),
        ({"max_frames": 0}, "max_frames must be at least 1"),
        ({"min_errors": 0.5}, "min_errors must be a whole number"),
        ({"workers": 0}, "workers must be from 1"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(POLAR, **{"esn0_db": [0], "max_frames": 10} | changes)


def test_a_link_that_ignores_the_snr_is_refused():
    harq = HarqController(standard_link(LDPCCode(40, 0.5), channel=AWGN(3)))
    with pytest.raises(ValueError, match="Nothing in the link reads 'esn0_db'"):
        simulate(harq, esn0_db=[0], max_frames=10)
