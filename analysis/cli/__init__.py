"""The `harqflow` command."""
