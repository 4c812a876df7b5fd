"""The commands that help to write a scenario file."""

import tomllib
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ....blocks.core.errors import suggestion
from ....blocks.utils.files import write_text
from ...engine.campaign.descriptions import chain_text, policy_text
from ...results.metrics import AXIS_LABELS
from ..scenario import Scenario, load_scenario
from ..scenario.loader import ready_scenarios
from .checks import links_by_mcs
from .options import PluginOption, ScenarioFile, ScenarioSeedOption, SetOption, overrides_of


def init(
    file: Path = Path("scenario.toml"),
    /,
    *,
    ready: Annotated[str, Parameter(name="--from")] = "starter",
    show_list: Annotated[bool, Parameter(name="--list", show_default=False)] = False,
) -> None:
    """Write a commented scenario file to start from.

    Parameters
    ----------
    file
        The file to write. It must not exist yet.
    ready
        The ready scenario to copy.
    show_list
        List the ready scenarios, and write nothing.
    """
    texts = {name: path.read_text("utf-8") for name, path in ready_scenarios().items()}
    if show_list:
        width = max(map(len, texts))
        for name, text in texts.items():
            print(f"{name:<{width}}  {tomllib.loads(text)['title']}")
        return
    if ready.casefold() not in texts:
        raise ValueError(f"There is no ready scenario {ready!r}; {suggestion(ready, texts)}")
    if file.exists():
        raise FileExistsError(f"{file} exists already: name another file")
    write_text(file, texts[ready.casefold()])
    print(f"Wrote {file}. Edit it, then run: harqflow simulate {file}")


def check(
    file: ScenarioFile,
    /,
    *,
    seed: ScenarioSeedOption = None,
    settings: SetOption = (),
    plugin: PluginOption = (),
) -> None:
    """Check a scenario and show what it describes, without running it."""
    scenario = load_scenario(file, plugin, overrides=overrides_of(settings, seed))
    for variant in scenario.variants:
        codes = (f"MCS {mcs}: {link.code!r}" for mcs, link in links_by_mcs(variant).items())
        controller = variant.controller
        lines = [variant.label, *codes, chain_text(controller), policy_text(controller)]
        print("\n".join(filter(None, lines)), end="\n\n")
    print(_sweep_summary(scenario))
    print(f"{file} is valid")


def _sweep_summary(scenario: Scenario) -> str:
    sweep, variants = scenario.sweep, len(scenario.variants)
    snrs = [f"{snr:g}" for snr in sweep.snrs]
    shown = snrs if len(snrs) <= 20 else [*snrs[:3], "...", snrs[-1]]
    frames = variants * sweep.most_points * sweep.stopping.max_frames
    return (
        f"{AXIS_LABELS[sweep.axis]}: {', '.join(shown)}\n"
        f"{variants} variant{'s' * (variants > 1)}, seed {scenario.seed}, at most {frames:,} frames"
    )
