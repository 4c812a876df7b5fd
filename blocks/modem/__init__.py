"""Scrambling, modulation, demapping and SNR estimation."""
