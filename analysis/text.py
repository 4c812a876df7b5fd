"""Plain-text tables."""

from ..blocks.core.display import format_table

__all__ = ["format_table"]
