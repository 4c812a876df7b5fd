"""Polar codes, their encoder and their list decoder."""
