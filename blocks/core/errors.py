"""The errors that blocks raise, and the wording they share."""

import difflib
from collections.abc import Iterable


class LengthError(ValueError):
    """A frame has a length that its block cannot take.

    Where one length is needed, `excess` is how far above it the frame's was.
    """

    def __init__(self, message: str, excess: int | None = None) -> None:
        super().__init__(message)
        self.excess = excess


class KindError(TypeError):
    """Bits, LLRs or symbols arrived where another of the three is needed."""


class TagError(ValueError):
    """A tag is missing, unknown or has an unusable value."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them.

    >>> suggestion("RV", ["n", "rv"])
    "did you mean 'rv'?"
    """
    by_folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    return f"known names: {', '.join(by_folded.values()) or 'none'}"
