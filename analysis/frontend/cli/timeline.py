"""The command that plots one run of a scenario over time."""

from pathlib import Path
from typing import cast

from ....blocks.core.parameters import decibels, whole
from ....chains import SlotController
from ...engine.campaign.deferred import deferred_policy
from ...engine.streams import chunk_rng
from ...engine.workers.pool import Workers
from ...results import run_plot
from ..scenario import load_scenario
from .checks import check_outputs, chosen_variant
from .options import (
    ALL_CORES,
    Parallel,
    PluginOption,
    ScenarioFile,
    ScenarioSeedOption,
    SetOption,
    VariantOption,
    overrides_of,
)

_MAX_SLOTS = 100_000


def plot_run(
    file: ScenarioFile,
    /,
    *,
    out: Path = Path("run.png"),
    slots: int = 500,
    esn0_db: float | None = None,
    variant: VariantOption = None,
    seed: ScenarioSeedOption = None,
    settings: SetOption = (),
    parallel: Parallel = ALL_CORES,
    plugin: PluginOption = (),
) -> None:
    """Plot one run over time, for a scenario with [slots], [adaptation] or [traffic].

    Parameters
    ----------
    out
        The figure to write, such as run.png or run.pdf.
    slots
        The length of the run, which includes the time in which it settles.
    esn0_db
        The SNR; by default the middle one of the scenario's.
    """
    check_outputs(file, out)
    whole(1, _MAX_SLOTS)("--slots", slots)
    scenario = load_scenario(file, plugin, overrides=overrides_of(settings, seed))
    controller = chosen_variant(scenario, variant).controller
    if not isinstance(controller, SlotController):
        raise ValueError(f"{file} does not run slot by slot: add a [slots] section")
    snrs = sorted(scenario.sweep.esn0_db(controller.link))
    esn0_db = snrs[len(snrs) // 2] if esn0_db is None else decibels("--esn0-db", esn0_db)
    if deferred := deferred_policy(controller):
        with Workers(**parallel, progress=None) as pool:
            controller = cast(SlotController, deferred.design(controller, pool, None))
    found = controller.run(slots=slots, esn0_db=esn0_db, rng=chunk_rng(scenario.seed, esn0_db, 0))
    run_plot.plot_run(found, out)
    print(f"{out}: {slots:,} slots at Es/N0 {esn0_db:g} dB")
