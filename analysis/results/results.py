"""The results of a sweep."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs

from ...blocks.core.parameters import instance, number, one_of, parameter, sequence, whole
from ...blocks.utils.display import Displayed, DisplayParts
from ...blocks.utils.files import FilePath, read_document, save_figure, write_csv, write_document
from ...blocks.utils.stored import from_stored, only_fields, to_stored
from .bound_curves import BoundCurves
from .curve import has_slots
from .exports import to_dataframe, to_rows, write_mat
from .metrics import AXIS_LABELS
from .point import Point
from .tables import main_table
from .threshold import Threshold

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RESULTS_FORMAT = 2
"""A file has format 1 unless it holds a SlotController's points, which that would misread."""


def compared_values(label: str, value: Any) -> dict[str, Any]:
    """Check the values that set a variant apart, by their keys in the scenario file."""
    plain = instance(str, int, float, type(None))
    return {
        key: plain(f"{label}: {key}", each) for key, each in instance(dict)(label, value).items()
    }


@attrs.frozen(repr=False)
class Results(Displayed):
    """The `points` of a sweep along `axis`, "esn0_db" or "ebn0_db", and what produced them.

    `chain` and `policy` describe the link and the policy as text. `label` names a variant of a
    scenario, and `search_bler` is the target of a search. `warnings` has the text of each
    LinkWarning that the run got. `compared` has the values that set a variant apart, such as
    {"code.mcs": 4}, and `bounds` are the finite-length bounds that its scenario asks for.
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
    compared: dict[str, Any] = parameter(compared_values, factory=dict, kw_only=True, hash=False)
    bounds: BoundCurves | None = parameter(instance(BoundCurves), default=None, kw_only=True)

    def __repr__(self) -> str:
        name = f" {self.label!r}" if self.label else ""
        return f"<Results{name}: {len(self.points)} points along {self.axis}, seed {self.seed}>"

    def display_parts(self) -> DisplayParts:
        """The label, the table and what any search found."""
        items: DisplayParts = [self.label, self.table(), self.search_summary()]
        return list(filter(None, items))

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The header and rows that `print` shows. A BLER without errors is an upper bound."""
        return main_table(self)

    def snr_at(self, bler: float) -> Threshold:
        """The SNR, on the sweep's axis, at which the BLER falls to `bler`. See `Threshold`."""
        curve = [(getattr(p, self.axis), p.block_errors, p.frames) for p in self.points]
        intervals = {getattr(p, self.axis): p.bler_interval for p in self.points}
        target = number(1e-30, 1)("snr_at: bler", bler)
        return Threshold.of(curve, target, interval_at=intervals.__getitem__)

    def search_summary(self) -> str:
        """What the search found, in a sentence; empty if there was none."""
        if self.search_bler is None:
            return ""
        return self.snr_at(self.search_bler).summary(AXIS_LABELS[self.axis].split()[0])

    def plot(
        self,
        path: FilePath | None = None,
        *,
        ax: "Axes | None" = None,
        metric: str | Sequence[str] | None = None,
        label: str | None = None,
    ) -> "Figure":
        """Draw the results, and return the figure.

        Parameters
        ----------
        path
            A file to save the figure in, in the format of its suffix.
        ax
            Matplotlib axes to draw onto, beside what they already hold.
        metric
            What to draw: a metric of a point such as "ber", one of your own, "bler_by_round",
            "delivery_time", "iteration_histogram" or "mcs_shares". A list gives a panel for each.
            The default is BLER, throughput and transmissions; for a SlotController, BLER, Mbit/s,
            spectral efficiency and latency; or the BLER alone on `ax`.
        label
            The name in the legend; by default the variant's label.

        >>> from harqflow.analysis import simulate
        >>> from harqflow.blocks import LDPCCode
        >>> from harqflow.chains import HarqController, standard_link
        >>> harq = HarqController(standard_link(LDPCCode(k=200, rate=1 / 2)))
        >>> results = simulate(harq, ebn0_db=[-2, 0], max_frames=50)
        >>> results.plot(metric="bler_by_round").axes[0].get_ylabel()
        'BLER'
        """
        name = self.label if label is None else label
        return self.plot_all({name: self}, path, ax=ax, metric=metric)

    @staticmethod
    def plot_all(
        several: "Iterable[Results] | Mapping[str, Results]",
        path: FilePath | None = None,
        *,
        ax: "Axes | None" = None,
        metric: str | Sequence[str] | None = None,
    ) -> "Figure":
        """Draw `several` results together: a list, or a dictionary by their names in the legend.

        The other parameters are those of `plot`.

        >>> from harqflow.analysis import simulate
        >>> from harqflow.blocks import LDPCCode
        >>> from harqflow.chains import HarqController, standard_link
        >>> links = {f"k = {k}": standard_link(LDPCCode(k=k, rate=1 / 2)) for k in (100, 200)}
        >>> sweep = {"ebn0_db": [-6, -4], "max_frames": 50}
        >>> by_size = {k: simulate(HarqController(link), **sweep) for k, link in links.items()}
        >>> len(Results.plot_all(by_size, metric=["bler", "ber"]).axes)
        2
        """
        from .figures import draw_onto, figure_of, overview  # matplotlib is slow to import

        curves = _by_label(several)
        if metric is None:
            metric = overview(curves) if ax is None else "bler"
        metrics = sequence(instance(str))("metric", [metric] if isinstance(metric, str) else metric)
        if ax is not None and len(metrics) > 1:
            raise ValueError(f"ax is one panel, so it takes one metric, got {len(metrics)}")
        figure = figure_of(curves, *metrics) if ax is None else draw_onto(ax, curves, *metrics)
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

    def to_dataframe(self) -> Any:
        """The rows of the CSV file as a pandas DataFrame, with NaN for what is unknown."""
        return to_dataframe(to_rows([self]))

    def save_mat(self, path: FilePath) -> None:
        """Export to a MATLAB file at exactly `path`, with a variable for each CSV column."""
        seed = float(self.seed) if self.seed <= 2**53 else str(self.seed)  # never a rounded one
        about = {"sweep_axis": self.axis, "seed": seed, "chain": self.chain, "policy": self.policy}
        write_mat(path, about, to_rows([self]))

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
            headers = stored.get("variants") or [stored]
            shared = {"axis": stored["axis"], "seed": stored["seed"], "points": []}
            variants = [from_stored(_header_fields(header) | shared, cls) for header in headers]
            by_label = _points_by_label(stored["points"], [each.label for each in variants])
            return [attrs.evolve(each, points=tuple(by_label[each.label])) for each in variants]


def to_document(variants: Sequence[Results]) -> dict[str, Any]:
    """The JSON object for the variants of one campaign, with all their points in one list."""
    headers = [_variant_header(results) for results in variants]
    return {
        "format": RESULTS_FORMAT if any(map(has_slots, variants)) else 1,
        "type": "results",
        "points": [_variant_key(r) | point.to_dict() for r in variants for point in r.points],
        "axis": variants[0].axis,
        "seed": variants[0].seed,
        **(headers[0] if len(headers) == 1 else {"variants": headers}),
    }


def refuse_repeated_labels(labels: Sequence[str]) -> None:
    """Raise an error if two of a file's variants share a label, by which their points are found."""
    for label, count in Counter(labels).items():
        if count > 1:
            raise ValueError(f"{count} variants have the label {label!r}")


def _points_by_label(entries: Any, labels: Sequence[str]) -> dict[str, list[Point]]:
    """The points of each of `labels`, from the file's one list of `entries`."""
    refuse_repeated_labels(labels)
    by_label: dict[str, list[Point]] = {label: [] for label in labels}
    for index, point in enumerate(from_stored(entries, list[Point], "points")):
        if (label := entries[index].get("variant", "")) not in labels:
            raise ValueError(
                f"points[{index}] is of the variant {label!r:.200}, but no variant has that label. "
                'To rename one, change its "label" and also the "variant" of each of its points'
            )
        by_label[label].append(point)
    return by_label


def _by_label(several: Iterable[Results] | Mapping[str, Results]) -> dict[str, Results]:
    """Results by distinct names. In a list, those with alike labels are told apart by number."""
    check = sequence(instance(Results))
    if isinstance(several, Mapping):
        return dict(zip(map(str, several), check("plot_all", [*several.values()]), strict=True))
    listed = check("plot_all", list(several) if isinstance(several, Iterable) else several)
    labels = [results.label for results in listed]
    if len(listed) > 1 and (len(set(labels)) < len(labels) or not all(labels)):
        labels = [f"{n}: {text}" if text else f"results {n}" for n, text in enumerate(labels, 1)]
    return dict(zip(labels, listed, strict=True))


def _variant_key(results: Results) -> dict[str, Any]:
    return {"variant": results.label} if results.label else {}


def _variant_header(results: Results) -> dict[str, Any]:
    """A variant's own keys in the file, which leaves out the empty ones."""
    search = None if results.search_bler is None else results.snr_at(results.search_bler)
    header = {"label": results.label, "chain": results.chain, "policy": results.policy}
    rest = {"warnings": list(results.warnings), "search": search, "compared": results.compared}
    stored = to_stored(header | rest | {"bounds": results.bounds})
    return {key: value for key, value in stored.items() if value or key in ("chain", "policy")}


def _header_fields(header: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `_variant_header`. Of a search, all but its target follows from the points."""
    search_bler = header["search"]["bler"] if "search" in header else None
    return {"label": "", **only_fields(header, Results), "search_bler": search_bler}
