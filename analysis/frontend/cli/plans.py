"""The commands that design and show feedback plans."""

import json
from pathlib import Path
from typing import Annotated

import attrs
from cyclopts import App, Parameter

from ...engine.campaign.deferred import deferred_policy
from ...engine.workers.pool import Workers
from ...studies.plans.adaptive.plan import AdaptivePlan
from ...studies.plans.order import PlanOrder
from ...studies.plans.plan import FeedbackPlan, load_plan
from ..scenario import builtin, load_scenario
from ..scenario.values import Decibels
from .checks import check_outputs, chosen_variant
from .options import (
    ALL_CORES,
    JsonOption,
    Parallel,
    PluginOption,
    ScenarioFile,
    ScenarioSeedOption,
    SetOption,
    VariantOption,
    overrides_of,
)

plan = App(name="plan", help="Design or show feedback that says how many more bits a frame needs.")

_Plot = Annotated[Path | None, Parameter(help="Draw the plan into this file, such as plan.png.")]


@plan.command(sort_key=0)
def design(
    file: ScenarioFile,
    /,
    *,
    out: Path | None = None,
    plot: _Plot = None,
    as_json: JsonOption = False,
    target_bler: float | None = None,
    max_transmissions: int | None = None,
    feedback_bits: int | None = None,
    frames: float | None = None,
    max_length: int | None = None,
    max_mean_transmissions: float | None = None,
    variant: VariantOption = None,
    seed: ScenarioSeedOption = None,
    settings: SetOption = (),
    parallel: Parallel = ALL_CORES,
    plugin: PluginOption = (),
) -> None:
    """Design a plan for a scenario's link, timing and SNRs; with [adaptation], for all its MCSs.

    An option that is left out comes from the scenario, if its [harq] describes a plan.

    Parameters
    ----------
    out
        Save the plan here, as JSON that a scenario can name.
    target_bler
        The BLER to meet at every SNR; by default 0.01.
    max_transmissions
        The most transmissions of a frame; by default 2.
    feedback_bits
        The size of a message, from 1 to 8; by default 4.
    frames
        Frames to try sizes on; by default 30,000 to 300,000, by the code's size.
    max_length
        The most bits that a message may ask for; by default 8 first transmissions.
    max_mean_transmissions
        With [slots] or [adaptation], a limit on the transmissions of a block on average.
    """
    check_outputs(file, out, plot)
    overrides = overrides_of(settings, seed)
    scenario = load_scenario(file, plugin, with_policy=False, overrides=overrides)
    controller = chosen_variant(scenario, variant).controller
    esn0_db = Decibels(scenario.sweep.esn0_db(controller.link))
    order = deferred_policy(controller) or builtin.plan(esn0_db, scenario.seed)
    assert isinstance(order, PlanOrder)
    options = {"target_bler": target_bler, "max_transmissions": max_transmissions}
    options |= {"feedback_bits": feedback_bits, "frames": frames, "max_length": max_length}
    options["max_mean_transmissions"] = max_mean_transmissions
    given = {name: value for name, value in options.items() if value is not None}
    with Workers(**parallel, progress=None) as pool:
        designed = attrs.evolve(order, **given).plan(controller, pool)  # type: ignore[arg-type]
    _save_and_print(designed, out, plot, as_json)


@plan.command(sort_key=1)
def show(file: Path, /, *, plot: _Plot = None, as_json: JsonOption = False) -> None:
    """Print a saved plan.

    Parameters
    ----------
    file
        A plan's JSON file.
    """
    check_outputs(file, plot)
    _save_and_print(load_plan(file), None, plot, as_json)


def _save_and_print(
    found: FeedbackPlan | AdaptivePlan, out: Path | None, plot: Path | None, as_json: bool
) -> None:
    try:
        if out is not None:
            found.save(out)
        if plot is not None:
            found.plot(plot)
    finally:  # a full disk must not cost the result
        print(json.dumps(found.to_dict(), indent=2) if as_json else found)
