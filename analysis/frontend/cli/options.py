"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, TypedDict

from cyclopts import Parameter

ScenarioFile = Annotated[
    Path, Parameter(help="A scenario file, or the name of a ready one (see init --list).")
]
PluginOption = Annotated[
    tuple[str, ...],
    Parameter(
        name="--plugin",
        help="A module or .py file with your own blocks and policies. It is run. May be repeated.",
        show_default=False,
    ),
]
JsonOption = Annotated[
    bool, Parameter(name="--json", help="Print JSON, not a table.", show_default=False)
]
SeedOption = Annotated[int, Parameter(help="The seed of all random numbers.")]
ScenarioSeedOption = Annotated[
    int | None, Parameter(name="--seed", help="A seed in place of the scenario's.")
]
SetOption = Annotated[
    tuple[str, ...],
    Parameter(
        name="--set",
        help="KEY=VALUE in place of the scenario's, as in sweep.max_frames=1e5. May be repeated.",
        show_default=False,
    ),
]
VariantOption = Annotated[
    str | None, Parameter(help="The label of the variant to use, if the scenario has several.")
]


@Parameter(name="*")
class Parallel(TypedDict, total=False):
    """--workers and --scheduler, by the keywords that every simulation takes for them."""

    workers: Annotated[
        int | None, Parameter(help="Threads or processes to use; by default one per core.")
    ]
    client: Annotated[
        str | None,
        Parameter(name="--scheduler", help="Run on the Dask cluster with this scheduler address."),
    ]


ALL_CORES: Parallel = {}


def overrides_of(settings: tuple[str, ...], seed: int | None) -> list[str]:
    """--set and --seed, as `load_scenario` takes them."""
    return [*settings, *([] if seed is None else [f"seed={seed}"])]
