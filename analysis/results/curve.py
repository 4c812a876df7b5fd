"""What tables, figures and exports read of Results, and how they name users' own metrics."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from .bound_curves import BoundCurves
from .metrics import METRICS, WITH_INTERVALS
from .point import Point

SPECIAL_PLOTS = ("bler_by_round", "delivery_time", "iteration_histogram")
"""The plots that show more than one number for each SNR."""

_SLOT_COLUMNS = re.compile(rf"mcs_share_\d+|({'|'.join(WITH_INTERVALS)})_(low|high)")
_OTHER_COLUMNS = re.compile(
    r"variant|warnings|k|n|rtt|time_unit|round\d+_.*|(bler|delivery)_.*|.*\..*"
)
"""The columns of an export that are not in METRICS. A name with a dot is a scenario's key."""


class Curve(Protocol):
    """The fields of `Results`. It imports the tables and figures, so they cannot import it."""

    @property
    def points(self) -> Sequence[Point]: ...
    @property
    def axis(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def search_bler(self) -> float | None: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    @property
    def compared(self) -> Mapping[str, Any]: ...
    @property
    def bounds(self) -> BoundCurves | None: ...


Curves = Mapping[str, Curve]
"""Results by their label in the legend, which is empty for a lone curve."""


def user_columns(point: Point, beside_slots: bool = False) -> dict[str, float]:
    """A user's metrics by name, with "metrics." before a name that a built-in one could have.

    The names of a SlotController's metrics are taken only for its points, and `beside_slots`.
    """
    with_slots = beside_slots or point.has_slots
    return {
        f"metrics.{name}" if _is_taken(name, with_slots) else name: mean
        for name, mean in point.metrics.items()
    }


def has_slots(curve: Curve) -> bool:
    """Whether a SlotController ran it."""
    return any(point.has_slots for point in curve.points)


def most_rounds(curve: Curve) -> int:
    """The most transmissions that any frame needed, and at least 1."""
    return max([1, *(len(point.rounds) for point in curve.points)])


def _is_taken(name: str, with_slots: bool) -> bool:
    if name in METRICS:
        return with_slots or not METRICS[name].needs_slots
    is_slot_column = with_slots and _SLOT_COLUMNS.fullmatch(name)
    return name in SPECIAL_PLOTS or bool(is_slot_column or _OTHER_COLUMNS.fullmatch(name))
