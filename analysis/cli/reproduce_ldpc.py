"""The command that reproduces the LDPC study."""

from pathlib import Path

from .options import SchedulerOption, WorkersOption


def ldpc(
    *,
    quick: bool = False,
    out: Path = Path("reproduce-ldpc"),
    seed: int = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Train and test the redundancy predictors of Coşkun et al., and close the HARQ loop.

    Parameters
    ----------
    quick
        Use far fewer frames and epochs, for rough figures.
    out
        The folder for the report, its figures and the trained models.
    seed
        The seed of all random numbers.
    """
    from ..reproduce import ldpc_report, ldpc_study  # matplotlib is slow to import

    out.mkdir(parents=True, exist_ok=True)
    effort = ldpc_study.QUICK if quick else ldpc_study.FULL
    study = ldpc_study.run_study(effort, seed, workers=workers, client=scheduler)
    print(ldpc_report.summary(study))
    print(f"\n{ldpc_report.write(study, out)}")
