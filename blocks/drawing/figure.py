"""The figure that all plots are drawn on. Import it late, as matplotlib is slow to load."""

import io

from matplotlib.figure import Figure

from ..utils.glyphs import one_glyph_warning

_SCREEN_DPI = 100


class DisplayedFigure(Figure):
    """A figure that a notebook shows as a picture. A plain one needs pyplot to have run first."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with one_glyph_warning():
            self.savefig(picture, format="png", dpi=_SCREEN_DPI)
        return picture.getvalue()
