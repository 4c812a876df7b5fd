"""Helpers that are not signal processing: files, stored forms, text, display and extras."""
