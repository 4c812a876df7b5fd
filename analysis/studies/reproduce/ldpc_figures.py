"""The figures of the LDPC study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ....blocks.core.tags import receiver_esn0_db
from ....predictors import CNNPredictor, Dataset, SNRPredictor
from ...results.metrics import AXIS_LABELS
from ...results.plots import new_figure
from ..learning.closed_loop import GENIE, LOOP_METRICS, STOP_AND_WAIT, Comparison
from ..learning.evaluation import Accuracy
from ..learning.rv_orders import OTHER_ORDERS, OrderStudy
from .ldpc_study import CHECKS, CNN, FEATURES, MEAN_SNR, PRETRAINED, RETRAINED, SNR, Scores

PAPER_ACCURACY = 0.96
PAPER_VALIDATION_ACCURACY = 0.9445
_NAMES = (SNR, CNN, FEATURES, PRETRAINED, CHECKS, RETRAINED, MEAN_SNR)
_COLOURS = {name: f"C{index}" for index, name in enumerate(_NAMES)}
_COLOURS |= {STOP_AND_WAIT: "black", GENIE: "grey"}
_EBN0 = AXIS_LABELS["ebn0_db"]


def regions(predictor: SNRPredictor, dataset: Dataset) -> Figure:
    """The decision regions under the class probabilities, and under the true classes."""
    figure, (probabilities, truth) = new_figure(columns=2)
    predictor.draw(probabilities)
    predictor.shade_regions(truth)
    points = np.column_stack([receiver_esn0_db(dataset.noise_var).round(6), dataset.rvs_needed])
    places, counts = np.unique(points, axis=0, return_counts=True)
    colours = [f"C{int(label) - 1}" for label in places[:, 1]]
    truth.scatter(places[:, 0], places[:, 1], s=4 + 120 * counts / counts.max(), c=colours)
    truth.set(xlabel=AXIS_LABELS["esn0_db"], ylabel="True class (area: frames)")
    truth.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def accuracy(scores: Scores) -> Figure:
    """Both accuracies with their intervals, the ceiling and the paper's figure."""
    figure, panels = new_figure(columns=2)
    for panel, kind in zip(panels, ("balanced", "as_drawn"), strict=True):
        found = [getattr(evaluation, kind) for evaluation in scores.values()]
        _draw_accuracies(panel, list(scores), found, fmt="o", color="black")
        if found[0].ceiling is not None:
            panel.axhline(100 * found[0].ceiling, color="C0", label="SNR ceiling")
        panel.axhline(100 * PAPER_ACCURACY, color="C3", linestyle="--", label="paper")
        panel.set(ylabel=f"Accuracy, {kind.replace('_', ' ')} (%)")
        panel.tick_params(axis="x", labelrotation=20, labelsize="small")
    panels[0].legend(loc="center left", fontsize="small")
    return figure


def classes(scores: Scores) -> Figure:
    """The accuracy on each class, and the two kinds of error."""
    figure, (per_class, errors) = new_figure(columns=2)
    width = 0.8 / len(scores)
    for index, (name, found) in enumerate(scores.items()):
        offset = (index + 0.5) * width - 0.4
        style: dict[str, Any] = {"width": width, "color": _COLOURS[name]}
        per_class.bar(np.arange(len(found.per_class)) + 1 + offset, 100 * found.per_class, **style)
        shares = 100 * np.array([found.over_allocation, found.under_allocation])
        errors.bar(np.arange(2) + offset, shares, label=name, **style)
    per_class.set(xlabel="True class", ylabel="Accuracy (%)")
    errors.set_xticks([0, 1], ["over-allocation", "under-allocation"])
    errors.set(ylabel="Share of balanced frames (%)")
    errors.margins(y=0.4)
    errors.legend(loc="upper center", ncols=2, fontsize="small")
    return figure


def confusion(scores: Scores) -> Figure:
    """A confusion matrix for each predictor, in per cent of each true class."""
    figure, panels = new_figure(columns=3, rows=2)
    for panel, (name, found) in zip(panels, scores.items(), strict=False):
        shares = found.confusion_shares
        edge = len(shares) + 0.5
        panel.imshow(shares, cmap="Blues", vmin=0, vmax=1, extent=(0.5, edge, edge, 0.5))
        for row, column in np.argwhere(found.confusion):
            colour = "white" if shares[row, column] > 0.5 else "black"
            text = f"{100 * shares[row, column]:.1f}"
            panel.text(column + 1, row + 1, text, ha="center", va="center", color=colour)
        panel.set(title=name, xlabel="Predicted class", ylabel="True class")
        panel.grid(False)
    for panel in panels[len(scores) :]:
        panel.remove()
    return figure


def training(predictor: CNNPredictor) -> Figure:
    """The CNN's accuracy, loss and learning rate by epoch."""
    figure, (right, loss, rate) = new_figure(columns=3)
    rates, *columns = np.transpose(predictor.history)
    epochs = np.arange(len(rates)) + 1
    for name, losses, accuracies in (("training", *columns[:2]), ("validation", *columns[2:])):
        right.plot(epochs, 100 * accuracies, ".-", label=name)
        loss.plot(epochs, losses, ".-")
    paper = 100 * PAPER_VALIDATION_ACCURACY
    right.axhline(paper, color="C3", linestyle="--", label="paper's best validation")
    rate.semilogy(epochs, rates, ".-")
    for panel, label in ((right, "Accuracy (%)"), (loss, "Cross-entropy"), (rate, "Learning rate")):
        panel.axvline(predictor.best_epoch, color="grey", linestyle=":", label="epoch kept")
        panel.set(xlabel="Epoch", ylabel=label)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.legend(fontsize="small")
    return figure


def robustness(with_error: Mapping[float, Scores], with_mobility: Mapping[float, Scores]) -> Figure:
    """Balanced accuracy against the SNR estimate's error, and against the channel's change."""
    figure, panels = new_figure(columns=2)
    labels = ("Deviation of the SNR estimate (dB)", "Correlation of the fading between rounds")
    places: list[list[Any]] = [list(with_error), [f"{rho:g}" for rho in with_mobility]]
    for panel, results, x, label in zip(
        panels, (with_error, with_mobility), places, labels, strict=True
    ):
        for name in next(iter(results.values())):
            found = [scores[name].balanced for scores in results.values()]
            _draw_accuracies(panel, x, found, fmt=".-", color=_COLOURS[name], label=name)
        panel.set(xlabel=label, ylabel="Accuracy, balanced (%)", ylim=(0, 100))
        panel.legend(loc="lower left", ncols=2, fontsize="x-small")
    return figure


def closed_loop(loop: Comparison) -> Figure:
    """Each metric against the SNR, with throughput also relative to stop-and-wait."""
    figure, panels = new_figure(columns=3, rows=2)
    shown = [metric for metric in LOOP_METRICS if metric != "within_two"]
    plain = loop.curve(STOP_AND_WAIT, "throughput")
    for name in loop.outcomes:
        style: dict[str, Any] = {"color": _COLOURS[name], "label": name, "marker": "."}
        style["linestyle"] = "--" if name == GENIE else "-"
        for panel, metric in zip(panels, shown, strict=False):
            panel.plot(loop.ebn0_db, loop.curve(name, metric), **style)
        change = loop.curve(name, "throughput") / np.where(plain > 0, plain, np.nan) - 1
        panels[-1].plot(loop.ebn0_db, 100 * change, **style)
    labels = [*(LOOP_METRICS[metric][0] for metric in shown), "Throughput over stop-and-wait (%)"]
    for panel, label in zip(panels, labels, strict=True):
        panel.set(xlabel=_EBN0, ylabel=label)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panels[0].legend(fontsize="small")
    return figure


def orders(studies: Sequence[OrderStudy]) -> Figure:
    """The RVs that each other order saves, for each code."""
    figure, panels = new_figure(columns=len(studies))
    for panel, study in zip(panels, studies, strict=True):
        for order, savings in zip(OTHER_ORDERS, study.per_snr, strict=True):
            saved, margins = np.transpose(savings)
            panel.errorbar(study.ebn0_db, saved, margins, fmt=".-", label=str(order))
        title = f"Rate {study.code.rate:.2f}, {study.code.bits_per_symbol} bits a symbol"
        panel.set(title=title, xlabel=_EBN0, ylabel="RVs saved over (0, 2, 3, 1)")
    panels[0].legend(fontsize="small")
    return figure


def _draw_accuracies(
    panel: Axes, x: Sequence[Any], found: Sequence[Accuracy], **style: Any
) -> None:
    value, low, high = 100 * np.transpose([entry[:3] for entry in found])
    panel.errorbar(x, value, np.maximum([value - low, high - value], 0), capsize=2, **style)
