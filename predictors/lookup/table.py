"""What both kinds of table share: their files, and the conservative way to read between rows."""

import hashlib
import itertools
import json
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import attrs
import numpy as np

from ...blocks.core.parameters import number, one_of, parameter, sequence
from ...blocks.core.ports import Array
from ...blocks.utils.display import Displayed
from ...blocks.utils.files import FilePath, write_csv, write_document
from ...blocks.utils.stored import Stored
from ..conditions import PLAIN_AWGN

TABLE_FORMAT = 2
Outside = Literal["warn", "clamp", "error"]
probability = number(0, 1)

_CSV_COLUMNS = "csv_columns"
_SAME_SNR_DB = 1e-4
"""An SNR that has been through a float32 `noise_var` must still find its own row."""


def interval_of(rate: str, **options: Any) -> Any:
    """A row's field for the interval of `rate`. In CSV its ends are `rate`_low and `rate`_high."""
    return parameter(_interval, metadata={_CSV_COLUMNS: (f"{rate}_low", f"{rate}_high")}, **options)


def _interval(label: str, value: Any) -> tuple[float, float]:
    low, high = sequence(probability)(label, value)
    return low, high


@attrs.frozen(eq=False)
class Staircase:
    """A step function from Es/N0 to a transmission's length in bits.

    `esn0_db` ascends. An infinite length means that none is known to meet the target.
    """

    esn0_db: Array
    lengths: Array

    @staticmethod
    def of(rows: Sequence[Any]) -> "Staircase":
        """The staircase through `rows`, which have an `esn0_db` and a `length`, in any order."""
        rows = sorted(rows, key=lambda row: row.esn0_db)
        for lower, upper in itertools.pairwise(rows):
            if lower.esn0_db == upper.esn0_db:
                raise ValueError(f"two rows are for Es/N0 = {lower.esn0_db:g} dB")
        lengths = [np.inf if row.length is None else row.length for row in rows]
        return Staircase(np.array([row.esn0_db for row in rows]), np.array(lengths, np.float64))

    @property
    def known_lengths(self) -> list[int]:
        """The distinct lengths, ascending."""
        return [int(length) for length in np.unique(self.lengths) if length < np.inf]

    def at(self, esn0_db: Array) -> Array:
        """The longer of the rows on either side; the last row above, and infinity below."""
        last = len(self.lengths) - 1
        below = np.searchsorted(self.esn0_db, esn0_db + _SAME_SNR_DB, side="right") - 1
        above = np.minimum(np.searchsorted(self.esn0_db, esn0_db - _SAME_SNR_DB), last)
        return np.where(below < 0, np.inf, np.maximum(self.lengths[below], self.lengths[above]))

    def steps(self) -> tuple[Array, Array]:
        """The SNRs at which `at` may change, and its values below, between and above them."""
        edges = np.unique(np.add.outer(self.esn0_db, [-_SAME_SNR_DB, _SAME_SNR_DB]))
        return edges, self.at(np.array([-np.inf, *(edges[:-1] + edges[1:]) / 2, np.inf]))

    def lookup(self, esn0_db: Any, outside: Outside) -> Any:
        """As `at`, but as integers, with the longest row below the range, and with warnings."""
        snrs = as_snrs(esn0_db)
        lengths = np.where(self._is_below(snrs), self.lengths.max(), self.at(snrs))
        if np.isinf(lengths).any():
            first = snrs[np.isinf(lengths)][0]
            raise ValueError(f"No length in the table meets the target at Es/N0 = {first:g} dB")
        self.report_outside(snrs, outside, "its longest length is used, which may not be enough", 4)
        return lengths.astype(np.int64) if snrs.ndim else int(lengths)

    def report_outside(self, snrs: Array, outside: Outside, action_below: str, depth: int) -> None:
        """Warn `depth` calls up, or raise an error, if any of `snrs` is beyond the rows."""
        one_of(("warn", "clamp", "error"))("outside", outside)
        sides = (
            (self._is_below(snrs), "below", action_below),
            (snrs > self.esn0_db[-1] + _SAME_SNR_DB, "above", "its last row is used"),
        )
        for beyond, side, action in sides:
            if outside == "clamp" or not beyond.any():
                continue
            problem = (
                f"Es/N0 = {snrs[beyond][0]:g} dB is {side} the table's range, "
                f"{self.esn0_db[0]:g} to {self.esn0_db[-1]:g} dB"
            )
            if outside == "error":
                raise ValueError(problem)
            warnings.warn(f"{problem}: {action}", stacklevel=depth)

    def _is_below(self, snrs: Array) -> Array:
        return np.asarray(snrs + _SAME_SNR_DB < self.esn0_db[0])


def as_snrs(esn0_db: Any) -> Array:
    """Check one SNR or an array of them."""
    snrs = np.asarray(esn0_db)
    if snrs.dtype.kind not in "uif":
        raise TypeError(f"esn0_db must be a number or an array of numbers, got {esn0_db!r:.80}")
    if np.isnan(snrs).any():
        raise ValueError("esn0_db must not be NaN")
    return snrs.astype(np.float64)


class LookupTable(Displayed, Stored):
    """A measured table. Subclasses are attrs classes, with the field `rows` among others."""

    kind: ClassVar[str]
    rows: tuple[Any, ...]

    def to_dict(self) -> dict[str, Any]:
        """The contents of the JSON file."""
        return {"format": TABLE_FORMAT, "type": "table", "kind": self.kind, **super().to_dict()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, for any format up to the newest."""
        return super().from_dict(stored | {"conditions": _with_channel(stored["conditions"])})

    def save(self, path: FilePath) -> None:
        """Store the table as JSON at exactly `path`, for `load_table`."""
        write_document(path, self.to_dict())

    def save_csv(self, path: FilePath) -> None:
        """Export the rows. An interval takes two columns, and an unknown value is empty."""
        write_csv(path, [_csv_row(row) for row in self.rows])

    def __repr__(self) -> str:
        # Results name their policy by its repr, which should tell one table from another.
        stored = self.to_dict()
        conditions = stored["conditions"]
        for each in [conditions] if isinstance(conditions, dict) else conditions:
            del each["receiver_settings"]  # so that a table keeps the name it had in release 0.2
        digest = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
        return f"<{type(self).__name__} of {len(self.rows)} rows, {digest[:12]}>"


def _with_channel(conditions: Any) -> Any:
    """Migrate stored conditions, or a list of them: format 1 does not name its channel, AWGN."""
    if isinstance(conditions, list | tuple):
        return [_with_channel(each) for each in conditions]
    return {"channel": PLAIN_AWGN, "fading": "none", **conditions}


def _csv_row(row: Any) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for field in attrs.fields(type(row)):
        value = getattr(row, field.name)
        if ends := field.metadata.get(_CSV_COLUMNS):
            columns.update(zip(ends, value or (None, None), strict=True))
        else:
            columns[field.name] = value
    return columns
