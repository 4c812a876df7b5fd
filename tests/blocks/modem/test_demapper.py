"""The QAM demapper's LLRs, against sums over the constellation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import AWGN, QAM, QPSK, Demapper, RayleighFading
from harqflow.blocks.core.errors import TagError

from support import reference
from support.signals import gaussian, random_bits, seeds

each_order = pytest.mark.parametrize("order", [1, 2, 4, 6, 8, 10])


@each_order
@pytest.mark.parametrize("method", ["exact", "maxlog"])
@pytest.mark.parametrize("esn0_db", [-20, 5, 25, 60])
@pytest.mark.parametrize(
    "channel", [AWGN(), RayleighFading() >> AWGN(), RayleighFading(3) >> AWGN()]
)
def test_llrs_match_a_sum_over_the_constellation(order, method, esn0_db, channel):
    bits, rng = random_bits(0, 37 * order), np.random.default_rng(1)
    received = (QAM(order) >> channel).process(bits, esn0_db=esn0_db, rng=rng)
    noise_var, gain = received.tags["noise_var"], received.tags.get("gain", 1)
    expected = reference.qam_llrs(received.data, order, noise_var, gain, method)
    actual = Demapper(QAM(order), method)(received)
    np.testing.assert_allclose(actual, expected, rtol=1e-3, atol=1e-4 + 1e-6 / noise_var)


@each_order
def test_extreme_symbols_and_gains_give_no_nan(order):
    symbols = np.array([3e38 - 3e38j, 3e38 + 3e38j, 1e20j, 0, 1e-40])
    for noise_var in (1e-300, 1, 1e300):
        for gain in (1, 1e-12 + 1e-12j, 1e-30, 1e30):
            assert not np.isnan(Demapper(QAM(order))(symbols, noise_var=noise_var, gain=gain)).any()
    assert not Demapper(QAM(order))(symbols, noise_var=1, gain=0).any()


def test_noise_variance_may_differ_per_symbol():
    llrs = Demapper(QPSK())(QPSK()([[0] * 4] * 2), noise_var=[[1, 2], [4, 8]])
    np.testing.assert_allclose(llrs, [[2, 2, 1, 1], [0.5, 0.5, 0.25, 0.25]], rtol=1e-6)


@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize("scale", [1e-13, 1e13])
def test_an_extreme_gain_gives_the_same_llrs_and_leaves_its_neighbours_alone(order, scale):
    rng = np.random.default_rng(1)
    symbols, gain, noise_var = gaussian(rng, 1, 37), gaussian(rng, 1, 37), np.full((1, 37), 0.3)
    demapper, scales = Demapper(QAM(order)), np.where(np.arange(37) % 9, 1, scale)
    usual = demapper(symbols, gain=gain, noise_var=noise_var)
    found = demapper(symbols * scales, gain=gain * scales, noise_var=noise_var * scales**2)
    expected = reference.qam_llrs(symbols, order, 0.3, gain, "exact")
    np.testing.assert_allclose(found[0], expected, rtol=1e-4, atol=1e-4)
    untouched = np.repeat(scales == 1, order)
    np.testing.assert_array_equal(found[:, untouched], usual[:, untouched])


@pytest.mark.parametrize("wrong", [0.0, -0.0, -1.0, np.inf, np.nan, -np.nan])
@pytest.mark.parametrize("place", [0, 68])
def test_one_wrong_variance_among_many_is_refused(wrong, place):
    noise_var = np.full((1, 69), 1e-44, np.float32)
    Demapper(QAM(4))(np.ones((1, 69)), noise_var=noise_var)
    noise_var[0, place] = wrong
    with pytest.raises(TagError, match="positive and finite"):
        Demapper(QAM(4))(np.ones((1, 69)), noise_var=noise_var)


@given(st.sampled_from([4, 6, 8]), st.integers(1, 400), st.booleans(), seeds)
def test_exact_llrs_hold_far_outside_the_constellation_at_any_weight(order, length, shared, seed):
    rng = np.random.default_rng(seed)
    symbols = gaussian(rng, length) * np.float32(10) ** rng.integers(-2, 2, length, np.int8)
    noise_var = 10 ** rng.uniform(-3, 3, None if shared else length)
    expected = reference.qam_llrs(symbols, order, noise_var, 1, "exact")
    tolerance = 1e-5 + 1e-6 / np.repeat(np.broadcast_to(noise_var, length), order)
    error = abs(Demapper(QAM(order))(symbols, noise_var=noise_var) - expected)
    assert (error <= tolerance + 1e-5 * abs(expected)).all()
