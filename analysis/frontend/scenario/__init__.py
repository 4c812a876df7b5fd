"""Scenario files: links, policies and sweeps described in TOML."""

from ...engine.campaign.runner import Scenario, Variant
from .loader import load_scenario

__all__ = ["Scenario", "Variant", "load_scenario"]
