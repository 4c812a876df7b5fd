"""Blocks and tables that predict how much redundancy a frame needs."""

from .cnn import CNNPredictor
from .dataset import Dataset
from .features import FeaturePredictor
from .model_file import load_predictor
from .snr import SNRPredictor
from .tables import OneShotTable, TwoShotTable, load_table

__all__ = [
    "CNNPredictor",
    "Dataset",
    "FeaturePredictor",
    "OneShotTable",
    "SNRPredictor",
    "TwoShotTable",
    "load_predictor",
    "load_table",
]
