"""Loads a scenario file."""

import functools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import attrs

from ....blocks.core.errors import suggestion
from ....blocks.core.link_warning import collecting
from ....blocks.utils.files import FilePath
from ...engine.campaign.runner import Scenario, Variant
from ...engine.campaign.stopping import Stopping
from ...engine.campaign.sweep import Sweep
from ...results.bound_curves import BOUNDS, BoundCurves
from .assembler import Assembler
from .builder import VariantBuilder, keys_of
from .builtin import built_in_entries
from .catalog import Catalog, with_keys_of
from .compared import compared_values
from .overrides import (
    apply_overrides,
    override_at_line,
    override_tables,
    refuse_overrides_without_effect,
    with_overrides,
)
from .settings import ScenarioError, Settings
from .source import parse, read_text
from .values import Decibels
from .variants import SECTIONS, VariantSettings, checked_label, expand, warn_of_empty_sections

SCENARIO_FORMAT = 1
MAX_POINTS = 20_000
_READY_FOLDER = Path(__file__).with_name("ready")
_TOP_LEVEL_KEYS = ("format", "title", "seed", *SECTIONS, "sweep", "compare", "variant", "report")


def load_scenario(
    path: FilePath,
    plugins: Iterable[str] = (),
    *,
    with_policy: bool = True,
    with_predictor: bool = True,
    overrides: Iterable[str] = (),
) -> Scenario:
    """Read and check the scenario file at `path`, or the ready one of that name.

    `plugins` are modules or .py files with further blocks, codes and policies. They are run; the
    file itself runs nothing.

    A file can be read before the table or the model that it names has been made: without
    `with_policy`, each controller sends only once or holds a plan that is yet to be designed, and
    without `with_predictor`, [predictor] counts as absent.

    `overrides` are settings such as "sweep.max_frames=1e5", which take the place of the file's.
    They are added to the scenario's `text`, so that a campaign's folder keeps them.

    >>> scenario = load_scenario("starter")
    >>> scenario.variants[0].code
    LDPCCode(k=3816, rate=0.3008)
    >>> load_scenario("starter", overrides=["seed=7"]).seed
    7
    """
    if isinstance(plugins, str | os.PathLike):
        plugins = [plugins]
    file = _located(Path(path))
    assembler = Assembler(Catalog(built_in_entries(), map(os.fspath, plugins)), file.parent)
    overrides, text = [overrides] if isinstance(overrides, str) else list(overrides), ""
    try:
        text = with_overrides(read_text(file), overrides)
        with collecting():  # gives a warning once, though several variants cause it
            return _scenario(text, assembler, with_policy, with_predictor)
    except ScenarioError as error:
        place = f"{path}, line {error.line}" if error.line else f"{path}"
        if override := override_at_line(text, overrides, error.line):
            place = f"{path} with {override:.200}"
        raise ScenarioError(f"{place}: {error}", error.line) from error.__cause__


def ready_scenarios() -> dict[str, Path]:
    """The files of the scenarios that ship with harqflow, by name."""
    return {file.stem: file for file in sorted(_READY_FOLDER.glob("*.toml"))}


def _located(path: Path) -> Path:
    """`path`, or the ready scenario's file if `path` is a bare name that no file has."""
    is_bare_name = str(path) == path.stem
    if not is_bare_name or (path.exists() and not path.is_dir()):
        return path
    ready = ready_scenarios()
    if path.name.casefold() not in ready:
        raise FileNotFoundError(
            f"{path} is neither a file nor a ready scenario; {suggestion(path.name, ready)}"
        )
    return ready[path.name.casefold()]


def _scenario(text: str, assembler: Assembler, with_policy: bool, with_predictor: bool) -> Scenario:
    written, section_keys = parse(text), functools.partial(keys_of, assembler)
    document = apply_overrides(written, section_keys)
    if (version := assembler.value(document, "format", int, SCENARIO_FORMAT)) != SCENARIO_FORMAT:
        raise ScenarioError(
            f"it has format {version}, but this harqflow reads {SCENARIO_FORMAT}: upgrade harqflow"
        )
    document.refuse_unknown(_TOP_LEVEL_KEYS)
    if "sweep" not in document:
        raise ScenarioError("it needs a [sweep] section; `harqflow init` writes an example")
    sweep = assembler.call(_sweep, document.section("sweep"), "[sweep]")
    expanded = expand(document, section_keys)
    refuse_overrides_without_effect(written, expanded)
    warn_of_empty_sections(document, override_tables(written))
    if (points := len(expanded) * len(sweep.snrs)) > MAX_POINTS:
        raise ScenarioError(f"its variants have {points:,} points; the limit is {MAX_POINTS:,}")
    if not with_predictor:
        expanded = [each._replace(sections=each.sections.without("predictor")) for each in expanded]
    variants = tuple(
        attrs.evolve(_variant(assembler, each, sweep, with_policy), compared=values)
        for each, values in zip(expanded, compared_values(expanded), strict=True)
    )
    title = checked_label(document["title"], document.key("title")) if "title" in document else ""
    with document.locating_errors():
        return Scenario(variants, sweep, assembler.value(document, "seed", int, 0), title, text)


def _variant(
    assembler: Assembler, expanded: VariantSettings, sweep: Sweep, with_policy: bool
) -> Variant:
    label, report = expanded.label, expanded.sections.section("report")
    names = _bound_names(assembler, report)
    try:
        variant = VariantBuilder(assembler, expanded.sections, sweep, with_policy).variant(label)
        with report.locating_errors():
            bounds = BoundCurves.of(names, variant.controller) if names else None
        return attrs.evolve(variant, bounds=bounds)
    except ScenarioError as error:
        if not label:
            raise
        raise ScenarioError(f"in the variant {label!r}, {error}", error.line) from error.__cause__


def _bound_names(assembler: Assembler, report: Settings) -> list[str]:
    """The bounds that [report] asks for, by one name or by a list."""
    report.refuse_unknown(["bounds"])
    name: Any = Literal[*BOUNDS]
    if isinstance(report.get("bounds", []), list):
        return list(dict.fromkeys(assembler.value(report, "bounds", list[name], [])))
    return [assembler.value(report, "bounds", name)]


@with_keys_of(Sweep.of, Stopping)
def _sweep(esn0_db: Decibels | None = None, ebn0_db: Decibels | None = None, **keys: Any) -> Sweep:
    """The sweep that [sweep] describes. Its SNRs may be written as ranges."""
    sweep = Sweep.of(esn0_db=esn0_db, ebn0_db=ebn0_db, **keys)
    if len(set(sweep.snrs)) < len(sweep.snrs):
        raise ValueError(f"{sweep.axis} has a value twice; if 0,5 is a decimal comma, write 0.5")
    return sweep
