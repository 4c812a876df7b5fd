"""Confidence intervals, by their definition, and the columns that they are exported to."""

import csv
import itertools
import math
from statistics import NormalDist

import numpy as np
import pytest
import scipy
from scipy.special import ndtri_exp
from scipy.stats import binom, binomtest

from harqflow.analysis.results.statistics import binomial_interval

from support.points import point_of, results_of

# Of the frames. Before 1.12, SciPy's beta CDF is itself imprecise beyond that.
MOST_DIGITS = 15 if np.lib.NumpyVersion(scipy.__version__) >= "1.12.0" else 12


@pytest.mark.parametrize(("errors", "frames"), [(1, 2), (3, 10), (17, 100), (100, 10**7)])
def test_each_end_leaves_the_count_a_tail_of_two_and_a_half_percent(errors, frames):
    low, high = point_of(frames, errors).bler_interval
    tails = binom.sf(errors - 1, frames, low), binom.cdf(errors, frames, high)
    assert tails == pytest.approx((0.025, 0.025))


def test_a_share_that_is_just_reached_counts_as_delivered():
    point = point_of(100, 50, 10, 1)
    assert (point.delivery_p50, point.delivery_p90, point.delivery_p99) == (4, 8, 12)


def test_each_interval_is_exported_to_its_own_columns(tmp_path):
    results_of([point_of(100, 45, 12, 2)]).save_csv(tmp_path / "r.csv")
    (row,) = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())

    def exported(name):
        return [float(row[name + end]) for end in ("", "_low", "_high")]

    errors = {"bler_after_1": 45, "bler_after_2": 12, "bler_after_3": 2, "bler": 2}
    for name, count in errors.items():
        expected = count / 100, *binomtest(count, 100).proportion_ci()
        assert exported(name) == pytest.approx(expected)
    # The shares delivered after 4, 8 and 12 lie in 0.45 to 0.65, 0.80 to 0.94 and 0.93 to 0.998.
    assert exported("delivery_p50") == [4, 4, 8]
    assert exported("delivery_p90") == [12, 8, 12]
    assert exported("delivery_p99") == [math.inf, 12, math.inf]


def chance_of_at_most(errors, frames, rate):
    """The binomial CDF, as the sum of its terms. Each follows from the one before."""
    before = np.arange(errors)
    ratios = np.log((frames - before) / (before + 1) * (rate / (1 - rate)))
    return np.exp(frames * math.log1p(-rate) + np.cumsum([0, *ratios])).sum()


def test_a_thousand_errors_in_two_hundred_million_frames():
    # The exact Poisson interval of 1,000 events runs from 938.97 to 1,063.95.
    interval = point_of(2 * 10**8, 1000).bler_interval
    assert interval == pytest.approx((938.97 / 2e8, 1063.95 / 2e8), rel=1e-5)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999999])
def test_the_ends_are_right_for_any_counts(confidence):
    tail = (1 - confidence) / 2
    sizes = [factor * 10**power for power in range(1, MOST_DIGITS + 1) for factor in (1, 2)]
    for frames, errors in itertools.product(sizes, [1, 2, 30, 100, 500, 999, 1000, 1001, 5000]):
        if 2 * errors <= frames:
            low, high = binomial_interval(errors, frames, confidence)
            above_low = 1 - chance_of_at_most(errors - 1, frames, low)
            tails = above_low, chance_of_at_most(errors, frames, high)
            assert tails == pytest.approx((tail, tail), rel=1e-3), (errors, frames)
            mirrored = binomial_interval(frames - errors, frames, confidence)
            assert mirrored == pytest.approx((1 - high, 1 - low), abs=1e-15 + 1e-5 * high)


@pytest.mark.parametrize("frames", [10**9, 10**11, 10**MOST_DIGITS])
@pytest.mark.parametrize("rate", [0.01, 0.5])
def test_many_errors_have_the_normal_interval(frames, rate):
    half_width = 1.959964 * math.sqrt(rate * (1 - rate) / frames)
    low, high = binomial_interval(round(rate * frames), frames)
    assert (rate - low, high - rate) == pytest.approx((half_width, half_width), rel=2e-3)


@pytest.mark.parametrize("wrong", [0.0, 0.3, math.nan])
def test_a_wrong_inverse_from_scipy_is_noticed(monkeypatch, wrong):
    monkeypatch.setattr("scipy.special.betaincinv", lambda a, b, probability: wrong)
    assert binomial_interval(0, 100) == pytest.approx((0, 1 - 0.025**0.01))
    assert binomial_interval(100, 100) == pytest.approx((0.025**0.01, 1))


def test_the_normal_quantile_that_the_bounds_use_is_right_for_any_payload():
    for k in range(2, 1000):
        assert ndtri_exp(-k * math.log(2)) == pytest.approx(NormalDist().inv_cdf(2.0**-k))
    for k in np.geomspace(1000, 2**24, 200):  # where the tail is the density over x
        x = -ndtri_exp(-k * math.log(2))
        log_tail = -(x**2) / 2 - math.log(x * math.sqrt(2 * math.pi))
        assert log_tail == pytest.approx(-k * math.log(2), abs=1e-3)
