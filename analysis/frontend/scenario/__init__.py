"""Scenario files: links, policies and sweeps described in TOML.

`loader` runs the steps: `source` parses the text into `settings`, `overrides` and `variants` give
the settings of each set-up, and `builder`, `links` and `slots` make a controller of them. For each
named thing, `assembler` finds a factory in the `catalog` and converts its `values`.
"""

from ...engine.campaign.runner import Scenario, Variant
from .loader import load_scenario

__all__ = ["Scenario", "Variant", "load_scenario"]
