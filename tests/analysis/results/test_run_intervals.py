"""Intervals from independent runs: their formulas, and how often they hold the truth."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from harqflow.analysis import simulate
from harqflow.analysis.engine.slot_chunks import coherence_slots
from harqflow.analysis.results.statistics import Clustering, design_effect, ratio_interval
from harqflow.blocks import AWGN, RayleighFading

from support.slot_campaigns import sends_once


def clopper_pearson(events, trials):
    return tuple(stats.binomtest(events, trials).proportion_ci())


def least_hits(seeds):
    """Intervals that cover 95 % fall short of this once in a thousand times."""
    return stats.binom.ppf(0.001, seeds, 0.95)


def test_equal_groups_give_students_interval():
    values = [3.0, 5.0, 4.0, 9.0, 6.0]
    expected = stats.t.interval(0.95, 4, np.mean(values), stats.sem(values))
    assert ratio_interval(2 * np.array(values), [2] * 5) == pytest.approx(expected)


def test_a_ratio_that_is_the_same_in_unequal_groups_has_no_spread():
    assert ratio_interval([2, 8, 20], [1, 4, 10]) == (2, 2)


def test_runs_that_fail_as_a_whole_count_once_each():
    events, trials = [100] * 4 + [0] * 12, [100] * 16
    clustering = Clustering(design_effect(events, trials), burst=1, groups=16, runs=16)
    assert clustering.interval(400, 1600) == pytest.approx(clopper_pearson(4, 16))


def test_groups_that_are_too_alike_get_no_less_than_clopper_pearson():
    clustering = Clustering(design_effect([10] * 16, [100] * 16), burst=1, groups=16, runs=16)
    assert clustering.interval(160, 1600) == pytest.approx(clopper_pearson(160, 1600))


def test_the_effective_size_is_korn_and_graubards():
    size = 1600 / 4 * (stats.norm.ppf(0.975) / stats.t.ppf(0.975, 15)) ** 2
    expected = stats.beta.ppf(
        [0.025, 0.975], [0.1 * size, 0.1 * size + 1], [0.9 * size + 1, 0.9 * size]
    )
    assert Clustering(4, 1, 16, 32).interval(160, 1600) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("bursts", [0.3, 2, 20])
def test_rare_bursts_among_single_errors_are_covered(bursts):
    rng, seeds, hits = np.random.default_rng(0), 300, 0
    for _ in range(seeds):
        events = (30 * rng.poisson(bursts / 16, 16) + rng.poisson(0.1, 16)).tolist()
        clustering = Clustering(design_effect(events, [1000] * 16), 30, 16, 32)
        low, high = clustering.interval(sum(events), 16_000)
        hits += low <= (30 * bursts + 1.6) / 16_000 <= high
    assert hits >= least_hits(seeds)


@pytest.mark.parametrize("doppler_hz", [5, 20])
def test_the_coherence_time_is_jakes(doppler_hz):
    """The power's correlation is J0(2 pi f t) squared, which is one half at 1.126."""
    slots = sends_once(RayleighFading(doppler_hz=doppler_hz) >> AWGN(), slot_ms=0.5)
    expected = 2 * 1.126 / (2 * np.pi * doppler_hz) / 0.5e-3
    assert coherence_slots(slots) == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize(
    ("channel", "independent"),
    [(AWGN(), 64), (RayleighFading() >> AWGN(), 64), (RayleighFading(doppler_hz=0) >> AWGN(), 16)],
)
def test_without_errors_the_bound_goes_by_the_independent_fades(channel, independent):
    (point,) = simulate(sends_once(channel), esn0_db=70, max_frames=64).points
    bound = 1 - 0.025 ** (1 / independent)
    for metric in ("bler", "first_round_bler", "payload_error_rate", "packet_loss_rate"):
        assert point.interval(metric) == pytest.approx((0, bound))
        assert point.text(metric) == f"< {bound:.1e}"
    assert point.bler_interval == point.bler_interval_after(1) == pytest.approx((0, bound))
    assert point.delivered_within_interval(8) == pytest.approx((1 - bound, 1))
    assert point.delivery_interval(0.9) == (8, 8 if independent == 64 else np.inf)


@pytest.mark.parametrize("esn0_db", [10, 25])
def test_the_intervals_hold_the_closed_form_on_a_static_fade(esn0_db):
    def failing(power):
        bit_error = special.erfc(np.sqrt(power * 10 ** (esn0_db / 10))) / 2
        return (1 - (1 - bit_error) ** 40) * np.exp(-power)

    bler, seeds = integrate.quad(failing, 0, 5, points=[0.01, 0.1])[0], 60
    slots = sends_once(RayleighFading(doppler_hz=0) >> AWGN(), settling_blocks=0)
    sweep = {"esn0_db": esn0_db, "max_frames": 512, "workers": 1}
    points = [simulate(slots, seed=seed, **sweep).points[0] for seed in range(seeds)]

    def hits(truth, intervals):
        return sum(low <= truth <= high for low, high in intervals)

    assert hits(bler, [point.bler_interval for point in points]) >= least_hits(seeds)
    assert hits(1 - bler, [p.delivered_within_interval(8) for p in points]) >= least_hits(seeds)
    assert hits(0.024 * (1 - bler), [p.interval("mbps") for p in points]) >= least_hits(seeds)
    assert hits(bler, [clopper_pearson(p.block_errors, 512) for p in points]) < 0.75 * seeds
