"""One channel with Doppler, kept for many seconds."""

import numpy as np
import pytest
from scipy.special import j0

from harqflow import blocks as b
from harqflow.blocks.channel.doppler import scatterers, unit_phasors
from harqflow.blocks.simd.products import batch_product

from support.channels import TINY
from support.signals import assert_mean, assert_rate

RNG = np.random.default_rng


def state_of(frames, processes=1, doppler_hz=100):
    return scatterers(None, None, (frames, processes), doppler_hz, RNG(0))


@pytest.mark.parametrize(
    ("channel", "length"),
    [
        (b.RayleighFading(doppler_hz=30), 1),
        (b.TDLChannel(TINY, [(0, 0)], doppler_hz=30), TINY.elements_per_prb),
    ],
)
def test_the_mean_power_over_20_s_hardly_depends_on_the_seed(channel, length):
    ones, rng, power = np.ones((100, length)), RNG(0), 0
    first = channel.process(ones, rng=rng).tags
    state, drawn = {name: first[name] for name in channel.carries}, rng.bit_generator.state
    for time_ms in range(0, 20_000, 10):
        power += abs(channel(ones, rng=rng, time_ms=time_ms, **state)[:, 0]) ** 2 / 2000
    assert_mean(power, 1)
    assert np.std(10 * np.log10(power)) < 0.25
    assert rng.bit_generator.state == drawn


@pytest.mark.parametrize("doppler_hz", [1, 100, 1e5])
def test_the_first_100_ms_and_all_earlier_times_are_the_plain_sum_of_sinusoids(doppler_hz):
    state, times = state_of(5, 3, doppler_hz), np.array([[-9000, -4, 0, 0.3, 101]])
    shifts = 1e-3 * doppler_hz * np.cos(np.pi / 32 * (np.arange(32) + state.offset[:, None]))
    expected = batch_product(state.weights, unit_phasors(shifts[:, :, None] * times))
    np.testing.assert_array_equal(state.at(doppler_hz, times), expected)
    with_a_late_time = state.at(doppler_hz, np.append(times, [[1e6]], axis=1))
    np.testing.assert_array_equal(with_a_late_time[..., :-1], expected)


@pytest.mark.parametrize("doppler_hz", [2, 100, 3000])
@pytest.mark.parametrize("periods", [15.9, 24, 1000])
def test_late_fading_is_rayleigh_with_jakes_autocorrelation(doppler_hz, periods):
    lags = np.array([0, 0.1, 0.38, 0.6, 1.1, 3.1])
    h = state_of(8000, 2, doppler_hz).at(doppler_hz, 1e3 * (periods + lags[None]) / doppler_hz)
    for level in 0.01, 1, 4:
        assert_rate((abs(h[:, 0, 0]) ** 2 < level).sum(), len(h), 1 - np.exp(-level))
    for index, lag in enumerate(lags):
        assert_mean((h[:, 0, index] * h[:, 0, 0].conj()).real, j0(2 * np.pi * lag))
    assert_mean((h[:, 0, 0] * h[:, 1, 0].conj()).real, 0)
    assert_mean(abs(h[::2, 0, 0] - h[1::2, 0, 0]) ** 2, 2)


def test_the_fading_never_jumps():
    h = state_of(4).at(100, np.arange(0, 700, 0.02)[None])
    typical_step = np.sqrt(2) * np.pi * 100 * 0.02e-3
    assert abs(np.diff(h)).max() < 5 * typical_step


def test_a_value_depends_on_its_time_alone():
    state, times = state_of(4, 3), np.array([5000.0, 3.0, 319.9, 320.1])
    together = state.at(100, times[None])
    each_its_own = state.at(100, times[:, None])
    for index, time in enumerate(times):
        one = type(state)(state.weights[[index], :2], state.offset[[index]])
        alone = one.at(100, np.array([[time]]))[0, :, 0]
        np.testing.assert_array_equal(together[index, :2, index], alone)
        np.testing.assert_array_equal(each_its_own[index, :2, 0], alone)
