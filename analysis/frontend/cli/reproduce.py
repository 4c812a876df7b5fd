"""The commands that reproduce the paper's studies and 3GPP's test cases."""

from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from .options import ALL_CORES, Parallel, SeedOption

reproduce = App(
    name="reproduce", help="Reproduce the paper, the studies of plans, or 3GPP's tests."
)
_Quick = Annotated[bool, Parameter(help="Use far fewer frames, for rough figures.")]
_Out = Annotated[Path, Parameter(help="The folder for the report, its figures and its data.")]


@reproduce.command
def polar(
    *,
    quick: _Quick = False,
    out: _Out = Path("reproduce-polar"),
    seed: SeedOption = 0,
    parallel: Parallel = ALL_CORES,
) -> None:
    """Redraw the polar curves of Coşkun et al., and size the second transmission as they did."""
    from ...studies.reproduce import polar_report, polar_study  # matplotlib is slow to import

    out.mkdir(parents=True, exist_ok=True)
    study = polar_study.run_study(quick=quick, seed=seed, **parallel)
    print(polar_report.summary(study))
    if quick:
        print("\nA quick run is rough, and its lengths err on the long side.")
    print(f"\n{polar_report.write(study, out)}")


@reproduce.command
def ldpc(
    *,
    quick: _Quick = False,
    out: _Out = Path("reproduce-ldpc"),
    seed: SeedOption = 0,
    parallel: Parallel = ALL_CORES,
) -> None:
    """Train and test the redundancy predictors of Coşkun et al., and close the HARQ loop."""
    from ...studies.reproduce import ldpc_report, ldpc_study  # matplotlib is slow to import

    out.mkdir(parents=True, exist_ok=True)
    effort = ldpc_study.QUICK if quick else ldpc_study.FULL
    study = ldpc_study.run_study(effort, seed, **parallel)
    print(ldpc_report.summary(study))
    print(f"\n{ldpc_report.write(study, out)}")


@reproduce.command
def conformance(
    *,
    quick: _Quick = False,
    out: _Out = Path("reproduce-conformance"),
    seed: SeedOption = 0,
    parallel: Parallel = ALL_CORES,
) -> int:
    """Run 3GPP's PUSCH and PDSCH test cases over multipath. The status is 1 if any fails."""
    from ...studies.reproduce import (  # matplotlib is slow to import
        conformance_report,
        conformance_study,
    )

    out.mkdir(parents=True, exist_ok=True)
    effort = conformance_study.QUICK if quick else conformance_study.FULL
    study = conformance_study.run_study(effort, seed, **parallel)
    print(conformance_report.summary(study))
    print(f"\n{conformance_report.write(study, out)}")
    return int(not all(finding.passes for finding in (*study.pusch, *study.pdsch)))


@reproduce.command
def feedback(
    *,
    quick: _Quick = False,
    out: _Out = Path("reproduce-feedback"),
    seed: SeedOption = 0,
    parallel: Parallel = ALL_CORES,
) -> None:
    """Compare feedback plans with stop-and-wait, fixed sizes, the paper's scheme and a genie."""
    from ...studies.reproduce import feedback_report, feedback_study  # matplotlib is slow to import

    out.mkdir(parents=True, exist_ok=True)
    effort = feedback_study.QUICK if quick else feedback_study.FULL
    study = feedback_study.run_study(effort, seed, **parallel)
    print(feedback_report.summary(study))
    if quick:
        print("\nA quick run is rough, and its plans keep wider margins, so they gain less.")
    print(f"\n{feedback_report.write(study, out)}")


@reproduce.command
def adaptation(
    *,
    quick: _Quick = False,
    out: _Out = Path("reproduce-adaptation"),
    seed: SeedOption = 0,
    parallel: Parallel = ALL_CORES,
) -> None:
    """Compare feedback plans with tuned one-bit schemes and the paper's, under link adaptation."""
    from ...studies.reproduce import (  # matplotlib is slow to import
        adaptation_report,
        adaptation_study,
    )

    out.mkdir(parents=True, exist_ok=True)
    effort = adaptation_study.QUICK if quick else adaptation_study.FULL
    study = adaptation_study.run_study(effort, seed, **parallel)
    print(adaptation_report.summary(study))
    if quick:
        print("\nA quick run is rough, and has only every third MCS.")
    print(f"\n{adaptation_report.write(study, out)}")
