"""The one-shot table: from an MCS and the SNR to the size of a single transmission, and back."""

import math
from functools import cached_property
from typing import Any, Self

import attrs

from ...blocks.coding.code import MAX_TRANSMISSION_LENGTH
from ...blocks.core.parameters import decibels, instance, number, parameter, sequence, whole
from ...blocks.utils.display import DisplayParts
from ...blocks.utils.stored import Stored
from ...blocks.utils.text import interval_text, rate_text
from ..conditions import Conditions
from .table import LookupTable, Outside, Staircase, as_snrs, interval_of, probability

MCS = int | str
"""An MCS index, or any name for a code and its modulation."""


def mcs_name(label: str, value: Any) -> MCS:
    """Check an MCS index or name."""
    checked: MCS = value if isinstance(value, str) else whole(0)(label, value)
    return checked


@attrs.frozen
class OneShotRow(Stored):
    """A single transmission of `length` bits, and how it did on `frames` fresh frames.

    Where no length up to the limit met the target, `length` and the measurements are None.
    """

    mcs: MCS = parameter(mcs_name)
    esn0_db: float = parameter(decibels)
    length: int | None = parameter(whole(1, MAX_TRANSMISSION_LENGTH), default=None)
    bler: float | None = parameter(probability, default=None)
    bler_interval: tuple[float, float] | None = interval_of("bler", default=None)
    throughput: float | None = parameter(number(0, math.inf), default=None)
    spectral_efficiency: float | None = parameter(number(0, math.inf), default=None)
    frames: int | None = parameter(whole(1), default=None)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_dict`. A row that was written by hand may leave out what is None."""
        return cls(**stored)


@attrs.frozen(repr=False)
class OneShotTable(LookupTable):
    """The `rows` that `one_shot_table` measured, for each of `mcs` under its `conditions`.

    They keep the BLER within `target_bler`. `precision` and `seed` are those of the search.
    """

    kind = "one-shot"
    mcs: tuple[MCS, ...] = parameter(sequence(mcs_name))
    conditions: tuple[Conditions, ...] = parameter(sequence(instance(Conditions)))
    target_bler: float = parameter(probability)
    precision: float = parameter(probability)
    seed: int = parameter(whole(0))
    rows: tuple[OneShotRow, ...] = parameter(sequence(instance(OneShotRow)))

    def __attrs_post_init__(self) -> None:
        with_rows = {row.mcs for row in self.rows}
        is_complete = len(self.conditions) == len(self.mcs) == len(with_rows)
        if with_rows != set(self.mcs) or not is_complete:
            raise ValueError("OneShotTable needs conditions and rows for each MCS, and no others")
        for mcs in self.mcs:
            self.staircase(mcs)

    def staircase(self, mcs: MCS | None = None) -> Staircase:
        """The lengths of one MCS, which need not be named if there is no other."""
        if mcs is None and len(self.mcs) == 1:
            mcs = self.mcs[0]
        if mcs not in self._staircases:
            raise ValueError(f"mcs must be one of {', '.join(map(repr, self.mcs))}, got {mcs!r}")
        return self._staircases[mcs]

    def lookup(self, esn0_db: Any, mcs: MCS | None = None, outside: Outside = "warn") -> Any:
        """The transmission's size in bits, for one SNR or an array of them.

        It reads between rows and beyond them as `TwoShotTable.lookup` does, and raises a
        ValueError where no length met the target.
        """
        return self.staircase(mcs).lookup(esn0_db, outside)

    def best_mcs(self, esn0_db: float, outside: Outside = "warn") -> MCS | None:
        """The MCS with the most payload bits per symbol whose own `n` bits meet the target.

        None means that there is none. Between rows, an MCS must do at both. Beyond the range,
        `outside` is as for `lookup`: the last row holds above it, and None below.
        """
        snr = as_snrs(esn0_db)
        if snr.ndim:
            raise TypeError(f"best_mcs takes one SNR, got an array of shape {snr.shape}")
        self.staircase(self.mcs[0]).report_outside(snr, outside, "no MCS is known to do", 3)
        enough = {
            mcs: conditions.spectral_efficiency
            for mcs, conditions in zip(self.mcs, self.conditions, strict=True)
            if self.staircase(mcs).at(snr) <= conditions.n
        }
        return max(enough, key=enough.__getitem__, default=None)

    def display_parts(self) -> DisplayParts:
        lines = [f"Single transmissions for a BLER of at most {self.target_bler:g} on AWGN"]
        lines += [f"{mcs}: {entry}" for mcs, entry in zip(self.mcs, self.conditions, strict=True)]
        header = ["MCS", "Es/N0 (dB)", "length", "BLER", "95 % interval", "bits per symbol"]
        rows = [_cells(row) for row in self.rows]
        snrs = sorted({row.esn0_db for row in self.rows})
        best = [(f"{snr:g}", self.best_mcs(snr, "clamp")) for snr in snrs]
        cells = [[snr, "none" if mcs is None else str(mcs)] for snr, mcs in best]
        return [*lines, "", (header, rows), "", (["Es/N0 (dB)", "best MCS"], cells)]

    @cached_property
    def _staircases(self) -> dict[MCS | None, Staircase]:
        return {mcs: Staircase.of([row for row in self.rows if row.mcs == mcs]) for mcs in self.mcs}


def _cells(row: OneShotRow) -> list[str]:
    cells = [str(row.mcs), f"{row.esn0_db:g}", "none" if row.length is None else str(row.length)]
    if row.bler is None or row.bler_interval is None or row.spectral_efficiency is None:
        return [*cells, "", "", ""]
    bler, bounds = rate_text(row.bler, row.bler_interval), interval_text(row.bler_interval)
    return [*cells, bler, bounds, f"{row.spectral_efficiency:.3f}"]
