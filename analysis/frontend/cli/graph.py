"""The command that draws a scenario's link."""

import warnings
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ....blocks import to_dot, to_svg
from ....blocks.core.errors import suggestion
from ....blocks.core.parameters import whole
from ....blocks.utils.files import write_text
from ....chains import Link
from ..scenario import Variant, load_scenario
from .checks import links_by_mcs
from .options import PluginOption, ScenarioFile

_FORMAT_OF_SUFFIX = {".svg": "svg", ".dot": "dot", ".gv": "dot", ".txt": "text"}


def graph(
    file: ScenarioFile,
    *,
    out: Path | None = None,
    file_format: Annotated[Literal["dot", "svg", "text"] | None, Parameter(name="--format")] = None,
    variant: str | None = None,
    mcs: int | None = None,
    plugin: PluginOption = (),
) -> None:
    """Draw the link of a scenario, with the kind and length of what each block gives.

    Parameters
    ----------
    out
        Write to this .svg, .dot or .txt file, and not to standard output.
    file_format
        By default the one that --out names, or else DOT for Graphviz.
    variant
        The label of the variant to draw, where the scenario's variants differ in their links.
    mcs
        The MCS whose link to draw, where the scenario has [adaptation].
    """
    chosen_format = file_format or ("dot" if out is None else _format_of(out))
    link = _link(_chosen(load_scenario(file, plugin, with_policy=False).variants, variant), mcs)
    if chosen_format == "text":
        drawing = str(link)
    else:
        drawing = (to_svg if chosen_format == "svg" else to_dot)(link.chain, link.k)
    if out is None:
        print(drawing)
    elif out.exists() and file.exists() and out.samefile(file):
        raise ValueError(f"--out would overwrite the scenario file {file}")
    else:
        write_text(out, drawing + "\n")


def _format_of(out: Path) -> str:
    if out.suffix.lower() not in _FORMAT_OF_SUFFIX:
        raise ValueError(f"--out {out} must end in .svg, .dot or .txt, or --format must be given")
    return _FORMAT_OF_SUFFIX[out.suffix.lower()]


def _chosen(variants: tuple[Variant, ...], label: str | None) -> Variant:
    """The variant with `label`. Without one, the first, with a word on any that differ."""
    by_label = {variant.label: variant for variant in variants}
    if label is not None and label not in by_label:
        raise ValueError(f"The scenario has no variant {label!r}; {suggestion(label, by_label)}")
    links = [(variant.controller.link, links_by_mcs(variant)) for variant in variants]
    if label is None and any(each != links[0] for each in links):
        labels = ", ".join(map(repr, by_label))
        warnings.warn(f"drawing the first variant; --variant picks from {labels}", stacklevel=2)
    return variants[0] if label is None else by_label[label]


def _link(variant: Variant, mcs: int | None) -> Link:
    """The variant's link. Under link adaptation that of `mcs`, or the first with a word on it."""
    if not (links := links_by_mcs(variant)):
        if mcs is not None:
            raise ValueError("--mcs is for a scenario with [adaptation]")
        return variant.controller.link
    if mcs is None:
        warnings.warn(f"drawing MCS 0; --mcs picks from 0 to {max(links)}", stacklevel=2)
    return links[whole(0, max(links))("--mcs", mcs or 0)]
