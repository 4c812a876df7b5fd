"""The command that makes BLER curves for system-level simulators."""

import functools
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ....blocks import MinSumDecoder, SPADecoder
from ....blocks.coding.code import USUAL_RV_ORDER
from ...studies.system_level import study
from .options import ALL_CORES, Parallel, SeedOption

_DECODERS = {"min-sum": MinSumDecoder, "sum-product": SPADecoder}
_SEVERAL = Parameter(consume_multiple=True)


def bler_curves(
    *,
    mcs_table: int = 1,
    sizes: Annotated[tuple[int, ...], _SEVERAL] = (500, 2000),
    mcs: Annotated[tuple[int, ...] | None, _SEVERAL] = None,
    rv_order: Annotated[tuple[int, ...], _SEVERAL] = USUAL_RV_ORDER,
    decoder: Literal["min-sum", "sum-product"] = "min-sum",
    iterations: int = 12,
    min_bler: float = 0.01,
    min_errors: int = 100,
    step_db: float = 0.2,
    out: Path = Path("bler-curves"),
    seed: SeedOption = 0,
    parallel: Parallel = ALL_CORES,
) -> None:
    """Make BLER tables for system-level simulators: every MCS, after each HARQ round.

    Parameters
    ----------
    mcs_table
        N of table 5.1.3.1-N in TS 38.214, from 1 to 4.
    sizes
        Payload bits of a transport block, as in --sizes 500 2000.
    mcs
        The MCS indices to simulate; by default all of the table's.
    rv_order
        The redundancy version of each round.
    decoder
        Layered min-sum, or flooding sum-product, which is slower.
    iterations
        The decoder's most iterations in one round.
    min_bler
        A curve ends with its first point below this BLER.
    min_errors
        Block errors to count at each point.
    step_db
        The distance between points, in dB.
    out
        A folder for progress, the CSV and Sionna's files. The same command resumes the run in it.
    """
    curves = study.bler_curves(
        mcs_table,
        sizes,
        mcs=mcs,
        rv_order=rv_order,
        decoder=functools.partial(_DECODERS[decoder], iterations=iterations),
        min_bler=min_bler,
        min_errors=min_errors,
        step_db=step_db,
        seed=seed,
        **parallel,
        out=out,
    )
    print(f"{curves}\n\nAll points: {out / study.CSV_NAME}")
    print(f"For Sionna: {out / study.SIONNA_NAME.format(1)}, and one such file for each round")
    print(curves.sionna_advice())
