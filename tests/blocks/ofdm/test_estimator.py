"""Channel estimation from the DM-RS."""

import numpy as np
import pytest
from scipy.special import j0

from harqflow import blocks as b

from support.channels import GRID

RNG = np.random.default_rng


def estimated(profile, doppler_hz, esn0_db, prbs, scale=1):
    channel = b.SlotMapper(GRID) >> b.TDLChannel(GRID, profile, doppler_hz, 2) >> b.AWGN(esn0_db)
    true = channel.process(np.ones((60, 144 * prbs)), rng=RNG(0))
    found = b.DMRSEstimator(GRID, 2, doppler_hz).process(scale * true.data).tags
    errors = np.mean(abs(found["gain"] / scale - true.tags["gain"]) ** 2, axis=1)
    return errors, found["noise_var"].mean(axis=1) / scale**2


@pytest.mark.parametrize("esn0_db", [-5, 10, 30])
@pytest.mark.parametrize(
    ("profile", "prbs"), [("TDLA30", 4), ("TDLC300", 53), ([(0, 0), (4600, 0)], 10)]
)
def test_the_estimate_beats_a_filter_for_the_whole_prefix_and_knows_the_noise(
    profile, prbs, esn0_db
):
    (errors, claimed), noise = estimated(profile, 10, esn0_db, prbs), 10 ** (-esn0_db / 10)
    # Projecting on the prefix keeps 2 * 144 / 2048 of the noise, and up to four modes more. Two
    # symbols of pilots with twice the power then leave a quarter, or a half where they differ.
    assert errors.mean() < noise * (2 * 144 / 2048 + 4 / (6 * min(prbs, 18))) / 2
    assert claimed.mean() == pytest.approx(noise + errors.mean(), rel=0.1)


def test_the_estimator_does_not_care_for_scale_and_follows_a_fast_channel():
    plain, scaled = (estimated("TDLB100", 400, 10, 8, scale) for scale in (1, 1e-6))
    np.testing.assert_allclose(plain, scaled, rtol=1e-2)
    assert plain[0].mean() < (1 - j0(2 * np.pi * 400 * 9 / 14e3)) / 10


def test_bundles_with_their_own_precoding_are_estimated_apart():
    slot = b.SlotMapper(GRID)(np.ones(5 * 144)).reshape(14, 60) * (
        turns := np.repeat([1, -1, 1j], 24)[:60]
    )
    gain = b.DMRSEstimator(GRID, 1, 0, bundle_prbs=2).process(slot.ravel()).tags["gain"]
    np.testing.assert_allclose(gain.reshape(14, 60), np.tile(turns, (14, 1)), atol=0.02)


def correlation_in_frequency(subcarriers, longest_s):
    """Of delays that are uniform from -0.05 to 1 times `longest_s`, by Gauss-Legendre."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    delays = longest_s * np.interp(nodes, [-1, 1], [-0.05, 1])
    responses = np.exp(-2j * np.pi * 15e3 * np.outer(np.arange(subcarriers), delays))
    return responses * weights / 2 @ responses.conj().T


def textbook_lmmse(slots, doppler_hz):
    """The gain and noise_var for (antennas, 14, subcarriers), with whole covariance matrices."""
    antennas, _, subcarriers = slots.shape
    seen = slots[:, [2, 11], ::2] / GRID.pilots(subcarriers // 12)
    pilots = np.arange(14 * subcarriers).reshape(14, -1)[[2, 11], ::2].ravel()
    times_s, prefix_s = np.arange(14) / 14e3, 144 / 2048 / 15e3
    in_time = j0(2 * np.pi * doppler_hz * (times_s[:, None] - times_s))
    ranges = [correlation_in_frequency(subcarriers, 1.15 * prefix_s / 2**n) for n in range(5)]

    powers, vectors = np.linalg.eigh(ranges[0][::2, ::2])
    noise = np.mean(abs(seen @ vectors[:, powers < 1e-6].conj()) ** 2)
    signal, y = np.mean(abs(seen) ** 2) - noise, seen.reshape(antennas, -1).T

    def at_pilots(covariance):
        return covariance[np.ix_(pilots, pilots)] + noise * np.eye(len(pilots))

    def log_likelihood(covariance):
        c = at_pilots(covariance)
        return -np.vdot(y, np.linalg.solve(c, y)).real - antennas * np.linalg.slogdet(c)[1]

    covariance = max((signal * np.kron(in_time, each) for each in ranges), key=log_likelihood)
    wiener = covariance[:, pilots] @ np.linalg.inv(at_pilots(covariance))
    errors = np.diag(covariance - wiener @ covariance[pilots]).real.reshape(14, -1)
    noise_var = 2 * noise + errors.mean(axis=1, keepdims=True)  # the pilots are 3 dB up
    return (wiener @ y).T.ravel(), np.broadcast_to(noise_var, slots.shape).ravel()


@pytest.mark.parametrize(
    ("profile", "doppler_hz", "esn0_db"),
    [("TDLA30", 0, 0), ("TDLC300", 400, 15), ([(0, 0), (4600, 0)], 100, 5)],
)
def test_the_estimate_and_its_error_are_those_of_the_lmmse_formula(profile, doppler_hz, esn0_db):
    channel = b.SlotMapper(GRID) >> b.TDLChannel(GRID, profile, doppler_hz, 2) >> b.AWGN(esn0_db)
    slots = channel(np.ones((3, 3 * 144)), rng=RNG(0))
    found = b.DMRSEstimator(GRID, 2, doppler_hz).process(slots).tags
    for frame, slot in enumerate(slots):
        gain, noise_var = textbook_lmmse(slot.reshape(2, 14, 36), doppler_hz)
        np.testing.assert_allclose(found["gain"][frame], gain, atol=1e-3)
        np.testing.assert_allclose(found["noise_var"][frame], noise_var, rtol=1e-3)
