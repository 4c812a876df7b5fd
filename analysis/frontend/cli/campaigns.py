"""The commands that run a scenario and report on it."""

import json
from pathlib import Path

from ...results.results import to_document
from ..scenario import load_scenario
from .options import (
    ALL_CORES,
    JsonOption,
    Parallel,
    PluginOption,
    ScenarioFile,
    ScenarioSeedOption,
    SetOption,
    overrides_of,
)


def simulate(
    file: ScenarioFile,
    /,
    *,
    as_json: JsonOption = False,
    out: Path | None = None,
    seed: ScenarioSeedOption = None,
    settings: SetOption = (),
    parallel: Parallel = ALL_CORES,
    plugin: PluginOption = (),
) -> None:
    """Run a scenario and print its results.

    Parameters
    ----------
    out
        A folder for progress and results. The same command resumes or extends the run in it.
    """
    scenario = load_scenario(file, plugin, overrides=overrides_of(settings, seed))
    variants = scenario.run(**parallel, out=out)
    if as_json:
        print(json.dumps(to_document(variants), indent=2, allow_nan=False))
    else:
        print("\n\n".join(map(str, variants)))


def report(folders: list[Path], /, *, out: Path | None = None, title: str | None = None) -> None:
    """Write one HTML page, and PNG and PDF figures, for campaigns.

    Parameters
    ----------
    folders
        Folders from simulate --out, finished or not, or JSON files of results.
    out
        Where to write. By default the campaign's own folder or, for several, ./report.
    title
        The page's heading; by default the scenario's title.
    """
    from ...results.report.campaigns import report_campaigns  # matplotlib is slow to import

    if out is None:
        out = folders[0] if len(folders) == 1 and folders[0].is_dir() else Path("report")
    print(report_campaigns(folders, out, title))
