"""Link adaptation: the sender's rule for choosing each new block's MCS from an old CQI."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from ....blocks.core.node import read_only
from ....blocks.core.parameters import number, optional, parameter, whole
from ....blocks.core.ports import Array
from ...link.link import Link
from .cqi import CqiTable, cqi_table_number, required_sinr_db

REPORT_CHECKS = {
    "cqi_delay_slots": whole(0, 10_000),
    "cqi_period_slots": whole(1, 10_000),
    "cqi_table": optional(cqi_table_number),
    "reports_kept": whole(1, 1000),
}
"""The checks of the attributes by which any rule sets up its reports."""
_MAX_OFFSET_DB = 30.0  # without a limit, the offset would run away at the first or the last MCS
_SETTLING_DB = 6.0
_MOST_SETTLING_BLOCKS = 20_000


class CqiReport(NamedTuple):
    """What the sender knows when some runs each begin a block.

    `cqi`, (runs,), is the latest that has arrived. `history_db`, (runs, reports), has the SINR that
    it stands for, after those of any earlier reports that the rule keeps. For each link,
    `required_db` is about the SINR for a BLER of 10 %, and `efficiency` its bits per symbol.
    """

    cqi: Array
    history_db: Array
    required_db: Array
    efficiency: Array

    @classmethod
    def at(cls, links: Sequence[Link], sinr_db: Any, cqi_table: int | None = None) -> "CqiReport":
        """The report on a flat channel at each of `sinr_db`, to test a rule alone.

        `sinr_db` is (runs,), or (runs, reports) with the latest last.
        """
        sinr = 10 ** (np.array(sinr_db, np.float64, ndmin=1) / 10)
        reporter = Reporter(links, cqi_table)
        return reporter.report(reporter.table.cqi(sinr.reshape(-1, 1)).reshape(len(sinr), -1))

    @property
    def sinr_db(self) -> Array:
        """The SINR that each run's latest CQI stands for: the least that it can be."""
        return self.history_db[:, -1]

    def best_mcs(self, sinr_db: Array) -> Array:
        """For each of `sinr_db`, the most efficient link that it suffices for, or the safest."""
        if np.ndim(sinr_db) != 1 or np.isnan(sinr_db).any():
            raise ValueError(
                f"best_mcs needs an SINR for each run, and no NaN, got {sinr_db!r:.80}"
            )
        if np.isnan(sinr_db).any():
            raise ValueError("CqiReport.best_mcs needs an SINR for each run, but got NaN")
        suffices = np.asarray(sinr_db)[:, None] >= self.required_db
        best = (suffices * self.efficiency).argmax(axis=1)
        return np.where(suffices.any(axis=1), best, self.required_db.argmin())


class Reporter:
    """Makes the reports for `links`. The CQI table is by default the one that spans their MCSs."""

    def __init__(self, links: Sequence[Link], cqi_table: int | None) -> None:
        orders = [link.conditions.bits_per_symbol for link in links]
        symbols = [
            math.ceil(link.sizes().coded_bits / m) for link, m in zip(links, orders, strict=True)
        ]
        self._efficiency = np.array([link.k for link in links]) / symbols
        schemes = zip(orders, self._efficiency, symbols, strict=True)
        self._required_db = np.array([required_sinr_db(*scheme) for scheme in schemes])
        usual = 4 if max(orders) > 8 else 2 if max(orders) > 6 else 1
        is_low_rate = usual == 1 and self._efficiency.min() < 0.1
        self.table = CqiTable(cqi_table or (3 if is_low_rate else usual), max(symbols))

    def report(self, cqis: Array) -> CqiReport:
        """The report for `cqis`, of shape (runs, reports), with the latest last."""
        history_db = self.table.sinr_db[cqis]
        arrays = cqis[:, -1], history_db, self._required_db, self._efficiency
        return CqiReport(*map(read_only, arrays))  # a rule's `-=` would change later reports


class LinkAdaptation(ABC):
    """Chooses the link for each new block. Threads share it, so what it learns is in a `state`.

    A subclass may set these as class attributes, and the first three can be given as keywords.

    Attributes
    ----------
    cqi_delay_slots
        From the slot that a report is measured in to the first whose MCS it can decide.
    cqi_period_slots
        From one report to the next.
    cqi_table
        1 to 4, as in TS 38.214 5.2.2.1. By default it is the one that spans the links.
    reports_kept
        How many reports `choose` sees, for a rule that averages or predicts.
    settling_blocks
        How many blocks the state needs to forget its start. `simulate` leaves those out.

    >>> from harqflow.blocks import ResourceGrid, TDLChannel
    >>> from harqflow.chains import mcs_links
    >>> class BackOff(LinkAdaptation):
    ...     def choose(self, report, state):
    ...         return report.best_mcs(report.sinr_db - 3)
    >>> links = mcs_links(TDLChannel(ResourceGrid(), "TDLA30"), prbs=25)
    >>> rule = BackOff(cqi_period_slots=5)
    >>> rule.choose(CqiReport.at(links, [-20, 10, 40]), rule.start(3)).tolist()
    [0, 13, 24]
    """

    cqi_delay_slots: int = 5
    cqi_period_slots: int = 1
    cqi_table: int | None = None
    reports_kept: int = 1

    def __init__(
        self,
        *,
        cqi_delay_slots: int | None = None,
        cqi_period_slots: int | None = None,
        cqi_table: int | None = None,
    ) -> None:
        given = cqi_delay_slots, cqi_period_slots, cqi_table
        for (name, check), value in zip(REPORT_CHECKS.items(), given, strict=False):
            if value is not None:
                setattr(self, name, check(f"{type(self).__name__}: {name}", value))

    @property
    def settling_blocks(self) -> int:
        """By default, as many as the usual outer loop needs."""
        return 120

    def start(self, runs: int) -> Array:
        """The state before any feedback: an array with a row for each run. By default, zeros."""
        return np.zeros(runs)

    @abstractmethod
    def choose(self, report: CqiReport, state: Array) -> Array:
        """For each run of `report` and `state`, the index of its new block's link."""

    def update(self, state: Array, acknowledged: Array) -> Array:
        """Some runs' new `state`, once each has heard the answer to a first transmission."""
        return state

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r:.80}" for name, value in vars(self).items())
        return f"{type(self).__name__}({given})"


def _error_rate(label: str, value: Any) -> float:
    rate: float = number(-math.inf, math.inf)(label, value)
    if not 0 < rate < 1:
        raise ValueError(f"{label} must be above 0 and below 1, as 0.1 for 10 %, got {value}")
    return rate


@attrs.frozen(slots=False)  # so that copies and pickles keep what a plain subclass adds
class OuterLoop(LinkAdaptation):
    """Adds an offset to the CQI's SINR, and steers it until `target_bler` of first rounds fail.

    After a first transmission's NACK the offset falls by `step_db`, and after an ACK it rises by
    step_db · target_bler / (1 - target_bler). It starts at 0, and stays within ±30 dB. The other
    parameters are described at LinkAdaptation.

    >>> loop = OuterLoop(target_bler=0.2, step_db=1)
    >>> loop.update(loop.start(2), acknowledged=np.array([True, False])).tolist()
    [0.25, -1.0]
    """

    target_bler: float = parameter(_error_rate, default=0.1)
    step_db: float = parameter(number(0, 10), default=0.5, kw_only=True)
    cqi_delay_slots: int = parameter(REPORT_CHECKS["cqi_delay_slots"], default=5, kw_only=True)
    cqi_period_slots: int = parameter(REPORT_CHECKS["cqi_period_slots"], default=1, kw_only=True)
    cqi_table: int | None = parameter(cqi_table_number, default=None, kw_only=True)

    _class_attributes: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        """Note the numbers in a subclass's body, before attrs takes them out."""
        stated = {name: v for name, v in vars(cls).items() if isinstance(v, int | float)}
        cls._class_attributes = cls._class_attributes | stated

    def __attrs_post_init__(self) -> None:
        for field in attrs.fields(type(self)):
            if self._class_attributes.get(field.name, field.default) != field.default:
                raise TypeError(
                    f"{type(self).__name__}.{field.name} is a class attribute, which OuterLoop's "
                    "own default would hide: give it as a keyword, or as a field of an "
                    "@attrs.frozen subclass"
                )

    def with_target(self, target_bler: float) -> Self:
        """A copy that steers to another target, whatever constructor a subclass has."""
        changed = copy.copy(self)
        object.__setattr__(changed, "target_bler", _error_rate("target_bler", target_bler))
        return changed

    @property
    def settling_blocks(self) -> int:
        """Enough to climb 6 dB while nothing fails, which is about 2.5 of its time constants."""
        if not self.step_db:
            return 0
        # At a high target the way down is the slower one, and the steps up overshoot.
        slowest = self.step_db * min(self.target_bler, 0.25)
        return min(math.ceil(_SETTLING_DB / slowest), _MOST_SETTLING_BLOCKS)

    def choose(self, report: CqiReport, state: Array) -> Array:
        return report.best_mcs(report.sinr_db + state)

    def update(self, state: Array, acknowledged: Array) -> Array:
        rise = self.target_bler / (1 - self.target_bler)
        offset_db = state + self.step_db * np.where(acknowledged, rise, -1)
        limited: Array = np.minimum(np.maximum(offset_db, -_MAX_OFFSET_DB), _MAX_OFFSET_DB)
        return limited
