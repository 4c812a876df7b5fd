"""The text, tables and files of the LDPC study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
from matplotlib.figure import Figure

from ....blocks.utils.display import Columns
from ....blocks.utils.files import FilePath, write_csv
from ....predictors import CNNPredictor, SNRPredictor
from ...results.report.page import Section, tables_as_text, write_report
from ..learning.closed_loop import LOOP_METRICS, Comparison
from ..learning.evaluation import percent
from ..learning.rv_orders import CHOSEN, FIXED, OTHER_ORDERS, OrderStudy
from . import ldpc_figures as figures
from .ldpc_study import CNN, FEATURES, SNR, LDPCStudy, Scores

_CEILING_NOTE = (
    "The ceiling is the best rule on the true SNR alone, chosen with hindsight for the same "
    "frames. Balanced accuracy weighs all classes the same; the other weighs them as drawn."
)


def summary(study: LDPCStudy) -> str:
    """The tables that matter most, as plain text."""
    sections = (_accuracy(study), _snr_error(study), _mobility(study), _loop(study), _orders(study))
    return tables_as_text(sections)


def write(study: LDPCStudy, folder: FilePath) -> Path:
    """Write the report, its figures, the models and the loop's data. Returns the page's path."""
    files = {SNR: "snr.json", CNN: "cnn.safetensors", FEATURES: "features.json"}
    for name in files.keys() & study.predictors.keys():
        study.predictors[name].save(Path(folder, files[name]))
    write_csv(Path(folder, "closed_loop.csv"), _loop_rows(study.loop))
    return write_report(folder, "LDPC HARQ: predicting the redundancy", _sections(study))


def _sections(study: LDPCStudy) -> list[Section]:
    fresh, snr, cnn = study.on_fresh_frames, study.predictors[SNR], study.predictors.get(CNN)
    assert isinstance(snr, SNRPredictor)
    robustness = figures.robustness(study.with_snr_error, study.with_mobility)
    sections = [
        _drawn(_accuracy(study), accuracy=figures.accuracy(fresh)),
        Section(
            "Accuracy on the test split",
            f"The tenth of the {len(study.dataset):,} frames that training left aside.",
            _accuracy_table(study.on_test_split),
        ),
        Section(
            "Decision regions",
            figures={"ldpc_regions": figures.regions(snr, study.dataset)},
            listing=str(snr),
        ),
        _drawn(_classes(fresh), classes=figures.classes(fresh), confusion=figures.confusion(fresh)),
    ]
    if isinstance(cnn, CNNPredictor):
        sections.append(_drawn(Section("Training the CNN"), training=figures.training(cnn)))
    return [
        *sections,
        _drawn(_snr_error(study), robustness=robustness),
        _mobility(study),
        _drawn(_loop(study), closed_loop=figures.closed_loop(study.loop)),
        _loop_per_snr(study.loop),
        _drawn(_orders(study), orders=figures.orders(study.orders)),
    ]


def _drawn(section: Section, **drawings: Figure) -> Section:
    return attrs.evolve(section, figures={f"ldpc_{n}": figure for n, figure in drawings.items()})


def _accuracy(study: LDPCStudy) -> Section:
    text = (
        "3,816 payload bits, rate 308/1024, QPSK, AWGN, 12 sum-product iterations, RVs 0, 2, 3, 1, "
        f"and Eb/N0 from -9 to 9 dB. Trained on {study.effort.training:,} frames a class and "
        f"tested on {study.effort.testing:,} fresh ones. The paper reports "
        f"{100 * figures.PAPER_ACCURACY:g} % for its SNR predictor and its CNN.\n\n{_CEILING_NOTE}"
    )
    return Section("Accuracy", text, _accuracy_table(study.on_fresh_frames))


def _accuracy_table(scores: Scores) -> Columns:
    header = ["predictor", "balanced", "95 %", "ceiling", "as drawn", "95 %", "ceiling"]
    return header, [[n, *e.balanced.cells(), *e.as_drawn.cells()] for n, e in scores.items()]


def _classes(scores: Scores) -> Section:
    header = ["predictor", *(f"class {label}" for label in range(1, 6)), "over", "under"]
    rows = [
        [name, *map(percent, [*found.per_class, found.over_allocation, found.under_allocation])]
        for name, found in scores.items()
    ]
    text = "Accuracy on each class, and the balanced shares put in too high and too low a class."
    return Section("Classes and errors", text, (header, rows))


def _stress_table(corner: str, results: Mapping[float, Scores]) -> Columns:
    rows = [
        [name, *(percent(scores[name].balanced.value) for scores in results.values())]
        for name in next(iter(results.values()))
    ]
    return [corner, *(f"{size:g}" for size in results)], rows


def _snr_error(study: LDPCStudy) -> Section:
    text = (
        "Balanced accuracy when the SNR estimate has a Gaussian error, drawn for each "
        "transmission. The error also scales the LLRs, for predictors and decoder alike."
    )
    return Section("SNR error", text, _stress_table("deviation (dB)", study.with_snr_error))


def _mobility(study: LDPCStudy) -> Section:
    text = (
        "Balanced accuracy under Rayleigh block fading, by its correlation from one round to the "
        "next. The first round's gain is known, except to the blind predictor. Only the retrained "
        "one has seen fading."
    )
    return Section("Mobility", text, _stress_table("correlation", study.with_mobility))


def _loop(study: LDPCStudy) -> Section:
    loop = study.loop
    text = (
        f"Early feedback with each predictor, at the default risk, on {study.effort.loop:,} frames "
        "per SNR. All policies meet the same noise. Receiver time includes the predictor."
    )
    losses = map(loop.losses, loop.contenders)
    return Section("The closed loop", "\n\n".join([text, *losses]), loop.summary())


def _loop_rows(loop: Comparison) -> list[dict[str, Any]]:
    return [
        {"ebn0_db": snr, "policy": name, "frames": each[at].counts.frames} | loop.metrics(each[at])
        for at, snr in enumerate(loop.ebn0_db)
        for name, each in loop.outcomes.items()
    ]


def _loop_per_snr(loop: Comparison) -> Section:
    shown = {metric: entry for metric, entry in LOOP_METRICS.items() if metric != "within_two"}
    rows = [
        [f"{row['ebn0_db']:g}", row["policy"], *(shown[m].form.format(row[m]) for m in shown)]
        for row in _loop_rows(loop)
    ]
    header = ["Eb/N0 (dB)", "policy", *(metric.label for metric in shown.values())]
    return Section("The closed loop at each SNR", table=(header, rows))


def _orders(study: LDPCStudy) -> Section:
    text = (
        "RVs saved per frame by another order than (0, 2, 3, 1), with 95 % intervals, over the "
        "waterfalls in steps of 0.25 dB, and what early feedback gains by choosing per frame."
    )
    columns = [_order_cells(entry) for entry in study.orders]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return Section("RV orders", text, (["", *(repr(entry.code) for entry in study.orders)], rows))


def _order_cells(study: OrderStudy) -> dict[str, str]:
    cells = {}
    for order, overall, per_snr in zip(OTHER_ORDERS, study.overall, study.per_snr, strict=True):
        saving, snr = max(zip(per_snr, study.ebn0_db, strict=True))
        cells[f"{order} overall"] = str(overall)
        cells[f"{order} at best"] = f"{saving} at {snr:g} dB" if saving.rvs > 0 else "no saving"
    fixed, chosen = (study.loop.overall(name)["throughput"] for name in (FIXED, CHOSEN))
    cells["throughput, fixed order"] = f"{fixed:.4f}"
    cells["throughput, chosen order"] = f"{chosen:.4f} ({100 * (chosen / fixed - 1):+.1f} %)"
    return cells
