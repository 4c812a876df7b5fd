"""The receiver's HARQ blocks."""
