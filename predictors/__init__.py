"""Blocks and tables that predict how much redundancy a frame needs."""

__all__: list[str] = []
