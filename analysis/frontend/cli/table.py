"""The commands that build and show look-up tables."""

import json
import re
import warnings
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Parameter

from ....blocks import AWGN
from ....chains import Link
from ....chains.link.ofdm import without_slot
from ....predictors import load_table
from ....predictors.lookup.table import LookupTable
from ...studies.tables import IncompleteTableError, one_shot_table, two_shot_table
from ...studies.tables.search import is_over_awgn
from ..scenario import Variant, load_scenario
from .checks import check_outputs, chosen_variant, links_by_mcs, refuse_adaptation
from .options import ALL_CORES, JsonOption, Parallel, PluginOption, ScenarioFile, VariantOption

table = App(name="table", help="Build or show a table from the SNR to a transmission's size.")

_Out = Annotated[Path | None, Parameter(help="Save the table here, as JSON that a policy can use.")]
_Csv = Annotated[Path | None, Parameter(help="Also export the rows here, as CSV.")]
_Step = Annotated[int | None, Parameter(help="Bits between the lengths that are tried.")]
_MaxLength = Annotated[int | None, Parameter(help="The longest transmission to try, in bits.")]


@table.command(sort_key=0)
def two_shot(
    file: ScenarioFile,
    /,
    *,
    out: _Out = None,
    csv: _Csv = None,
    as_json: JsonOption = False,
    beta: float | None = None,
    target_bler: float | None = None,
    precision: float = 0.1,
    rv: int | None = None,
    step: _Step = None,
    max_length: _MaxLength = None,
    max_frames: float | None = None,
    variant: VariantOption = None,
    parallel: Parallel = ALL_CORES,
    plugin: PluginOption = (),
) -> None:
    """Find the smallest second transmission at each SNR of a scenario, for its link and seed.

    Parameters
    ----------
    beta
        The final BLER may be this many times the floor; by default 1.2.
    target_bler
        A final BLER to meet instead, for when the floor is too low to measure.
    precision
        How far the 95 % interval may reach from the floor or the target, as a share of it.
    rv
        The redundancy version of an LDPC code's second transmission; by default 2.
    max_frames
        The most frames to spend on measuring one floor; by default 2^31 coded bits.
    """
    if beta is not None and target_bler is not None:
        raise ValueError("Give --beta or --target-bler, not both")
    check_outputs(file, out, csv)
    scenario = load_scenario(file, plugin, with_policy=False)
    chosen = chosen_variant(scenario, variant)
    refuse_adaptation(chosen, "A two-shot table")
    link = _over_awgn(chosen.controller.link)
    try:
        built = two_shot_table(
            link,
            scenario.sweep.esn0_db(link),
            1.2 if beta is None else beta,
            scenario.seed,
            target_bler=target_bler,
            rv=rv,
            precision=precision,
            step=step,
            max_length=max_length,
            max_frames=max_frames,
            **parallel,
        )
    except IncompleteTableError as error:
        if error.table is not None:
            _save_and_print(error.table, _partial(out), _partial(csv), as_json)
            if out is not None:
                error.add_note(f"The other rows are in {_partial(out)}")
        raise
    _save_and_print(built, out, csv, as_json)


@table.command(sort_key=1)
def one_shot(
    file: ScenarioFile,
    /,
    *,
    out: _Out = None,
    csv: _Csv = None,
    as_json: JsonOption = False,
    target_bler: float = 0.1,
    precision: float = 0.2,
    step: _Step = None,
    max_length: _MaxLength = None,
    parallel: Parallel = ALL_CORES,
    plugin: PluginOption = (),
) -> None:
    """Find the smallest single transmission for each variant (MCS) and SNR of a scenario.

    With [adaptation], the table has every MCS that it chooses from.

    Parameters
    ----------
    target_bler
        The BLER to meet.
    precision
        How far the 95 % interval may reach from the target, as a share of it.
    """
    check_outputs(file, out, csv)
    scenario = load_scenario(file, plugin, with_policy=False)
    links = {mcs: _over_awgn(link) for mcs, link in _links_by_row(scenario.variants).items()}
    grids = {scenario.sweep.esn0_db(link) for link in links.values()}
    if len(grids) > 1:
        raise ValueError(f"{file}: to compare MCSs at the same SNRs, [sweep] must give esn0_db")
    built = one_shot_table(
        links,
        grids.pop(),
        target_bler,
        scenario.seed,
        precision=precision,
        step=step,
        max_length=max_length,
        **parallel,
    )
    _save_and_print(built, out, csv, as_json)


@table.command(sort_key=2)
def show(file: Path, /, *, csv: _Csv = None, as_json: JsonOption = False) -> None:
    """Print a saved table.

    Parameters
    ----------
    file
        A table's JSON file.
    """
    check_outputs(file, csv)
    _save_and_print(load_table(file), None, csv, as_json)


def _over_awgn(link: Link) -> Link:
    """`link` with AWGN for its channel and without an OFDM slot, as tables are measured."""
    if not is_over_awgn(link):
        warnings.warn(
            f"the table is measured on AWGN, not {link.channel!r}, because a row holds for the "
            "SNR that a frame meets",
            stacklevel=1,
        )
    return Link(link.k, without_slot(link.tx), AWGN(), without_slot(link.rx))


def _links_by_row(variants: tuple[Variant, ...]) -> dict[Any, Link]:
    """Each variant's link, or else all those of the scenario's link adaptation."""
    adaptive = [links_by_mcs(variant) for variant in variants]
    if not any(adaptive):
        return {_mcs(variant.label): variant.controller.link for variant in variants}
    if any(links != adaptive[0] for links in adaptive):
        raise ValueError(
            "With [adaptation], a table has that section's MCSs, so all variants must have the "
            "same links"
        )
    return adaptive[0]


def _mcs(label: str) -> int | str:
    """The index in a label that [compare] made from an MCS, or else the label."""
    match = re.fullmatch(r"mcs = (0|[1-9]\d*)", label)
    return int(match[1]) if match else label or 0


def _partial(path: Path | None) -> Path | None:
    """The name for an incomplete table, which must not be taken for, or replace, a whole one."""
    return None if path is None else path.with_name(f"{path.stem}.partial{path.suffix}")


def _save_and_print(built: LookupTable, out: Path | None, csv: Path | None, as_json: bool) -> None:
    try:
        if out is not None:
            built.save(out)
        if csv is not None:
            built.save_csv(csv)
    finally:  # a full disk must not cost the result
        print(json.dumps(built.to_dict(), indent=2) if as_json else built)
