"""The tables, figures and files of the study of feedback plans."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ....blocks.utils.display import Columns
from ....blocks.utils.files import FilePath, write_csv, write_document
from ....blocks.utils.text import format_columns
from ...results.exports import to_rows
from ...results.figures import add_legend, figure_of
from ...results.metrics import AXIS_LABELS, METRICS
from ...results.plots import new_figure
from ...results.point import Point
from ...results.report.page import Section, write_report
from ...results.results import to_document
from ..learning.closed_loop import STOP_AND_WAIT
from .feedback_study import FEEDBACK_BITS, PAPER, TARGET_BLER, FeedbackStudy, PlanLimits

_MAIN_TEXT = (
    "NR LDPC with k = 3816 at rate 308/1024, QPSK, AWGN and 12 sum-product iterations. Each plan "
    f"is designed for a BLER of {TARGET_BLER:g} over the whole range, and tested on fresh frames. "
    "A gain is the throughput over that of stop-and-wait with its four RVs, at the same SNR and "
    "the same fixed MCS. A sender that chose its MCS for each SNR would leave far less gain. The "
    "best fixed sizes are a plan with one bit of feedback. The genie sends each failed frame just "
    "the bits that it needs; its curve comes from the model that the plans are designed on."
)
_CASES_TEXT = (
    "Each link has two transmissions, and one SNR. The usual scheme is stop-and-wait with RVs 0 "
    "and 2, or the polar code's two-shot table, and its BLER is the plan's target. A plan gains "
    "little where few frames fail, or where the next fade has little to do with the last."
)
_THROUGHPUT = METRICS["throughput"].label
_STYLES = {
    STOP_AND_WAIT: "ks-",
    PAPER: "C3x:",
    PlanLimits(2, 1).label: "C2^:",
    PlanLimits(4, 1).label: "C2^-",
    PlanLimits(2, FEEDBACK_BITS).label: "C0o-",
    PlanLimits(4, FEEDBACK_BITS).label: "C1o-",
}


def summary(study: FeedbackStudy) -> str:
    """Both tables, as plain text."""
    tables = (format_columns(*table) for table in (_schemes_table(study), _cases_table(study)))
    return f"{_MAIN_TEXT}\n\n{next(tables)}\n\n{_CASES_TEXT}\n\n{next(tables)}"


def write(study: FeedbackStudy, folder: FilePath) -> Path:
    """Write the report, its figures, the points and the plans. Returns the page's path."""
    results = list(study.results.values())
    write_document(Path(folder, "feedback.json"), to_document(results))
    write_csv(Path(folder, "feedback.csv"), to_rows(results))
    for (transmissions, bits), plan in study.plans.items():
        plan.save(Path(folder, f"plan-{transmissions}-transmissions-{bits}-bits.json"))
    drawn = {name: study.results[name] for name in _STYLES if name in study.results}
    figures = {
        "feedback_throughput": _throughput_figure(study),
        "feedback_latency": _latency_figure(study),
        "feedback_bits": _bits_figure(study),
        "feedback_bler": figure_of(drawn, "bler"),
    }
    limits = PlanLimits(2, FEEDBACK_BITS)
    plan = study.plans[limits]
    sections = [
        Section("The study's LDPC link", _MAIN_TEXT, _schemes_table(study), figures),
        Section("Other links", _CASES_TEXT, _cases_table(study)),
        Section(f"The {limits.label}", figures={"feedback_plan": plan.plot()}, listing=str(plan)),
    ]
    return write_report(folder, "Feedback that says how many more bits a frame needs", sections)


def _schemes_table(study: FeedbackStudy) -> Columns:
    def gains(throughput: np.ndarray) -> list[str]:
        return [f"{pick(study.gains(throughput)):.2f}" for pick in (np.mean, np.min, np.max)]

    rows = [
        [
            name,
            *gains(study.curve(name)),
            f"{study.curve(name, 'mean_transmissions').mean():.2f}",
            f"{study.curve(name, 'decoder_runs_per_frame').mean():.2f}",
            _bler_text(max(results.points, key=lambda point: point.bler)),
        ]
        for name, results in study.results.items()
    ]
    header = ["scheme", "mean gain", "least", "most", "transmissions", "decodes", "highest BLER"]
    return header, [*rows, ["genie", *gains(study.genie), "", "", ""]]


def _cases_table(study: FeedbackStudy) -> Columns:
    rows = [
        [
            case.name,
            f"{case.usual.esn0_db:g}",
            f"{case.gain:.3f}",
            *map(_bler_text, (case.usual, case.planned)),
        ]
        for case in study.cases
    ]
    return ["link", AXIS_LABELS["esn0_db"], "gain", "usual BLER", "plan's BLER"], rows


def _bler_text(point: Point) -> str:
    return point.text("bler") + (f" ({point.text('bler_interval')})" if point.bler else "")


def _throughput_figure(study: FeedbackStudy) -> Figure:
    figure, (absolute, relative) = new_figure(columns=2)
    curves = {name: study.curve(name) for name in _STYLES if name in study.results}
    for name, throughput in (curves | {"genie": study.genie}).items():
        style = _STYLES.get(name, "k--")
        absolute.plot(study.ebn0_db, throughput, style, label=name, markersize=3, linewidth=1.1)
        relative.plot(study.ebn0_db, study.gains(throughput), style, markersize=3, linewidth=1.1)
    absolute.set(xlabel=AXIS_LABELS["ebn0_db"], ylabel=_THROUGHPUT)
    relative.set(xlabel=AXIS_LABELS["ebn0_db"], ylabel="Gain over stop-and-wait")
    add_legend(figure, [absolute, relative])
    return figure


def _latency_figure(study: FeedbackStudy) -> Figure:
    figure, (panel,) = new_figure()
    plans = {bits: sorted(p for p in study.plans if p.bits == bits) for bits in (1, FEEDBACK_BITS)}
    groups = {
        STOP_AND_WAIT: [STOP_AND_WAIT],
        PAPER: [PAPER],
        "best fixed sizes": [limits.label for limits in plans[1]],
        f"{FEEDBACK_BITS}-bit plans": [limits.label for limits in plans[FEEDBACK_BITS]],
    }
    for label, names in groups.items():
        latencies, throughputs = (
            [study.curve(name, metric).mean() for name in names]
            for metric in ("latency", "throughput")
        )
        panel.plot(latencies, throughputs, _STYLES[names[0]], label=label)
    for limits in (limits for group in plans.values() for limits in group):
        place = [study.curve(limits.label, metric).mean() for metric in ("latency", "throughput")]
        text = f"≤ {limits.transmissions}"
        panel.annotate(text, (place[0], place[1]), (4, -9), textcoords="offset points", size=7)
    panel.margins(0.1)
    panel.set(xlabel="Latency (round trips), mean over the SNRs", ylabel=_THROUGHPUT)
    add_legend(figure, [panel])
    return figure


def _bits_figure(study: FeedbackStudy) -> Figure:
    figure, (panel,) = new_figure()
    plans = sorted(limits for limits in study.plans if limits.transmissions == 2)
    gains = [study.gains(study.curve(limits.label)).mean() for limits in plans]
    panel.plot([limits.bits for limits in plans], gains, "C0o-", label="plans, 2 transmissions")
    panel.axhline(study.gains(study.genie).mean(), color="k", linestyle="--", label="genie")
    panel.axhline(1, color="k", label=f"{STOP_AND_WAIT}, 4 transmissions")
    panel.set(xlabel="Bits of feedback", ylabel="Mean gain over stop-and-wait")
    panel.legend(fontsize="small", loc="lower right")
    return figure
