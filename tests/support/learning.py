"""Small data sets and models for the predictors' tests."""

import functools
import importlib.util

import numpy as np

from harqflow.analysis import make_dataset
from harqflow.blocks import LDPCCode
from harqflow.chains import standard_link
from harqflow.predictors import CNNPredictor, Dataset, FeaturePredictor, SNRPredictor

HAS_TORCH = all(map(importlib.util.find_spec, ("torch", "safetensors")))
CODE = LDPCCode(k=400, rate=1 / 2)
GRID = (-9, -5, -4, -3, -2, 0, 1, 2, 5)
KINDS = ("snr", "feature", "checks", "pretrained", *(["cnn"] if HAS_TORCH else []))


@functools.cache
def small_dataset(per_class=100, seed=0):
    return make_dataset(standard_link(CODE), GRID, per_class, seed=seed)


@functools.cache
def small_predictor(kind):
    return {
        "snr": lambda: SNRPredictor.fit(small_dataset()),
        "feature": lambda: FeaturePredictor.fit(small_dataset()),
        "checks": lambda: FeaturePredictor.fit(small_dataset(), parity_checks=True),
        "pretrained": lambda: FeaturePredictor.pretrained(CODE),
        "cnn": lambda: CNNPredictor.fit(small_dataset(), epochs=8),
    }[kind]()


def predictions(predictor, llrs, noise_var=1.0):
    """The tags that a predictor of any kind sets."""
    tags = {"noise_var": noise_var} if "noise_var" in predictor.reads else {}
    return predictor.process(llrs, **tags).tags


def gaussian_dataset(snr_db, labels, length=64, **settings):
    """QPSK LLRs of the all-zero word at each of `snr_db`, with the given labels."""
    snr_db = np.asarray(snr_db, float)
    mean = 2 * 10 ** (snr_db[:, None] / 10)
    llrs = np.random.default_rng(0).normal(mean, np.sqrt(2 * mean), (len(mean), length))
    return Dataset(llrs, labels, ebn0_db=snr_db, noise_var=10 ** (-snr_db / 10), **settings)
