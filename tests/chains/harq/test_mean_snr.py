"""Policies and predictors see the mean SNR of a frame's symbols."""

import numpy as np

from harqflow.chains import Feedback
from harqflow.predictors import SNRPredictor

from support.learning import gaussian_dataset
from support.studies import LINK

GAINS, NOISE = np.array([[1, 1, 1, 3j], [2, 0, 0, 0]]), np.array([[1, 1, 1, 3], [4, 1, 1, 1]]) / 10
MEAN_SNR_DB = 10 * np.log10([15, 2.5])


def test_a_policy_sees_the_mean_snr_of_a_frames_symbols():
    feedback = Feedback(np.arange(2), (), LINK, {"gain": GAINS, "noise_var": NOISE})
    np.testing.assert_allclose(feedback.esn0_db, MEAN_SNR_DB)


def test_a_predictor_sees_the_mean_snr_of_a_frames_symbols():
    snr_db = np.linspace(0, 15, 300)
    labels = np.where(snr_db + np.random.default_rng(0).normal(0, 3, 300) > 8, 1, 2)
    model, llrs = (
        SNRPredictor.fit(gaussian_dataset(snr_db, labels, rv_order=(0,))),
        np.ones((2, 64)),
    )
    faded = model.process(llrs, gain=GAINS, noise_var=NOISE).tags["class_probabilities"]
    flat = model.process(llrs, noise_var=10 ** (-MEAN_SNR_DB / 10)).tags["class_probabilities"]
    np.testing.assert_allclose(faded, flat, rtol=1e-5)
