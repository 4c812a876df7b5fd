"""The TDL model without any grid, and the frequency response of paths without any model."""

import numpy as np
import pytest
from scipy.special import j0

from harqflow.blocks.channel.delay_profiles import Taps, taps_of
from harqflow.blocks.channel.model import Paths
from harqflow.blocks.channel.tdl import TDLModel
from harqflow.blocks.core.errors import TagError
from harqflow.blocks.ofdm.response import frequency_response

from support.signals import assert_mean

RNG = np.random.default_rng
TAPS = Taps(np.array([0.0, 0.0, 400.0]), np.array([0.5, 0.3, 0.2]), np.array([True, False, False]))


def fading(doppler_hz, times_ms, frames=4000):
    model = TDLModel(TAPS, doppler_hz, rx_antennas=2)
    return model.paths(model.draw(frames, RNG(0)), np.array([times_ms], float)).fading


def assert_correlation(first, second, expected):
    products = second * first.conj()
    assert_mean(products.real, expected)
    assert_mean(products.imag, 0)


def test_paths_have_the_profiles_delays_and_powers():
    model = TDLModel(taps_of(((0, 0), (250, -10)), None, "test"), 10, rx_antennas=3)
    paths = model.paths(model.draw(5, RNG(0)), np.zeros((1, 7)))
    assert paths.delays_ns.tolist() == [0, 250]
    np.testing.assert_allclose(paths.powers, [10 / 11, 1 / 11])
    assert paths.fading.shape == (5, 3, 1, 2, 7)


def test_a_scattered_path_is_gaussian_with_jakes_autocorrelation():
    times_ms = [3, 3.5, 5, 7, 0, 200]
    h = fading(100, times_ms)[:, 1, 0, 2]
    assert_mean(abs(h[:, 0]) ** 2, 1)
    assert_mean(abs(h[:, 0]) ** 4, 2)
    for index, time_ms in enumerate(times_ms[1:], start=1):
        assert_correlation(h[:, 0], h[:, index], j0(2 * np.pi * 100 * (time_ms - 3) / 1000))


def test_paths_and_antennas_are_uncorrelated():
    h = fading(100, [2]).reshape(-1, 6)
    for first, second in zip(*np.triu_indices(6, 1), strict=True):
        assert_correlation(h[:, first], h[:, second], 0)


def test_a_line_of_sight_has_a_uniform_phase_and_seven_tenths_of_the_doppler():
    times_ms = np.array([0, 0.3, 11])
    h = fading(100, times_ms)[:, :, 0, 0]
    np.testing.assert_allclose(abs(h), 1, atol=1e-6)
    assert abs(h / h[..., :1] - np.exp(2j * np.pi * 70 * times_ms / 1000)).max() < 1e-5
    for harmonic in 1, 2:
        assert_correlation(np.ones(len(h)), h[:, 0, 0] ** harmonic, 0)


def test_without_doppler_nothing_changes():
    h = fading(0, [0, 1e6], frames=3)
    np.testing.assert_array_equal(h[..., 0], h[..., 1])


def test_a_carried_state_gives_each_frame_its_paths_at_its_own_time():
    model, times_ms = TDLModel(TAPS, 100, rx_antennas=2), np.array([1.0, 4.0, 9.0])
    state = model.draw(3, RNG(0))
    shared = model.paths(state, times_ms[None]).fading
    own = model.paths(model.draw(3, RNG(1), tuple(state)), times_ms[:, None]).fading
    for frame in range(3):
        np.testing.assert_array_equal(own[frame, ..., 0], shared[frame, ..., frame])


@pytest.mark.parametrize("subcarrier_khz", [15, 60])
def test_the_frequency_response_is_the_fourier_transform_of_the_paths(subcarrier_khz):
    h = RNG(0).normal(size=(2, 3, 4, 3, 5, 2)).view(complex)[..., 0]
    delays_ns, powers = np.array([0, 130, 900.0]), np.array([0.6, 0.3, 0.1])
    hz = 1e3 * subcarrier_khz * np.arange(24, 60)
    terms = np.sqrt(powers)[:, None] * np.exp(-2j * np.pi * np.outer(1e-9 * delays_ns, hz))
    actual = frequency_response(Paths(delays_ns, powers, h), subcarrier_khz, range(2, 5))
    np.testing.assert_allclose(actual, np.einsum("frtps,pk->frtsk", h, terms), atol=1e-5)


def test_the_state_of_a_larger_channel_is_refused():
    state = TDLModel(TAPS, 10, rx_antennas=2).draw(4, RNG(0))
    with pytest.raises(TagError, match="6 fading paths, but 1 antennas with 3 taps have 3"):
        TDLModel(TAPS, 10, rx_antennas=1).draw(4, RNG(0), state)
