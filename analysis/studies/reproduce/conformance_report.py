"""The tables, figures and files of the conformance study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....blocks.utils.files import FilePath, write_csv
from ...results.plots import new_figure
from ...results.report.page import Section, tables_as_text, write_report
from .conformance_cases import PDSCH_PUBLISHED, RTT_MS
from .conformance_study import TARGET, ConformanceResult, ConformanceStudy

_LIMITS = (
    "This is a simulation, and no certification. The model has one gain for each resource element "
    "and antenna, and one layer. It leaves out the FFT and the radio: errors of timing and "
    "frequency, phase noise, the sender's distortion, interference, and correlation between "
    "antennas. 3GPP's requirements leave room for those, which is where much of the margin comes "
    f"from. Feedback is perfect, rounds are {RTT_MS:g} ms apart, and the estimator is given "
    "the Doppler."
)


def summary(study: ConformanceStudy) -> str:
    """Both tables and the limits, as plain text."""
    return f"{tables_as_text(_sections(study))}\n\n{_LIMITS}"


def write(study: ConformanceStudy, folder: FilePath) -> Path:
    """Write the report, its figures and the curves' points. Returns the page's path."""
    rows = [row for result in (*study.pusch, *study.pdsch) for row in _points(result)]
    write_csv(Path(folder, "conformance.csv"), rows)
    pusch, pdsch = _sections(study)
    sections = [
        Section("What this shows", _LIMITS),
        attrs.evolve(pusch, figures={"conformance_pusch": _figure(study.pusch)}),
        attrs.evolve(pdsch, figures={"conformance_pdsch": _figure(study.pdsch)}),
    ]
    return write_report(folder, "3GPP's demodulation requirements", sections)


def _sections(study: ConformanceStudy) -> list[Section]:
    passed = sum(result.passes for result in study.pusch)
    pusch = (
        f"{passed} of {len(study.pusch)} cases pass. SNRs are in dB, for {100 * TARGET:g} % of the "
        "maximum throughput in at most four transmissions, with 95 % intervals. The receiver "
        "estimates from the DM-RS, and decodes with 12 min-sum iterations."
    )
    pdsch = (
        "Two transmit antennas with random precoding, and 25 sum-product iterations. Published are "
        "four companies' results at RAN4 #88bis, as the comnum project quotes them, and comnum's "
        "own with a known channel."
    )
    header = [
        "case",
        "kHz",
        "PRBs",
        "channel",
        "antennas",
        "required",
        "needed",
        "margin",
        "verdict",
    ]
    pdsch_rows = [[*_cells(result), _published(result)] for result in study.pdsch]
    return [
        Section("PUSCH, TS 38.104 8.2.1.2", pusch, (header, [*map(_cells, study.pusch)])),
        Section("PDSCH, TS 38.101-4 test 1-2", pdsch, ([*header, "published"], pdsch_rows)),
    ]


def _channel(result: ConformanceResult) -> str:
    return f"{result.case.fading.delay_profile}-{result.case.fading.doppler_hz:g}"


def _cells(result: ConformanceResult) -> list[str]:
    case, fading = result.case, result.case.fading
    sizes = [
        str(fading.grid.subcarrier_khz),
        str(case.prbs),
        _channel(result),
        str(fading.antennas),
    ]
    snrs = [f"{case.required_db:.1f}", "{:.2f} ± {:.2f}".format(*result.needed_db)]
    return [
        case.name,
        *sizes,
        *snrs,
        f"{result.margin_db:.1f}",
        "pass" if result.passes else "FAIL",
    ]


def _published(result: ConformanceResult) -> str:
    published = PDSCH_PUBLISHED[result.case.fading.antennas]
    if result.case.name == "DM-RS":
        return "{:.2f} to {:.2f}".format(*published.companies_db)
    return f"{published.comnum_db:.2f}"


def _points(result: ConformanceResult) -> list[dict[str, Any]]:
    case = result.case
    head = {"case": case.name, "channel": _channel(result), "antennas": case.fading.antennas}
    head |= {"required_db": case.required_db, "least_frames": result.frames}
    return [
        head | {"esn0_db": snr, "throughput": value, "throughput_spread": spread}
        for snr, (value, spread) in result.curve.items()
    ]


def _figure(results: Sequence[ConformanceResult]) -> Figure:
    """A panel for each channel and number of antennas."""
    groups: dict[str, list[ConformanceResult]] = {}
    for result in results:
        title = f"{_channel(result)}, {result.case.fading.antennas} antennas"
        groups.setdefault(title, []).append(result)
    columns = min(len(groups), 3)
    figure, panels = new_figure(columns, -(-len(groups) // columns))
    for panel, (title, group) in zip(panels, groups.items(), strict=False):
        _draw_curves(panel, group)
        panel.set(title=title, xlabel="SNR (dB)", ylabel="Share of the maximum throughput")
    return figure


def _draw_curves(panel: Axes, results: Sequence[ConformanceResult]) -> None:
    for result in results:
        values, spreads = zip(*result.curve.values(), strict=True)
        bars = panel.errorbar(
            list(result.curve), values, spreads, fmt=".-", linewidth=1, label=result.case.name
        )
        panel.plot(
            result.case.required_db, TARGET, "d", color=bars[0].get_color(), fillstyle="none"
        )
    panel.axhline(TARGET, color="0.35", linestyle=":", linewidth=1)
    panel.plot([], [], "d", color="0.35", fillstyle="none", label="required")
    panel.set_ylim(0.45, 1.02)
    panel.legend(fontsize="x-small", loc="lower right", ncols=2)
