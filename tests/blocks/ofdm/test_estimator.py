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
