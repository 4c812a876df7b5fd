"""Blocks, ports, signals and chains: what every other block stands on."""
