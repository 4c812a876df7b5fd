"""The curves of an MCS table, as text and as files."""

import itertools

import attrs

from ....blocks.core.parameters import whole
from ....blocks.utils.files import FilePath, write_csv, write_document
from ....blocks.utils.text import format_columns
from ...engine.runtime import harqflow_version
from .curve import McsCurve
from .sionna import DEFAULT_GRID_DB, sionna_document, sionna_grids

SUMMARY_BLER = 0.1


@attrs.frozen(repr=False)
class BlerCurves:
    """What `bler_curves` gives: its `curves`, in order of MCS, size and transmissions.

    The other fields are its arguments. `decoder` is that of the first curve, as text.
    """

    curves: tuple[McsCurve, ...]
    mcs_table: int
    rv_order: tuple[int, ...]
    decoder: str
    min_bler: float
    step_db: float
    seed: int

    def __repr__(self) -> str:
        return f"BlerCurves(<{len(self.curves)} curves of MCS table {self.mcs_table}>)"

    def __str__(self) -> str:
        header = ["MCS", "k", *(f"round {index + 1}" for index in range(len(self.rv_order)))]
        groups = itertools.groupby(self.curves, key=lambda curve: (curve.mcs, curve.code.k))
        rows = [[*map(str, names), *map(_threshold_text, curves)] for names, curves in groups]
        title = f"Es/N0 (dB) for a BLER of {SUMMARY_BLER:g}, MCS table {self.mcs_table}"
        return f"{title}\n{format_columns(header, rows)}"

    def curve(self, mcs: int, k: int, transmissions: int = 1) -> McsCurve:
        """The curve of the MCS index `mcs` and `k` payload bits, after so many `transmissions`."""
        for curve in self.curves:
            if (curve.mcs, curve.code.k, curve.transmissions) == (mcs, k, transmissions):
                return curve
        raise ValueError(
            f"There is no curve with mcs = {mcs!r}, k = {k!r} and transmissions = {transmissions!r}"
        )

    def save_csv(self, path: FilePath) -> None:
        """Export a row for each simulated point to the file `path`."""
        table = {"mcs_table": self.mcs_table}
        rows = [table | row | self._notes(curve) for curve in self.curves for row in curve.rows()]
        write_csv(path, rows)

    def save_sionna(self, path: FilePath, transmissions: int = 1) -> None:
        """Export the BLER after `transmissions` to the file `path`, for Sionna's PHYAbstraction.

        Load it with the keywords of `sionna_grids`: Sionna's default grid cuts off at -5 dB.
        """
        count = whole(1, len(self.rv_order))("save_sionna: transmissions", transmissions)
        curves = [curve for curve in self.curves if curve.transmissions == count]
        sentences = [
            f"BLER of a code block on AWGN after RVs {list(self.rv_order[:count])}, from harqflow "
            f"{harqflow_version()} with {self.decoder} and seed {self.seed}. Values after a "
            f"curve's first one below {self.min_bler:g} are extrapolated.",
            self.sionna_advice(),
            *(f"Warning for {c.results.label}: {t}." for c in curves for t in c.results.warnings),
        ]
        comment = " ".join(sentences)
        document = sionna_document(curves, self.mcs_table, self.step_db, self.min_bler, comment)
        write_document(path, document)

    def sionna_grids(self) -> dict[str, tuple[float, float, float]]:
        """Keywords for Sionna's PHYAbstraction, so that its grids cover all the curves."""
        return sionna_grids(self.curves, self.step_db)

    def sionna_advice(self) -> str:
        """How to load the files of `save_sionna`, in two sentences."""
        keywords = ", ".join(f"{name}={grid}" for name, grid in self.sionna_grids().items())
        low, high = DEFAULT_GRID_DB
        return (
            f"Sionna's default grid cuts off at {low} dB and {high} dB, and beyond them silently "
            f"gives the BLER at the edge. Give PHYAbstraction {keywords}."
        )

    def _notes(self, curve: McsCurve) -> dict[str, str]:
        rvs = " ".join(map(str, self.rv_order[: curve.transmissions]))
        return {"rvs": rvs, "decoder": self.decoder, "warnings": "; ".join(curve.results.warnings)}


def _threshold_text(curve: McsCurve) -> str:
    snr_db = curve.results.snr_at(SUMMARY_BLER).snr_db
    return "-" if snr_db is None else f"{snr_db:.2f}"
