"""Noise and fading, against their distributions and closed-form error rates."""

import numpy as np
import pytest
from scipy import integrate, stats

from harqflow.blocks import AWGN, QPSK, Demapper, RayleighFading, RicianFading

from support.signals import assert_mean, assert_rate, random_bits


def run(block, shape, seed=0, **tags):
    return block.process(np.zeros(shape), rng=np.random.default_rng(seed), **tags)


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


def rician_ber(k_factor, snr_per_bit):
    """By the moment generating function (Simon and Alouini)."""

    def integrand(angle):
        share = (1 + k_factor) * np.sin(angle) ** 2
        return (
            share / (share + snr_per_bit) * np.exp(-k_factor * snr_per_bit / (share + snr_per_bit))
        )

    return integrate.quad(integrand, 0, np.pi / 2)[0] / np.pi


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        (AWGN(7), stats.norm.sf(np.sqrt(10**0.7))),
        (RayleighFading(1) >> AWGN(13), (1 - np.sqrt(10**1.3 / (2 + 10**1.3))) / 2),
        (RicianFading(4, 1) >> AWGN(10), rician_ber(4, 5)),
    ],
)
def test_qpsk_has_the_closed_form_error_rate(channel, expected):
    bits = random_bits(0, 1000, 1000)
    llrs = (QPSK() >> channel >> Demapper(QPSK()))(bits, rng=np.random.default_rng(1))
    errors = ((llrs < 0) != bits)[:, ::2]  # one bit of each symbol, so that they are independent
    assert_rate(errors.sum(), errors.size, expected)


def test_a_gain_holds_for_the_coherence_length():
    gain = run(RayleighFading(coherence=4), (20_000, 10)).tags["gain"]
    np.testing.assert_array_equal(gain, gain[:, [0, 0, 0, 0, 4, 4, 4, 4, 8, 8]])
    assert_mean(abs(gain[:, 9]) ** 2, 1)
    assert_mean((gain[:, 3] * gain[:, 4].conj()).real, 0)


@pytest.mark.parametrize("correlation", [0, 0.6, -0.3])
def test_rounds_have_the_stated_correlation(correlation):
    fading, tags, gains = RayleighFading(5, correlation), {}, []
    for seed, length in enumerate([10, 3, 20]):
        out = run(fading, (20_000, length), seed, **tags)
        tags = {name: out.tags[name] for name in fading.carries}
        gains.append(out.tags["gain"])
    assert_mean((gains[0][:, 0] * gains[1][:, 0].conj()).real, correlation)
    assert_mean((gains[0][:, 7] * gains[2][:, 7].conj()).real, correlation**2)
    assert_mean(abs(gains[2][:, ::5]) ** 2, 1)


def test_a_further_part_continues_the_same_draw():
    fading = RayleighFading(coherence=4)
    first = run(fading, 6)
    second = run(fading, 4, 1, part=1, **{name: first.tags[name] for name in fading.carries})
    assert first.tags["gain"][5] == second.tags["gain"][1] != second.tags["gain"][2]
