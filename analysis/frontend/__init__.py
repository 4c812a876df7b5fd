"""Scenario files and the `harqflow` command."""
