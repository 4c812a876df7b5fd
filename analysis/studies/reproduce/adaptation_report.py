"""The tables, figure and files of the study under link adaptation."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....blocks.utils.display import Columns
from ....blocks.utils.files import FilePath, write_csv
from ....blocks.utils.text import format_columns
from ...results.figures import add_legend
from ...results.metrics import AXIS_LABELS, METRICS
from ...results.plots import new_figure
from ...results.report.page import Section, write_report
from .adaptation_study import (
    DOPPLER_PROFILE,
    FIXED_SIZES,
    MAIN,
    PAPER,
    PLAN,
    SCHEMES,
    STOP_AND_WAIT,
    AdaptationStudy,
    Setting,
    Tested,
    ergodic_limit,
)

_GAINS_TEXT = (
    "NR LDPC with min-sum on 25 PRBs at 15 kHz, two antennas, a CQI 5 slots old, an outer loop, a "
    "round trip of 8 slots and at most four transmissions. Each scheme is tuned for each setting "
    "and may lose 1 % of its blocks. All are tested on the same fresh channels. Spectral "
    "efficiency counts the elements that are used, pilots included. ± is a 95 % interval."
)
_SCHEMES_TEXT = (
    "The target is the outer loop's, for first transmissions. The delay runs from a block's first "
    "slot to its last feedback. The fixed sizes have their own sizes and RVs for each MCS. The "
    "paper's scheme has the shipped predictor, which was trained on AWGN."
)
_DELAY_TEXT = f"On {MAIN}: other targets, and plans with a limit on their mean transmissions."
_STYLES = {STOP_AND_WAIT: "ks-", PAPER: "C3x:", FIXED_SIZES: "C2^-", PLAN: "C0o-"}
_LIMIT_STYLE: dict[str, Any] = {"color": "0.5", "linestyle": "--", "label": "ergodic limit"}
_HEADINGS = ["target", "bit/symbol", "transmissions", "delay (ms)", "lost"]


def summary(study: AdaptationStudy) -> str:
    """All tables, as plain text."""
    return "\n\n".join(f"{text}\n\n{format_columns(*table)}" for _, text, table in _tables(study))


def write(study: AdaptationStudy, folder: FilePath) -> Path:
    """Write the report, its figure, its numbers and the plans. Returns the page's path."""
    write_csv(Path(folder, "adaptation.csv"), list(_rows(study)))
    for (profile, doppler_hz, esn0_db), schemes in study.best.items():
        for plan in filter(None, (each.plan for each in schemes.values())):
            name = f"plan-{profile}-{doppler_hz:g}Hz-{esn0_db:g}dB-{plan.feedback_bits}-bits.json"
            plan.save(Path(folder, name))
    (title, text, table), *others = _tables(study)
    sections = [Section(title, text, table, {"adaptation": figure_of_study(study)})]
    sections += [Section(*each) for each in others]
    return write_report(folder, "Richer feedback under link adaptation", sections)


def figure_of_study(study: AdaptationStudy) -> Figure:
    """Spectral efficiency against the SNR, the Doppler and the delay."""
    figure, panels = new_figure(columns=3)
    by_snr, by_doppler, by_delay = panels
    snrs, dopplers = study.effort.esn0_db, study.effort.doppler_hz
    settings = study.effort.settings
    for name in SCHEMES:
        tested = [study.best[setting][name] for setting in settings]
        _draw(by_snr, name, snrs, tested[: len(snrs)])
        _draw(by_doppler, name, dopplers, tested[len(snrs) :])
        own = sorted(study.by_delay[name], key=lambda each: each.totals.per_block("latency_ms"))
        _draw(by_delay, name, [each.totals.per_block("latency_ms") for each in own], own)
    by_snr.plot(snrs, [ergodic_limit(snr) for snr in snrs], **_LIMIT_STYLE)
    for panel in by_doppler, by_delay:
        panel.axhline(ergodic_limit(MAIN.esn0_db), **_LIMIT_STYLE)
    by_snr.set(xlabel=AXIS_LABELS["esn0_db"], ylabel=METRICS["spectral_efficiency"].label)
    by_doppler.set(xlabel="Doppler (Hz)", xscale="log")
    by_doppler.set_xticks(dopplers, [f"{hz:g}" for hz in dopplers])
    by_doppler.minorticks_off()
    by_delay.set(xlabel="Mean delay (ms)")
    titles = (
        f"{MAIN.profile}, {MAIN.doppler_hz:g} Hz",
        f"{DOPPLER_PROFILE}, {MAIN.esn0_db:g} dB",
        MAIN,
    )
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(str(title), fontsize="medium")
    add_legend(figure, panels)
    return figure


def _draw(panel: Axes, name: str, places: Sequence[float], tested: Sequence[Tested]) -> None:
    values = [each.totals.spectral_efficiency for each in tested]
    (line,) = panel.plot(places, values, _STYLES[name], label=name, markersize=4, linewidth=1.2)
    low, high = zip(*(each.totals.efficiency_interval for each in tested), strict=True)
    panel.vlines(places, low, high, color=line.get_color(), linewidth=1)


def _tables(study: AdaptationStudy) -> list[tuple[str, str, Columns]]:
    gains = [
        [
            str(setting),
            f"{schemes[PLAN].totals.spectral_efficiency:.3f}",
            *(_gain_text(schemes[PLAN], schemes[name]) for name in SCHEMES[:-1]),
            f"{schemes[PLAN].totals.spectral_efficiency / ergodic_limit(setting.esn0_db):.2f}",
        ]
        for setting, schemes in study.best.items()
    ]
    header = ["setting", "plan's bit/symbol", *(f"over {name}" for name in SCHEMES[:-1])]
    each_best = [
        [str(setting), name, *_cells(tested)]
        for setting, schemes in study.best.items()
        for name, tested in schemes.items()
    ]
    by_delay = [[name, *_cells(each)] for name, own in study.by_delay.items() for each in own]
    tables = [
        ("What four bits gain", _GAINS_TEXT, ([*header, "of the ergodic limit"], gains)),
        ("Each scheme at its best", _SCHEMES_TEXT, (["setting", "scheme", *_HEADINGS], each_best)),
        ("The cost in delay", _DELAY_TEXT, (["scheme", *_HEADINGS], by_delay)),
    ]
    return [each for each in tables if each[2][1]]


def _gain_text(tested: Tested, baseline: Tested) -> str:
    gain, margin = tested.totals.gain_over(baseline.totals)
    return f"{gain:.3f} ± {margin:.3f}"


def _cells(tested: Tested) -> list[str]:
    totals = tested.totals
    return [
        f"{tested.target:.2f}",
        f"{totals.spectral_efficiency:.3f}",
        f"{totals.per_block('transmissions'):.2f}",
        f"{totals.per_block('latency_ms'):.1f}",
        f"{100 * totals.per_block('lost'):.2f} %",
    ]


def _rows(study: AdaptationStudy) -> Iterator[dict[str, Any]]:
    for setting, schemes in study.best.items():
        yield from (_row("best", setting, name, tested) for name, tested in schemes.items())
    for name, own in study.by_delay.items():
        yield from (_row("delay", MAIN, name, tested) for tested in own)


def _row(sweep: str, setting: Setting, scheme: str, tested: Tested) -> dict[str, Any]:
    totals, (low, high) = tested.totals, tested.totals.efficiency_interval
    return {
        **{"sweep": sweep, **setting._asdict(), "scheme": scheme, "target": tested.target},
        "max_mean_transmissions": tested.plan and tested.plan.max_mean_transmissions,
        "blocks": int(totals.blocks.sum()),
        "spectral_efficiency": totals.spectral_efficiency,
        "spectral_efficiency_low": low,
        "spectral_efficiency_high": high,
        "ergodic_limit": ergodic_limit(setting.esn0_db),
        "bler": totals.per_block("lost"),
        "first_round_bler": totals.per_block("first_failures"),
        "mean_transmissions": totals.per_block("transmissions"),
        "latency_ms": totals.per_block("latency_ms"),
    }
