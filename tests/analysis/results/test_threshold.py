"""The SNR at which a curve meets a BLER, for counts whose answer is known."""

import math

import pytest

from support.points import point_of, results_of


def curve(errors_by_snr, frames, axis="esn0_db"):
    points = [point_of(frames, errors, esn0_db=snr) for snr, errors in errors_by_snr.items()]
    return results_of(points, axis)


@pytest.mark.parametrize(
    ("bler", "snr_db"), [(0.1, 1.5), (0.01, 2.5), (1e-3, 3), (1e-4, 3.5), (0.5, 1.150515)]
)
def test_the_crossing_is_linear_in_the_logarithm_of_the_bler(bler, snr_db):
    # A decade in each 0.5 dB from 1 dB, in each 1 dB from 1.5 dB, and in each 0.5 dB from 2.5 dB.
    errors = {4: 10, 1: 10**6, 1.5: 10**5, 2.5: 10**4}
    assert curve(errors, 10**6).snr_at(bler).snr_db == pytest.approx(snr_db, abs=1e-6)
    on_ebn0 = curve(errors, 10**6, "ebn0_db")
    assert on_ebn0.snr_at(bler).snr_db == pytest.approx(snr_db + 3, abs=1e-6)


def test_a_point_without_errors_counts_as_its_upper_bound():
    results, bound = curve({0: 100, 2: 0}, 1000), 1 - 0.025 ** (1 / 1000)
    expected = 2 * math.log(0.1 / 0.01) / math.log(0.1 / bound)
    assert results.snr_at(0.01).snr_db == pytest.approx(expected, abs=1e-6)
    assert results.snr_at(0.99 * bound).snr_db is None


def test_the_bounds_are_the_nearest_points_whose_intervals_leave_out_the_target():
    # In 100 frames, the intervals of 4 and 17 errors leave out 0.1, and those of 5 and 16 do not.
    found = curve(dict(enumerate([50, 17, 16, 5, 4, 1])), 100).snr_at(0.1)
    assert (found.low_db, found.high_db) == (1, 4)


def test_of_several_crossings_the_first_counts():
    assert curve({0: 800, 3: 100, 4: 800, 5: 1}, 1000).snr_at(0.4).snr_db == pytest.approx(1)


@pytest.mark.parametrize(("bler", "bounds"), [(0.9, (None, 0)), (0.01, (1, None))])
def test_a_curve_is_not_extrapolated(bler, bounds):
    found = curve({0: 500, 1: 100}, 1000).snr_at(bler)
    assert (found.snr_db, found.low_db, found.high_db) == (None, *bounds)
