"""The results of a sweep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs

from ...blocks.core.parameters import instance, number, one_of, parameter, sequence, whole
from ...blocks.files import FilePath, read_document, save_figure, write_csv, write_document
from ...blocks.text import format_columns, interval_text, rate_text
from .metrics import AXIS_LABELS, METRICS, Point
from .threshold import Threshold

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS_FORMAT = 1


@attrs.frozen
class Results:
    """The `points` of a sweep along `axis`, "esn0_db" or "ebn0_db", and what produced them.

    `label` names a variant of a scenario, and `search_bler` is the target of a search.
    `warnings` has the text of each LinkWarning that the run got.
    """

    points: tuple[Point, ...]
    axis: str = parameter(one_of(AXIS_LABELS))
    seed: int = parameter(whole(0))
    chain: str = parameter(instance(str))
    policy: str = parameter(instance(str))
    label: str = parameter(instance(str), default="")
    search_bler: float | None = parameter(number(0, 1), default=None)
    warnings: tuple[str, ...] = parameter(
        sequence(instance(str), may_be_empty=True), default=(), kw_only=True, eq=False
    )

    def __str__(self) -> str:
        lines = [self.label, format_columns(*self.table()), self.search_summary()]
        return "\n".join(filter(None, lines))

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The header and rows that `print` shows. A BLER without errors is an upper bound."""
        header = [AXIS_LABELS[self.axis], "frames", "errors", "BLER", "95 % interval"]
        header += ["undetected", "transmissions", "throughput"]
        rows = [self._table_row(point) for point in self.points]
        if any(point.false_acks or point.needless_transmissions for point in self.points):
            header += ["false ACKs", "needless"]
            for row, point in zip(rows, self.points, strict=True):
                row += map(point.text, ("false_acks", "needless_transmissions"))
        return header, rows

    def snr_at(self, bler: float) -> Threshold:
        """The SNR, on the sweep's axis, at which the BLER falls to `bler`."""
        curve = [(getattr(p, self.axis), p.block_errors, p.frames) for p in self.points]
        return Threshold.of(curve, number(1e-30, 1)("snr_at: bler", bler))

    def search_summary(self) -> str:
        """What the search found, in a sentence; empty if there was none."""
        if self.search_bler is None:
            return ""
        return self.snr_at(self.search_bler).summary(AXIS_LABELS[self.axis].split()[0])

    def plot(self, path: FilePath | None = None) -> "Figure":
        """BLER, throughput and transmissions against the SNR, saved to `path` if given."""
        from .figures import overview  # matplotlib is slow to import

        figure = overview({self.label: self})
        if path is not None:
            save_figure(figure, path)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """The contents of the JSON file."""
        return to_document([self])

    def save_json(self, path: FilePath) -> None:
        """Store everything, in a file that `load` reads."""
        write_document(path, self.to_dict())

    def save_csv(self, path: FilePath) -> None:
        """Export a row for each point, with each round's counts in further columns."""
        write_csv(path, to_rows([self]))

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a file from `save_json`, or a campaign's results.json if it has one variant."""
        first, *others = cls.load_all(path)
        if others:
            raise ValueError(f"{path} holds {1 + len(others)} variants: use Results.load_all")
        return first

    @classmethod
    def load_all(cls, path: FilePath) -> list[Self]:
        """Read the results of each variant in a file."""
        with read_document(path, "results", RESULTS_FORMAT) as stored:
            variants = stored.get("variants") or [stored]
            points: dict[str, list[Point]] = {head.get("label", ""): [] for head in variants}
            for point in stored["points"]:
                points[point.get("variant", "")].append(Point.from_dict(point))
            return [
                cls(
                    tuple(points[head.get("label", "")]),
                    *(stored["axis"], stored["seed"], head["chain"], head["policy"]),
                    label=head.get("label", ""),
                    search_bler=head.get("search", {}).get("bler"),
                    warnings=head.get("warnings", ()),
                )
                for head in variants
            ]

    def _table_row(self, point: Point) -> list[str]:
        bounds = point.bler_interval
        before = map(point.text, (self.axis, "frames", "block_errors"))
        after = map(point.text, ("undetected_errors", "mean_transmissions", "throughput"))
        return [*before, rate_text(point.bler, bounds), interval_text(bounds), *after]


def to_document(variants: Sequence[Results]) -> dict[str, Any]:
    """The JSON object for the variants of one campaign, with all their points in one list."""
    heads = [_head(results) for results in variants]
    return {
        "format": RESULTS_FORMAT,
        "type": "results",
        "points": [_named(r) | point.to_dict() for r in variants for point in r.points],
        "axis": variants[0].axis,
        "seed": variants[0].seed,
        **(heads[0] if len(heads) == 1 else {"variants": heads}),
    }


def to_rows(variants: Sequence[Results]) -> list[dict[str, Any]]:
    """The CSV rows for the variants of one campaign."""
    return [_named(r) | _flat_metrics(p) | _warned(r) for r in variants for p in r.points]


def _named(results: Results) -> dict[str, Any]:
    return {"variant": results.label} if results.label else {}


def _warned(results: Results) -> dict[str, Any]:
    return {"warnings": "; ".join(results.warnings)} if results.warnings else {}


def _head(results: Results) -> dict[str, Any]:
    head: dict[str, Any] = {"label": results.label} if results.label else {}
    head |= {"chain": results.chain, "policy": results.policy}
    if results.warnings:
        head["warnings"] = list(results.warnings)
    if results.search_bler is not None:
        head["search"] = attrs.asdict(results.snr_at(results.search_bler))
    return head


def _flat_metrics(point: Point) -> dict[str, Any]:
    row = {name: getattr(point, name) for name in METRICS}
    row["bler_low"], row["bler_high"] = row.pop("bler_interval")
    for index, entry in enumerate(point.rounds, start=1):
        row |= {f"round{index}_{name}": value for name, value in attrs.asdict(entry).items()}
    return row
