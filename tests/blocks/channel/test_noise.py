"""Gaussian noise, against its generator and its distribution."""

import numpy as np
import pytest
from scipy import stats

from harqflow.blocks import AWGN, RayleighFading
from harqflow.blocks.channel.noise import random_words

from support.channels import run
from support.signals import assert_mean, assert_rate


def test_noise_is_box_muller_on_numpys_sfc64():
    state = np.random.default_rng(5).integers(0, 2**64, (4, 16), np.uint64)
    lanes = []
    for words in state.T:
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": words.copy()}}
        lanes.append(generator.random_raw(500))
    draws = np.ravel(lanes, order="F")
    radius = np.sqrt(-np.log(((draws >> np.uint64(24)) + 0.5) / 2**40))
    expected = radius * np.exp(2j * np.pi * (draws % np.uint64(2**24)) / 2**24)
    np.testing.assert_allclose(run(AWGN(0), 8000, seed=5).data, expected, atol=1e-5)


@pytest.mark.parametrize("length", [1, 7, 50])
def test_each_frame_gets_the_stated_variance(length):
    out = run(AWGN(), (3, 30_000, length), esn0_db=[[-10], [0], [25]])
    for noise, stated, n0 in zip(out.data, out.tags["noise_var"], [10, 1, 10**-2.5], strict=True):
        np.testing.assert_allclose(stated, n0)
        assert_mean(noise.real**2, n0 / 2)
        assert_mean(noise.imag**2, n0 / 2)
        assert_mean(noise.real * noise.imag, 0)
        assert_mean(noise[1:, 0].real * noise[:-1, -1].real, 0)


def test_a_per_frame_variance_stays_per_frame_in_a_batch_of_one():
    assert run(AWGN(), (1, 4), esn0_db=[0]).tags["noise_var"].shape == (1,)
    assert run(AWGN(), (1, 4), esn0_db=0).tags["noise_var"].shape == ()


def test_noise_is_gaussian_into_the_tails_and_white():
    values = run(AWGN(-10 * np.log10(2)), 4_000_000).data.view(np.float32).astype(float)
    for level in (0.5, 2, 3.5, 4.3):
        assert_rate((values > level).sum(), values.size, stats.norm.sf(level))
        assert_rate((values < -level).sum(), values.size, stats.norm.sf(level))
    for lag in (1, 2, 32, 64):
        assert_mean(values[lag:] * values[:-lag], 0)


def test_noise_variance_follows_the_signal_through_several_channels():
    chain = AWGN(0) >> RayleighFading() >> AWGN(3)
    out = run(chain, (50_000, 1))
    np.testing.assert_allclose(
        out.tags["noise_var"], abs(out.tags["gain"]) ** 2 + 10**-0.3, rtol=1e-5
    )
    assert_mean(abs(out.data[:, 0]) ** 2 / out.tags["noise_var"], 1)


@pytest.mark.parametrize("source", ["SFC64", "PCG64", "MT19937", "Philox"])
def test_random_words_are_numpys_integers_and_leave_the_same_state(source):
    ours, numpys = (np.random.Generator(getattr(np.random, source)(5)) for _ in range(2))
    for count in 1, 64:
        assert ours.integers(9, dtype=np.uint32) == numpys.integers(9, dtype=np.uint32)
        expected = numpys.integers(0, 2**64, count, np.uint64)
        np.testing.assert_array_equal(random_words(ours, count), expected)
