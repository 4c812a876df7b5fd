"""The convolutional code of examples/, and a predictor, as a user would write them."""

import importlib
import sys

import attrs
import numpy as np

from harqflow import chains as c
from harqflow.predictors import Predictor

from .scripts import ROOT

PLUGIN = ROOT / "examples" / "convolutional_code.py"
sys.path.append(str(PLUGIN.parent))
own = importlib.import_module(PLUGIN.stem)
sys.path.pop()
CODE = own.ConvolutionalCode(k=40)
LINK = c.standard_link(CODE)
SWEEP = "\nsweep = { esn0_db = [1, 4], max_frames = 200 }"
TOML = 'code = { type = "ConvolutionalCode", k = 40 }\n'


@attrs.frozen
class ByLevel(Predictor):
    levels: np.ndarray = attrs.field(eq=False)
    slope: float = 8.0

    def scores(self, llrs, **tags):
        return -self.slope * (abs(llrs).mean(axis=1, keepdims=True) - self.levels) ** 2


PREDICTOR = ByLevel.for_code(CODE, levels=np.array([4, 2, 0.5]))
