"""Checks on arguments that several commands share."""

from pathlib import Path

from ....chains import Link, SlotController
from ..scenario import Scenario, Variant


def check_outputs(source: Path, *outputs: Path | None) -> None:
    """Refuse before the work what would fail after it, or would overwrite something else."""
    taken = {source.resolve()}
    for path in filter(None, outputs):
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file")
        if path.resolve() in taken:
            raise ValueError(f"{path} is named twice, so it would be overwritten")
        if not next(parent for parent in path.resolve().parents if parent.exists()).is_dir():
            raise ValueError(f"{path} cannot be made, as it would lie inside a file")
        taken.add(path.resolve())


def chosen_variant(scenario: Scenario, label: str | None) -> Variant:
    """The variant with `label`, which may be left out if there is only one."""
    matching = [variant for variant in scenario.variants if label in (None, variant.label)]
    if len(matching) == 1:
        return matching[0]
    if len(scenario.variants) == 1:
        raise ValueError("--variant is for a scenario with several variants")
    labels = ", ".join(repr(variant.label) for variant in scenario.variants)
    raise ValueError(f"This command is for one link: give --variant with one of {labels}")


def links_by_mcs(variant: Variant) -> dict[int, Link]:
    """The links that the variant's [adaptation] chooses from; none at a fixed MCS."""
    controller = variant.controller
    if isinstance(controller, SlotController) and controller.adaptation is not None:
        return dict(enumerate(controller.links))
    return {}


def refuse_adaptation(variant: Variant, product: str) -> None:
    """Raise an error if `variant` has several codes, since the command's `product` is for one."""
    if links_by_mcs(variant):
        raise ValueError(
            f"{product} is for one MCS, but this scenario has a link for each: give code.mcs in "
            "place of [adaptation]"
        )
