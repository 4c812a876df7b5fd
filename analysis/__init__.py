"""Simulation, statistics and their presentation."""

from .results import Results
from .simulation import simulate
from .statistics import binomial_interval

__all__ = ["Results", "binomial_interval", "simulate"]
