"""Loads a scenario file."""

import functools
import os
from collections.abc import Iterable
from pathlib import Path

from ...blocks.core.errors import suggestion
from ...blocks.core.slips import collecting
from ...blocks.files import FilePath
from ..campaign.engine import Scenario, Variant
from ..campaign.sweep import Sweep
from .assembler import Assembler
from .builder import build_variant, keys_of
from .builtin import built_in_entries
from .catalog import Catalog
from .settings import ScenarioError, Settings
from .source import parse, read_text
from .values import Decibels
from .variants import SECTIONS, checked_label, expand

SCENARIO_FORMAT = 1
MAX_POINTS = 20_000
_READY_FOLDER = Path(__file__).with_name("ready")
_TOP_LEVEL_KEYS = ("format", "title", "seed", *SECTIONS, "sweep", "compare", "variant")


def load_scenario(
    path: FilePath,
    plugins: Iterable[str] = (),
    *,
    with_policy: bool = True,
    with_predictor: bool = True,
) -> Scenario:
    """Read and check the scenario file at `path`, or the ready one of that name.

    `plugins` are modules or .py files with further blocks, codes and policies. They are run; the
    file itself runs nothing.

    A file can be read before the table or the model that it names has been made: without
    `with_policy`, each controller sends only once, and without `with_predictor`, [predictor]
    counts as absent.

    >>> scenario = load_scenario("starter")
    >>> scenario.variants[0].code
    LDPCCode(k=3816, rate=0.3008)
    """
    if isinstance(plugins, str | os.PathLike):
        plugins = [plugins]
    file = _located(Path(path))
    assembler = Assembler(Catalog(built_in_entries(), map(os.fspath, plugins)), file.parent)
    try:
        with collecting():  # variants often share a slip
            return _scenario(read_text(file), assembler, with_policy, with_predictor)
    except ScenarioError as error:
        place = f"{path}, line {error.line}" if error.line else f"{path}"
        raise ScenarioError(f"{place}: {error}", error.line) from error.__cause__


def ready_scenarios() -> dict[str, Path]:
    """The files of the scenarios that ship with harqflow, by name."""
    return {file.stem: file for file in sorted(_READY_FOLDER.glob("*.toml"))}


def _located(path: Path) -> Path:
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
    document = parse(text)
    if (version := assembler.value(document, "format", int, SCENARIO_FORMAT)) != SCENARIO_FORMAT:
        raise ScenarioError(
            f"it has format {version}, but this harqflow reads {SCENARIO_FORMAT}: upgrade harqflow"
        )
    document.refuse_unknown(_TOP_LEVEL_KEYS)
    if "sweep" not in document:
        raise ScenarioError("it needs a [sweep] section; `harqflow init` writes an example")
    sweep = assembler.call(_sweep, document.section("sweep"), "[sweep]")
    expanded = expand(document, functools.partial(keys_of, assembler))
    if (points := len(expanded) * len(sweep.snrs)) > MAX_POINTS:
        raise ScenarioError(f"its variants have {points:,} points; the limit is {MAX_POINTS:,}")
    if not with_predictor:
        expanded = [(label, sections.without("predictor")) for label, sections in expanded]
    variants = tuple(_variant(assembler, *each, with_policy) for each in expanded)
    title = checked_label(document["title"], document.key("title")) if "title" in document else ""
    with document.blamed():
        return Scenario(variants, sweep, assembler.value(document, "seed", int, 0), title, text)


def _variant(assembler: Assembler, label: str, sections: Settings, with_policy: bool) -> Variant:
    try:
        return build_variant(assembler, label, sections, with_policy)
    except ScenarioError as error:
        if not label:
            raise
        raise ScenarioError(f"in the variant {label!r}, {error}", error.line) from error.__cause__


def _sweep(
    max_frames: int,
    esn0_db: Decibels | None = None,
    ebn0_db: Decibels | None = None,
    min_errors: int | None = None,
    min_undetected: int | None = None,
    relative_width: float | None = None,
    max_seconds: float | None = None,
    stop_below_bler: float | None = None,
    search_bler: float | None = None,
    resolution_db: float | None = None,
) -> Sweep:
    """The keys of [sweep], with the types that their values are to have."""
    sweep = Sweep.of(**locals())
    if len(set(sweep.snrs)) < len(sweep.snrs):
        raise ValueError(f"{sweep.axis} has a value twice; if 0,5 is a decimal comma, write 0.5")
    return sweep
