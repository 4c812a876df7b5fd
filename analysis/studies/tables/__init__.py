"""Builds the tables that size transmissions from the SNR."""

from .one_shot import one_shot_table
from .two_shot import IncompleteTableError, two_shot_table

__all__ = ["IncompleteTableError", "one_shot_table", "two_shot_table"]
