"""The two-shot table: from the SNR to the size of the second transmission."""

import math
from functools import cached_property
from typing import Any

import attrs

from ...blocks.coding.code import MAX_TRANSMISSION_LENGTH
from ...blocks.core.parameters import (
    decibels,
    instance,
    number,
    optional,
    parameter,
    sequence,
    whole,
)
from ...blocks.utils.display import DisplayParts
from ...blocks.utils.text import interval_text, rate_text
from ..conditions import Conditions
from .table import LookupTable, Outside, Staircase, interval_of, probability


@attrs.frozen
class TwoShotRow:
    """A second transmission of `length` bits, and how it did on `frames` fresh frames.

    `floor` is the first round's undetected error rate and `bler` the final error rate, each with
    its 95 % interval. `saving` is 1 - length / the table's `fixed_length`. A length of 0
    means that the first transmission is enough.
    """

    esn0_db: float = parameter(decibels)
    length: int = parameter(whole(0, MAX_TRANSMISSION_LENGTH))
    floor: float = parameter(probability)
    floor_interval: tuple[float, float] = interval_of("floor")
    bler: float = parameter(probability)
    bler_interval: tuple[float, float] = interval_of("bler")
    mean_transmissions: float = parameter(number(1, 2))
    throughput: float = parameter(number(0, math.inf))
    saving: float = parameter(number(-math.inf, 1))
    frames: int = parameter(whole(1))


@attrs.frozen(repr=False)
class TwoShotTable(LookupTable):
    """The `rows` that `two_shot_table` measured under `conditions`.

    They keep the BLER within `beta` times the floor or, if `beta` is None, within `target_bler`.
    The second transmission is redundancy version or polar increment `rv`. `fixed_length` is the
    length that savings are measured against. `precision` and `seed` are those of the search.
    """

    kind = "two-shot"
    conditions: Conditions = parameter(instance(Conditions))
    rv: int = parameter(whole(0))
    fixed_length: int = parameter(whole(1))
    precision: float = parameter(probability)
    seed: int = parameter(whole(0))
    beta: float | None = parameter(optional(number(1, math.inf)))
    target_bler: float | None = parameter(optional(probability))
    rows: tuple[TwoShotRow, ...] = parameter(sequence(instance(TwoShotRow)))

    def __attrs_post_init__(self) -> None:
        if (self.beta is None) == (self.target_bler is None):
            raise ValueError("TwoShotTable needs exactly one of beta and target_bler")
        Staircase.of(self.rows)

    @cached_property
    def staircase(self) -> Staircase:
        """The lengths alone."""
        return Staircase.of(self.rows)

    def lookup(self, esn0_db: Any, outside: Outside = "warn") -> Any:
        """The second transmission's size in bits, for one SNR or an array of them.

        Between two rows it is the longer of their lengths. Above the range it is the last row's,
        and below the range the longest of all, which may not be enough. Both give a warning,
        unless `outside` is "clamp" (no warning) or "error" (a ValueError).
        """
        return self.staircase.lookup(esn0_db, outside)

    def display_parts(self) -> DisplayParts:
        goal = f"{self.target_bler:g}" if self.beta is None else f"{self.beta:g} times the floor"
        header = ["Es/N0 (dB)", "length", "floor", "BLER", "95 % interval"]
        header += ["transmissions", "throughput", f"saving on {self.fixed_length}"]
        title = f"Second transmissions (rv {self.rv}) for a BLER of at most {goal} on AWGN"
        return [title, str(self.conditions), "", (header, [_cells(row) for row in self.rows])]


def _cells(row: TwoShotRow) -> list[str]:
    return [
        f"{row.esn0_db:g}",
        str(row.length),
        rate_text(row.floor, row.floor_interval),
        rate_text(row.bler, row.bler_interval),
        interval_text(row.bler_interval),
        f"{row.mean_transmissions:.3f}",
        f"{row.throughput:.4f}",
        f"{100 * row.saving:.0f} %",
    ]
