"""Writes docs/blocks.md from the docstrings, and the table in docs/tags.md from the declarations.

Run it after changing either; a test checks the pages.
"""

import doctest
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

from harqflow import blocks, chains, predictors
from harqflow.blocks.core.standard_tags import STANDARD_TAGS

PAGE = Path(__file__).with_name("blocks.md")
TAGS_PAGE = PAGE.with_name("tags.md")
INTRODUCTION = """\
<!-- Generated from the docstrings by docs/make_block_reference.py. -->
<!-- fmt:off -->
# Block reference

Shapes are written (..., length): the last axis is one frame, and any axes before it are the
batch. To add a block, see [Writing and testing a block](writing-blocks.md).
"""
# Each class is listed under the first of these packages that holds it.
SECTIONS = {
    "blocks.core": "The framework",
    "blocks.coding": "CRCs, segmentation and rate matching",
    "blocks.ldpc": "LDPC codes",
    "blocks.polar": "Polar codes",
    "blocks.modem": "Modulation, scrambling and estimation",
    "blocks.channel": "Channels",
    "blocks.ofdm": "Slots and multipath",
    "blocks.harq": "HARQ",
    "predictors": "Predictors",
    "chains": "Flowgraphs and adapters",
}
LISTED = (
    blocks.Block,
    chains.Junction,
    blocks.Code,
    blocks.CRC,
    blocks.ResourceGrid,
    blocks.Port,
    blocks.Signal,
    blocks.Tag,
)


def render() -> str:
    """The text of the page."""
    packages = {
        value: package.__name__
        for package in (blocks, predictors, chains)
        for value in (getattr(package, name) for name in package.__all__)
        if isinstance(value, type) and issubclass(value, LISTED)
    }
    classes = sorted(packages, key=lambda cls: (_section(cls), cls.__module__, cls.__name__))
    titles = list(SECTIONS.values())
    contents, body = ["| Subject | Classes |", "| --- | --- |"], []
    for section, group in itertools.groupby(classes, _section):
        members = list(group)
        links = ", ".join(f"[{cls.__name__}](#{cls.__name__.lower()})" for cls in members)
        contents.append(f"| {titles[section]} | {links} |")
        body.append(f"## {titles[section]}")
        body += [part for cls in members for part in _entry(cls, packages[cls])]
    return "\n\n".join([INTRODUCTION.strip(), "\n".join(contents), *body]) + "\n"


def render_tags() -> str:
    """The page on tags, with its first table made anew."""
    rows = ["| Tag | Meaning | Rules |", "| --- | --- | --- |"]
    rows += [f"| `{tag.name}` | {tag.meaning} | {_rules(tag)} |" for tag in STANDARD_TAGS]
    table = "\n".join(rows) + "\n"
    return re.sub(r"(?m)(^\|.*\n)+", lambda _: table, TAGS_PAGE.read_text("utf-8"), count=1)


def _rules(tag: blocks.Tag) -> str:
    rules = [
        tag.given_by and f"given by the {tag.given_by}",
        tag.shared and "shared",
        tag.sets_sizes and "sets sizes",
        tag.reaches != "policy" and f"reaches the {tag.reaches}",
        tag.merge != "equal" and f"merge: {tag.merge}",
    ]
    return "; ".join(rule for rule in rules if rule)


def _section(cls: type) -> int:
    holders = (cls.__module__.startswith(f"harqflow.{package}") for package in SECTIONS)
    return list(holders).index(True)


def _entry(cls: type, package: str) -> Iterator[str]:
    yield f"### {cls.__name__}"
    yield f"`{package}.{cls.__name__}{'' if inspect.isabstract(cls) else _signature(cls)}`"
    yield from _markdown(cls)
    for name, member in inspect.getmembers(cls, inspect.ismethod):  # its other constructors
        if not name.startswith("_") and name != "from_contents":  # load_predictor's hook
            yield f"`{cls.__name__}.{name}{_signature(member)}`"
            yield from _markdown(member)


def _signature(function: object) -> str:
    assert callable(function)
    parameters = inspect.signature(function).parameters.values()
    text = str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))
    return text.replace("=NOTHING", "=...")  # attrs' mark for a default made by a factory


def _markdown(documented: object) -> Iterator[str]:
    """The prose of a docstring, and its examples in fences."""
    pieces = filter(None, doctest.DocTestParser().parse(inspect.getdoc(documented) or ""))
    for is_prose, run in itertools.groupby(pieces, lambda piece: isinstance(piece, str)):
        text = "".join(map(_as_text, run)).strip()
        if text:
            yield text if is_prose else f"```pycon\n{text}\n```"


def _as_text(piece: str | doctest.Example) -> str:
    if isinstance(piece, str):
        return piece
    source = textwrap.indent(piece.source, "... ", lambda line: True)
    return f">>> {source[4:]}{piece.want}"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
    TAGS_PAGE.write_text(render_tags(), encoding="utf-8")
