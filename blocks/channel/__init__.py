"""Noise, flat fading, and the models of multipath fading."""
