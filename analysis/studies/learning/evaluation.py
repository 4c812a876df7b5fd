"""How often a predictor is right, beside the best that any rule on the SNR could do."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ....blocks import Block
from ....blocks.core.parameters import instance
from ....blocks.core.ports import Array
from ....blocks.core.tags import only, receiver_esn0_db
from ....blocks.core.walk import find
from ....blocks.harq.prediction import PREDICTION_TAGS, class_probabilities
from ....blocks.utils.display import Displayed, DisplayParts
from ....predictors import Dataset
from ....predictors.conditions import PLAIN_AWGN
from ....predictors.predictor import Predictor
from ...results.statistics import binomial_interval

EVALUATION_FORMAT = 1
_LEAST_FRAMES_PER_SNR = 10
_SAME_SNR_DB = 0.01


class Accuracy(NamedTuple):
    """A share `value` of right answers, with its 95 % interval from `low` to `high`.

    `ceiling` is the best share that any rule on the true SNR reaches on the same frames, if known.
    """

    value: float
    low: float
    high: float
    ceiling: float | None

    def cells(self) -> list[str]:
        """The value, the interval and the ceiling, for a table."""
        ceiling = "-" if self.ceiling is None else percent(self.ceiling)
        return [percent(self.value), f"{100 * self.low:.1f} .. {100 * self.high:.1f}", ceiling]


def percent(share: float) -> str:
    """A share as it stands in tables."""
    return "-" if np.isnan(share) else f"{100 * share:.1f} %"


@attrs.frozen(eq=False)
class Evaluation(Displayed):
    """A predictor's accuracy on some frames.

    A frame's class is the number of RVs that it needed. `balanced` is the accuracy of the tag
    `rvs_needed` when all classes weigh the same, and `confusion[i, j]` counts the frames of class
    i + 1 for which that tag was j + 1. `as_drawn` is the accuracy of the most probable class, with
    each class weighted by how often the simulation drew it.
    """

    balanced: Accuracy
    as_drawn: Accuracy
    confusion: Array

    @property
    def confusion_shares(self) -> Array:
        """`confusion` with rows that sum to 1, or NaN for a class without frames."""
        totals = self.confusion.sum(axis=1, keepdims=True)
        shares: Array = self.confusion / np.where(totals, totals, np.nan)
        return shares

    @property
    def per_class(self) -> Array:
        """The accuracy on each class."""
        return np.diagonal(self.confusion_shares)

    @property
    def over_allocation(self) -> float:
        """The share of balanced frames that were put in too high a class."""
        return self._mean_share(np.triu(self.confusion_shares, 1))

    @property
    def under_allocation(self) -> float:
        """The share of balanced frames that were put in too low a class."""
        return self._mean_share(np.tril(self.confusion_shares, -1))

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON values."""
        return {
            "format": EVALUATION_FORMAT,
            "type": "evaluation",
            "balanced": self.balanced._asdict(),
            "as_drawn": self.as_drawn._asdict(),
            "over_allocation": self.over_allocation,
            "under_allocation": self.under_allocation,
            "confusion": self.confusion.tolist(),
        }

    def display_parts(self) -> DisplayParts:
        """The accuracies, and the confusion matrix."""
        rows = [["balanced", *self.balanced.cells()], ["as drawn", *self.as_drawn.cells()]]
        summary = ["frames", "accuracy", "95 % interval", "SNR ceiling"], rows
        header = ["class", *(f"said {c + 1}" for c in range(len(self.confusion))), "right"]
        rows = [
            [str(index + 1), *map(str, row), percent(self.per_class[index])]
            for index, row in enumerate(self.confusion)
        ]
        over, under = percent(self.over_allocation), percent(self.under_allocation)
        errors = f"over-allocation {over}, under-allocation {under}"
        return [summary, "", (header, rows), "", errors]

    def _mean_share(self, shares: Array) -> float:
        return float(shares[self.confusion.any(axis=1)].sum(axis=1).mean())


def evaluate(predictor: Block, dataset: Dataset, split: str = "test") -> Evaluation:
    """Compare `predictor` with the labels of "train", "validation", "test" or "all".

    `predictor` is any block that EarlyFeedback takes.

    The ceiling is the accuracy of the best rule from the true Eb/N0 to a class, chosen with
    hindsight for these very frames. It is None unless the SNRs lie on a grid and the channel is
    plain AWGN: on any other, the nominal Eb/N0 is not the SNR that a frame had.

    >>> from harqflow.predictors import SNRPredictor
    >>> ebn0_db, labels = np.repeat([0, 3], 100), np.repeat([2, 1], 100)
    >>> noise_var = 10 ** (-ebn0_db / 10)
    >>> data = Dataset(np.ones((200, 4)), labels, ebn0_db=ebn0_db, noise_var=noise_var)
    >>> evaluate(SNRPredictor.fit(data), data).balanced.cells()
    ['100.0 %', '83.2 .. 100.0', '100.0 %']
    """
    rows = instance(Dataset)("evaluate: dataset", dataset).rows(split)
    if not len(rows):
        raise ValueError(f"evaluate: the data set's {split} split is empty; use split 'all'")
    predicted, likeliest = _predicted_classes(predictor, dataset, rows)
    truth, classes = dataset.rvs_needed[rows] - 1, dataset.scope.classes
    snrs = _true_snrs(dataset, rows)
    return Evaluation(
        _accuracy(predicted, truth, 1 / np.bincount(truth)[truth], snrs),
        _accuracy(likeliest, truth, dataset.weights(rows), snrs),
        _contingency_table((truth, predicted), (classes, classes), 1).astype(np.int64),
    )


def _predicted_classes(predictor: Block, dataset: Dataset, rows: Array) -> Array:
    """Two rows of 0-based classes: by the tag `rvs_needed`, and by `class_probabilities`.

    Where the predictor sets only one of the two, that one stands for both.
    """
    _check_match(predictor, dataset)
    first_round: dict[str, Any] = {"rv": dataset.rv_order[0], "round": 0, "part": 0, "gain": 1.0}
    first_round["rng"], found = np.random.default_rng(dataset.seed), []
    for batch in dataset.batches(rows):
        llrs, noise_var = dataset.take(batch), dataset.noise_var
        known = first_round | {
            "soft_buffer": llrs,
            "noise_var": None if noise_var is None else noise_var[batch],
        }
        tags = predictor.process(llrs, **only(known, predictor.reads)).tags
        views = (only(tags, ["rvs_needed"]) or tags, tags)
        sizes = len(batch), dataset.scope.classes
        found.append([class_probabilities(view, *sizes, "evaluate").argmax(1) for view in views])
    return np.concatenate(found, axis=1)


def _check_match(predictor: Block, dataset: Dataset) -> None:
    if set(PREDICTION_TAGS).isdisjoint(instance(Block)("evaluate: predictor", predictor).writes):
        raise TypeError(
            "evaluate needs a block that sets 'rvs_needed' or 'class_probabilities', got "
            f"{predictor.name}"
        )
    for model in find(predictor, Predictor):
        model.check_rv_order(dataset.rv_order)
        if dataset.code is not None:
            model.scope.check_code(dataset.code, model.name, "the data set")


def _true_snrs(dataset: Dataset, rows: Array) -> Array | None:
    """The Eb/N0 of `rows`, or None if fading or the like made their actual SNRs differ."""
    if dataset.ebn0_db is None:
        return None
    if dataset.conditions is not None:
        is_awgn = dataset.conditions.channel == PLAIN_AWGN and dataset.conditions.fading == "none"
    else:  # then go by the noise that the receiver saw, which on AWGN follows the Eb/N0
        noise_var = 1.0 if dataset.noise_var is None else dataset.noise_var
        offsets_db = dataset.ebn0_db - receiver_esn0_db(noise_var)
        is_awgn = dataset.noise_var is None or np.ptp(offsets_db) < _SAME_SNR_DB
    return dataset.ebn0_db[rows] if is_awgn else None


def _contingency_table(indices: tuple[Array, Array], shape: tuple[int, int], weights: Any) -> Array:
    table = np.zeros(shape)
    np.add.at(table, indices, weights)
    return table


def _accuracy(predicted: Array, truth: Array, weights: Array, snrs: Array | None) -> Accuracy:
    weights, right = weights / weights.sum(), predicted == truth
    value = min(float(weights @ right), 1.0)
    # The classes are a stratified sample, so this is a Clopper-Pearson interval for the effective
    # sample size: that of a simple random sample with the same variance (Korn and Graubard, 1998).
    # If the variance is 0, Kish's effective size, 1 / sum(weights²), stands in.
    recall = np.bincount(truth, right)[truth] / np.bincount(truth)[truth]
    variance = float(weights**2 @ (right - recall) ** 2)
    size = 1 / float(weights @ weights)
    if variance > 0:
        size = min(value * (1 - value) / variance, len(truth))
    low, high = binomial_interval(round(value * round(size)), round(size))
    return Accuracy(value, low, high, None if snrs is None else _ceiling(snrs, truth, weights))


def _ceiling(snrs: Array, truth: Array, weights: Array) -> float | None:
    """The accuracy of choosing the heaviest class at each SNR; None if SNRs have few frames."""
    grid, point = np.unique(snrs, return_inverse=True)
    if len(snrs) < _LEAST_FRAMES_PER_SNR * len(grid):
        return None
    table = _contingency_table((point, truth), (len(grid), truth.max() + 1), weights)
    return float(table.max(axis=1).sum())
