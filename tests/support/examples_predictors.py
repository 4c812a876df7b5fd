"""Predictors for the contract suite."""

import numpy as np

from harqflow.blocks import LDPCCode
from harqflow.predictors import CNNPredictor, FeaturePredictor, InformationMeter, SNRPredictor

from .learning import HAS_TORCH, gaussian_dataset


def examples():
    data = gaussian_dataset(np.repeat([6, 0, -6], 10), np.repeat([1, 2, 5], 10))
    code = LDPCCode(k=40, rate=1 / 2)
    return [
        (SNRPredictor.fit(data), {"tags": {"noise_var": 0.5}}),
        FeaturePredictor.fit(data),
        FeaturePredictor.pretrained(code),
        FeaturePredictor.pretrained(code, other_orders=[(0, 3, 1, 2)]),
        InformationMeter(),
        InformationMeter(code_blocks=3),
        *([CNNPredictor.fit(data, epochs=1)] if HAS_TORCH else []),
    ]
