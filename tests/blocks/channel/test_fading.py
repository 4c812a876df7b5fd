"""Flat fading, against its correlations and closed-form error rates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import j0

from harqflow import blocks as b
from harqflow.blocks import AWGN, QPSK, Demapper, RayleighFading, RicianFading
from harqflow.blocks.channel.doppler import unit_phasors

from support.channels import assert_correlation, run
from support.signals import assert_mean, assert_rate, gaussian, random_bits, seeds

RNG = np.random.default_rng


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


@pytest.mark.parametrize("k_factor", [0, 3])
def test_flat_fading_follows_jakes_at_every_lag(k_factor):
    fading, state, rounds = b.RicianFading(k_factor, doppler_hz=50), {}, []
    for time_ms in 0, 4, 8, 12:
        tags = fading.process(np.ones((20_000, 1)), time_ms=time_ms, rng=RNG(time_ms), **state).tags
        state = {name: tags[name] for name in fading.carries}
        rounds.append(tags["gain"])
    for index in 1, 2, 3:
        turn = 2 * np.pi * 50 * 4e-3 * index
        expected = (j0(turn) + k_factor * np.exp(0.7j * turn)) / (1 + k_factor)
        assert_correlation(rounds[0], rounds[index], expected)


@given(st.integers(1, 70), seeds)
def test_phasors_lie_on_the_circle_after_many_turns(length, seed):
    turns = np.random.default_rng(seed).uniform(-1e6, 1e6, (2, length))
    np.testing.assert_allclose(unit_phasors(turns), np.exp(2j * np.pi * turns), atol=5e-7)


@given(st.integers(1, 40), st.integers(1, 70), st.integers(1, 70), seeds)
def test_each_symbol_gets_the_fade_of_its_interval(coherence, first, second, seed):
    rng, fading = np.random.default_rng(seed), RayleighFading(coherence=coherence)
    carried, start = {}, 0
    for part, length in enumerate([first, second]):
        symbols = gaussian(rng, 3, length)
        out = fading.process(symbols, rng=rng, part=part, **carried)
        expected = out.tags["fading_state"][:, np.arange(start, start + length) // coherence]
        np.testing.assert_array_equal(out.tags["gain"].reshape(3, length), expected)
        np.testing.assert_allclose(out.data, symbols * expected, atol=1e-5)
        carried, start = {name: out.tags[name] for name in fading.carries}, length


def test_an_earlier_gain_is_scaled_by_h_and_earlier_noise_by_its_power():
    symbols = gaussian(RNG(1), 3, 10)
    out = RicianFading(2, coherence=4).process(symbols, rng=RNG(0), gain=1 + 2j, noise_var=0.3)
    h = out.data / symbols
    np.testing.assert_allclose(out.tags["gain"], h * (1 + 2j), rtol=1e-5)
    np.testing.assert_allclose(out.tags["noise_var"], abs(h) ** 2 * 0.3, rtol=1e-5)
