"""Text for people: aligned columns and error rates."""

from collections.abc import Sequence


def format_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Right-aligned columns under a ruled header.

    >>> print(format_columns(["n", "BLER"], [["256", "0.1"]]))
      n  BLER
    ---  ----
    256   0.1
    """
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def rate_text(rate: float, bounds: tuple[float, float]) -> str:
    """A rate for reading; one that was never seen becomes its upper bound."""
    return f"{rate:.2e}" if rate else f"< {bounds[1]:.1e}"


def interval_text(bounds: tuple[float, float]) -> str:
    """An interval for reading."""
    return f"{bounds[0]:.1e} .. {bounds[1]:.1e}"
