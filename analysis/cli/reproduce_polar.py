"""The command that reproduces the polar study."""

from pathlib import Path

from .options import SchedulerOption, WorkersOption


def polar(
    *,
    quick: bool = False,
    out: Path = Path("reproduce-polar"),
    seed: int = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Redraw the polar curves of Coşkun et al., and size the second transmission as they did.

    Parameters
    ----------
    quick
        Use far fewer frames, for rough figures.
    out
        The folder for the report, its figures and the table.
    seed
        The seed of all random numbers.
    """
    from ..reproduce import polar_report, polar_study  # matplotlib is slow to import

    out.mkdir(parents=True, exist_ok=True)
    study = polar_study.run_study(quick=quick, seed=seed, workers=workers, client=scheduler)
    print(polar_report.summary(study))
    if quick:
        print("\nA quick run is rough, and its lengths err on the long side.")
    print(f"\n{polar_report.write(study, out)}")
