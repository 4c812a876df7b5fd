"""The text, figures and files of the polar study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ....blocks.utils.display import Columns
from ....blocks.utils.files import FilePath, write_csv
from ....blocks.utils.text import format_columns
from ...results.metrics import AXIS_LABELS
from ...results.plots import draw_rate, new_figure
from ...results.report.page import Section, write_report
from . import polar_paper as paper
from .polar_study import BETA, FIXED_LENGTH, PaperPoint, PolarStudy

SIGNIFICANCE = 0.01
"""With 48 points, about one run in three has a point below it by chance alone."""

_SNR = AXIS_LABELS["esn0_db"]
_LENGTHS_NOTE = (
    f"Second transmissions in bits. Ours keep the BLER within {BETA:g} times the floor; the paper "
    f"does not give its factor. The saving is over a fixed {FIXED_LENGTH} bits."
)
_COST_NOTE = (
    "Throughput in payload bits per coded bit, and latency in round trips, all simulated here. "
    "Latency depends only on the first round, so it is the same for the three. "
    "Below -1 dB the fixed length does not reach the floor."
)


def summary(study: PolarStudy) -> str:
    """The lengths, their cost, and the points that differ from the paper's."""
    differing = [entry for entry in _all_points(study) if entry.p_value < SIGNIFICANCE]
    paragraphs = [
        _LENGTHS_NOTE,
        format_columns(*_lengths(study)),
        _COST_NOTE,
        format_columns(*_cost(study)),
    ]
    paragraphs += [_verdict(study), *([format_columns(*_points(differing))] if differing else [])]
    return "\n\n".join(paragraphs)


def write(study: PolarStudy, folder: FilePath) -> Path:
    """Write the report, its figures, the table and the curves' counts. Returns the page's path."""
    study.table.save(Path(folder, "two_shot.json"))
    study.table.save_csv(Path(folder, "two_shot.csv"))
    write_csv(Path(folder, "curves.csv"), [_csv_row(entry) for entry in _all_points(study)])
    setting = (
        "128 payload bits, CRC11, a first transmission of 256 bits, 8 paths, QPSK and AWGN. Lines "
        "and 95 % intervals are simulated here. Open circles are the points published in "
        f"{paper.CITATION}."
    )
    sections = [
        Section("The five curves", setting, figures={"polar_curves": curves_figure(study)}),
        Section(
            "Second transmissions",
            _LENGTHS_NOTE,
            _lengths(study),
            {"polar_lengths": lengths_figure(study)},
            listing=str(study.table),
        ),
        Section("Throughput and latency", _COST_NOTE, _cost(study)),
        Section("Point by point", _verdict(study), _points(_all_points(study))),
    ]
    return write_report(folder, "Polar HARQ: sizing the second transmission", sections)


def curves_figure(study: PolarStudy) -> Figure:
    """The paper's five curves as simulated here, with its points."""
    figure, (panel,) = new_figure()
    figure.set_size_inches(7, 5)
    for curve, label in paper.CURVES.items():
        _, snrs, events, frames, published = zip(*study.comparisons(curve), strict=True)
        style = "--" if curve == paper.FLOOR else "-"
        colour = draw_rate(panel, snrs, events, frames, label=label, marker=".", linestyle=style)
        panel.plot(snrs, [point.rate for point in published], "o", color=colour, fillstyle="none")
    panel.plot([], [], "ko", fillstyle="none", label="Published by Coşkun et al.")
    panel.set(xlabel=_SNR, ylabel="BLER")
    panel.legend(fontsize="small", loc="lower left")
    return figure


def lengths_figure(study: PolarStudy) -> Figure:
    """Second lengths and throughput, for a fixed length, the paper's lengths and ours."""
    figure, (lengths, throughput) = new_figure(columns=2)
    rows, published = study.table.rows, paper.second_lengths()
    snrs = list(published)
    schemes: dict[str, tuple[list[int], list[Any]]] = {
        f"Fixed {FIXED_LENGTH}": ([FIXED_LENGTH] * len(snrs), [study.fixed[s] for s in snrs]),
        "The paper's": (list(published.values()), list(study.paper_lengths.values())),
        f"Ours, β = {BETA:g}": ([row.length for row in rows], list(rows)),
    }
    for label, (sizes, results) in schemes.items():
        lengths.plot(snrs, sizes, "o-", markersize=3.5, label=label)
        throughput.plot(snrs, [result.throughput for result in results], "o-", markersize=3.5)
    lengths.set(xlabel=_SNR, ylabel="Second transmission (bits)", ylim=(0, None))
    throughput.set(xlabel=_SNR, ylabel="Throughput (payload bits per coded bit)")
    lengths.legend(fontsize="small")
    return figure


def _all_points(study: PolarStudy) -> list[PaperPoint]:
    return [entry for curve in paper.CURVES for entry in study.comparisons(curve)]


def _verdict(study: PolarStudy) -> str:
    points = _all_points(study)
    agreeing = sum(entry.p_value >= SIGNIFICANCE for entry in points)
    return (
        f"{agreeing} of the paper's {len(points)} points agree with ours within statistical error "
        f"(p >= {SIGNIFICANCE:g}, with the paper's frame counts inferred from its digits)."
    )


def _saving(length: float) -> str:
    return f"{100 * (1 - length / FIXED_LENGTH):.0f} %"


def _lengths(study: PolarStudy) -> Columns:
    published, rows = paper.second_lengths(), []
    for row in study.table.rows:
        theirs, point = published[row.esn0_db], study.paper_lengths[row.esn0_db]
        floor = point.rounds[0].undetected
        rows.append(
            [
                f"{row.esn0_db:g}",
                *(
                    str(theirs),
                    _saving(theirs),
                    f"{point.block_errors / floor:.2f}" if floor else "",
                ),
                *(str(row.length), _saving(row.length), f"{row.bler / row.floor:.2f}"),
            ]
        )
    totals = sum(published.values()), sum(row.length for row in study.table.rows)
    rows.append(["sum", str(totals[0]), "", "", str(totals[1]), "", ""])
    return [_SNR, "paper", "saving", "BLER / floor", "ours", "saving", "BLER / floor"], rows


def _cost(study: PolarStudy) -> Columns:
    rows = []
    for row in study.table.rows:
        fixed, theirs = study.fixed[row.esn0_db], study.paper_lengths[row.esn0_db]
        throughputs = (f"{result.throughput:.4f}" for result in (fixed, theirs, row))
        rows.append([f"{row.esn0_db:g}", *throughputs, f"{row.mean_transmissions:.3f}"])
    return [_SNR, f"throughput: fixed {FIXED_LENGTH}", "paper", "ours", "latency"], rows


def _points(entries: Sequence[PaperPoint]) -> Columns:
    rows = [
        [
            paper.CURVES[entry.curve],
            f"{entry.esn0_db:g}",
            f"{entry.published.rate:.4g}",
            f"{entry.rate:.4g}",
            f"{entry.rate / entry.published.rate:.3f}",
            f"{entry.p_value:.2g}",
        ]
        for entry in entries
    ]
    return ["curve", _SNR, "paper", "ours", "ratio", "p"], rows


def _csv_row(entry: PaperPoint) -> dict[str, object]:
    counts = {"errors": entry.events, "frames": entry.frames, "rate": entry.rate}
    comparison = {"paper_rate": entry.published.rate, "p_value": entry.p_value}
    return {"curve": entry.curve, "esn0_db": entry.esn0_db, **counts, **comparison}
