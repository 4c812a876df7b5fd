"""`python -m harqflow.analysis.cli`, for where the `harqflow` script is not on the path."""

from .app import main

if __name__ == "__main__":
    raise SystemExit(main())
