"""Error rates as plain text."""


def rate_text(rate: float, bounds: tuple[float, float]) -> str:
    """A rate for reading; one that was never seen becomes its upper bound."""
    return f"{rate:.2e}" if rate else f"< {bounds[1]:.1e}"


def interval_text(bounds: tuple[float, float]) -> str:
    """An interval for reading."""
    return f"{bounds[0]:.1e} .. {bounds[1]:.1e}"
