"""Confidence intervals, by their definition, and the columns that they are exported to."""

import csv
import math

import pytest
from scipy.stats import binom, binomtest

from support.points import point_of, results_of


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
