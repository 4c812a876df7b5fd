"""Designing feedback that says how many more bits a frame needs."""
