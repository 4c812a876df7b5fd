"""Checks on arguments that several commands share."""

from pathlib import Path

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
