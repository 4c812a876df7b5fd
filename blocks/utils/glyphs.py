"""One warning for the characters that a figure's font lacks."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_MISSING_GLYPH = r"Glyph (\d+) .*missing from"
_UNSUPPORTED_SCRIPT = r"Matplotlib currently does not support \w+ natively"


@contextmanager
def one_glyph_warning() -> Iterator[None]:
    """Join matplotlib's warnings of missing glyphs, which it repeats whenever it measures text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", f"{_MISSING_GLYPH}|{_UNSUPPORTED_SCRIPT}")
        yield
    missing = []
    for each in caught:
        if glyph := re.match(_MISSING_GLYPH, str(each.message)):
            missing.append(chr(int(glyph[1])))
        elif not re.match(_UNSUPPORTED_SCRIPT, str(each.message)):  # it follows a missing glyph
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if missing:
        warnings.warn(
            f"The font has no glyph for {''.join(dict.fromkeys(missing))!r}, so figures show boxes "
            "there: change the label, or add a font that has them to matplotlib's font.family",
            stacklevel=3,
        )
