"""Look-up tables from the SNR to the size of a transmission."""

from .files import load_table
from .one_shot import OneShotTable
from .two_shot import TwoShotTable

__all__ = ["OneShotTable", "TwoShotTable", "load_table"]
