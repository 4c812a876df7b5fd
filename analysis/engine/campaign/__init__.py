"""Campaigns: sweeps over variants that stop by rule, save their progress and resume."""
