"""Blocks and tables that predict how much redundancy a frame needs."""

from .cnn import CNNPredictor
from .dataset import Dataset
from .features import FeaturePredictor
from .lookup import OneShotTable, TwoShotTable, load_table
from .meter import InformationMeter
from .model_file import load_predictor
from .predictor import Predictor
from .snr import SNRPredictor

__all__ = [
    "CNNPredictor",
    "Dataset",
    "FeaturePredictor",
    "InformationMeter",
    "OneShotTable",
    "Predictor",
    "SNRPredictor",
    "TwoShotTable",
    "load_predictor",
    "load_table",
]
