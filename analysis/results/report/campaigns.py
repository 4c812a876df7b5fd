"""The report on one or more campaigns."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs

from ....blocks.utils.files import FilePath
from ...engine.campaign.folder import STATE_NAME, diagram_path
from ...engine.campaign.state import CampaignState
from ..results import Results
from ..tables import delivery_table, main_table, rounds_table, time_unit_text
from .campaign_figures import figure_sections
from .page import Section, write_report


@attrs.frozen
class _Source:
    """A campaign's folder with its `state`, or a file of results, which has none."""

    path: Path
    variants: list[Results]
    state: CampaignState | None

    @property
    def name(self) -> str:
        return (self.state and self.state.title) or self.path.resolve().name.removesuffix(".json")

    def diagram(self, index: int) -> str:
        file = diagram_path(self.path, index)
        return file.read_text("utf-8", errors="replace") if self.state and file.is_file() else ""


def report_campaigns(paths: Sequence[FilePath], out: FilePath, title: str | None = None) -> Path:
    """Write the page and figures for campaigns' folders or files of results. Returns the page."""
    sources = _by_name([_read(Path(path)) for path in paths])
    labels = [results.label for source in sources.values() for results in source.variants]
    needs_names = len(sources) > 1 and not (all(labels) and len(set(labels)) == len(labels))
    curves: dict[str, Results] = {}
    details: list[Section] = []
    for name, source in sources.items():
        for index, results in enumerate(source.variants):
            label = ": ".join(filter(None, [name if needs_names else "", results.label]))
            details.append(_details(label or "Results", results, source.diagram(index)))
            if results.points:
                curves[label] = results
    if not curves:
        raise ValueError(f"{paths[0]} has no frames yet, so there is nothing to report")
    scenarios = [
        _scenario(f"Scenario: {name}" if len(sources) > 1 else "Scenario", source)
        for name, source in sources.items()
    ]
    sections = [*_warnings(curves), *figure_sections(curves), *details, *scenarios]
    return write_report(out, title or "; ".join(sources), sections)


def _read(path: Path) -> _Source:
    if not path.is_dir():
        return _Source(path, Results.load_all(path), None)
    if not (path / STATE_NAME).exists():
        raise FileNotFoundError(f"{path} is not a campaign's folder: it has no {STATE_NAME}")
    state = CampaignState.load(path / STATE_NAME)
    return _Source(path, state.results(), state)


def _by_name(sources: list[_Source]) -> dict[str, _Source]:
    """The sources by their titles or, where those are alike, by their paths."""
    distinct = list({source.path.resolve(): source for source in sources}.values())
    names = [source.name for source in distinct]
    return {s.name if names.count(s.name) == 1 else str(s.path): s for s in distinct}


def _warnings(curves: dict[str, Results]) -> Iterator[Section]:
    labels: dict[str, list[str]] = {}
    for label, results in curves.items():
        for text in results.warnings:
            labels.setdefault(text, []).append(label)
    if labels:
        lines = (
            ": ".join(filter(None, ["; ".join(of), f"{text}."])) for text, of in labels.items()
        )
        yield Section("Warnings", "\n\n".join(lines))


def _details(heading: str, results: Results, diagram: str) -> Section:
    listing = f"{results.chain}\n\n{results.policy}"
    if not results.points:
        return Section(heading, "Not begun yet.", svg=diagram, listing=listing)
    table = main_table(results, more=("decoder_runs", "stop_reason"))
    unit = time_unit_text(results.points[0])
    more = {
        "BLER after each round, with 95 % intervals": rounds_table(results),
        f"Delivery time ({unit}), with 95 % intervals": delivery_table(results),
    }
    return Section(heading, table=table, more_tables=more, svg=diagram, listing=listing)


def _scenario(heading: str, source: _Source) -> Section:
    seed = f"Seed {source.variants[0].seed}."
    if source.state is None:
        return Section(heading, f"{seed} A file of results does not record its scenario.")
    runs, workers = (
        [", ".join(map(" ".join, software.items())) for software in each]
        for each in (source.state.versions, source.state.worker_versions)
    )
    rules = attrs.asdict(source.state.stopping, filter=lambda _, value: value is not None)
    from_python = "\n".join(f"{name} = {value}" for name, value in rules.items())
    text = f"{seed} Run with {'; then '.join(runs)}."
    if workers:
        text += f" The cluster's workers had {'; or '.join(workers)}."
    return Section(heading, text, listing=source.state.scenario or from_python)
