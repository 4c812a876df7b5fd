"""Blocks connected in graphs, with branches, joins and probes."""
