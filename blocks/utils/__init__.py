"""Helpers that are not signal processing: files, text, display and optional imports."""
