"""Estimates of the noise variance, and errors in the SNR."""

import numpy as np
import pytest

from harqflow.blocks import (
    AWGN,
    QPSK,
    Demapper,
    PilotInserter,
    RayleighFading,
    SNRError,
    SNREstimator,
)

from support.signals import assert_mean


@pytest.mark.parametrize(
    ("fading", "estimate_gain"),
    [(None, False), (RayleighFading(3), False), (RayleighFading(), True)],
)
def test_the_noise_estimate_is_unbiased_with_the_chi_squared_spread(fading, estimate_gain):
    channel = AWGN(7) if fading is None else fading >> AWGN(7)
    chain = PilotInserter(8) >> channel >> SNREstimator(8, estimate_gain)
    out = chain.process(np.ones((20_000, 5)), rng=np.random.default_rng(0))
    relative = out.tags["noise_var"] / 10**-0.7
    assert_mean(relative, 1)
    assert_mean((relative - 1) ** 2, 1 / (8 - estimate_gain))
    # The gain that comes out belongs to the data, off by its own estimation error at most.
    residual = abs(out.data - np.reshape(out.tags.get("gain", np.ones(20_000)), (20_000, -1))) ** 2
    assert_mean(residual[:, -1], 10**-0.7 * (1 + estimate_gain / 8))


def test_an_snr_error_scales_the_llrs_too():
    symbols = QPSK()([0, 1])
    believed = (SNRError(3) >> Demapper(QPSK()))(symbols, noise_var=1)
    np.testing.assert_allclose(believed, np.array([2, -2]) * 10**0.3, rtol=1e-6)


def test_a_random_snr_error_has_its_mean_and_spread():
    out = SNRError(1, std_db=2).process(
        np.ones((20_000, 1)), noise_var=1, rng=np.random.default_rng(0)
    )
    error_db = -10 * np.log10(out.tags["noise_var"])
    assert_mean(error_db, 1)
    assert_mean((error_db - 1) ** 2, 4)
