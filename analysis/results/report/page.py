"""A self-contained HTML page of text, tables and figures."""

import base64
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from ....blocks.utils.display import Columns
from ....blocks.utils.files import FilePath, replacing, write_text
from ....blocks.utils.glyphs import one_glyph_warning
from ....blocks.utils.text import format_columns
from ...engine.runtime import harqflow_version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE_NAME = "report.html"
_PNG_DPI = 300
_SCREEN_PIXELS_PER_INCH = 115


@attrs.frozen
class Section:
    """What a report has under one heading. All strings but the drawing `svg` are plain text.

    Blank lines in `text` separate paragraphs. `table` is a header and rows, and `more_tables` has
    further ones by their captions. `figures` maps file stems to figures, and `listing` is shown in
    a fixed-width font.
    """

    heading: str
    text: str = ""
    table: Columns | None = None
    figures: Mapping[str, "Figure"] = attrs.field(factory=dict)
    listing: str = ""
    svg: str = ""
    more_tables: Mapping[str, Columns] = attrs.field(factory=dict)


def tables_as_text(sections: Sequence[Section]) -> str:
    """The heading, text and table of each section that has a table, for a terminal."""
    texts = (f"{s.heading}\n{s.text}\n\n{format_columns(*s.table)}" for s in sections if s.table)
    return "\n\n".join(texts)


def write_report(folder: FilePath, title: str, sections: Sequence[Section]) -> Path:
    """Write report.html, and each figure as NAME.png and NAME.pdf. Returns the page's path."""
    import jinja2

    stems = [stem for section in sections for stem in section.figures]
    for stem in stems:
        if not re.fullmatch(r"\w[\w.-]*", stem) or stems.count(stem) > 1:
            raise ValueError(f"Each figure needs a plain file name of its own, got {stem!r}")
    with one_glyph_warning():
        images = {
            stem: _save(figure, Path(folder), stem)
            for section in sections
            for stem, figure in section.figures.items()
        }
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    # As an image, a drawing from someone else's folder can run no script and load nothing.
    environment.filters["svg_address"] = lambda svg: _data_url("svg+xml", svg.encode())
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = environment.from_string(template).render(
        title=title, sections=sections, images=images, version=harqflow_version()
    )
    write_text(path := Path(folder, PAGE_NAME), page)
    return path


def _save(figure: "Figure", folder: Path, stem: str) -> dict[str, object]:
    """Store both files of a figure, and return what the page needs to show it."""
    import matplotlib

    # Publishers refuse matplotlib's default Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}), replacing(folder / f"{stem}.pdf") as file:
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    figure.set_layout_engine("none")  # laying it out again would take as long as drawing it
    with replacing(png := folder / f"{stem}.png") as file:
        figure.savefig(file, format="png", dpi=_PNG_DPI)
    width = round(figure.get_figwidth() * _SCREEN_PIXELS_PER_INCH)
    return {"address": _data_url("png", png.read_bytes()), "width": width}


def _data_url(image_type: str, contents: bytes) -> str:
    return f"data:image/{image_type};base64,{base64.b64encode(contents).decode()}"
