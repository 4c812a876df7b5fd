"""The `harqflow` script's entry point, which also runs as `python -m harqflow.analysis.cli`."""

from .frontend.cli import main

__all__ = ["main"]

if __name__ == "__main__":
    raise SystemExit(main())
