"""Small dense networks, trained by scikit-learn and then kept and run as plain arrays."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import attrs
import numpy as np

from ..blocks.core.parameters import parameter, sequence
from ..blocks.core.ports import Array
from .predictor import finite_array


@attrs.frozen(eq=False)
class Network:
    """Clips its inputs to the range `low` to `high`, then applies layers with tanh between them.

    >>> Network(low=[0], high=[1], weights=[[[2.0]]], biases=[[1.0]])(np.array([[5.0]])).tolist()
    [[3.0]]
    """

    low: Array = parameter(finite_array)
    high: Array = parameter(finite_array)
    weights: tuple[Array, ...] = parameter(sequence(finite_array))
    biases: tuple[Array, ...] = parameter(sequence(finite_array))

    def __attrs_post_init__(self) -> None:
        shapes = [self.low.shape, *(bias.shape for bias in self.biases)]
        needed = [before + after for before, after in itertools.pairwise(shapes)]
        is_flat = all(len(shape) == 1 for shape in shapes) and self.high.shape == self.low.shape
        if not is_flat or [weight.shape for weight in self.weights] != needed:
            raise ValueError("the network's layers do not fit together")

    def __call__(self, inputs: Array) -> Array:
        values: Array = inputs.clip(self.low, self.high) @ self.weights[0] + self.biases[0]
        for weight, bias in zip(self.weights[1:], self.biases[1:], strict=True):
            values = np.tanh(values) @ weight + bias
        return values

    @property
    def shape(self) -> tuple[int, int]:
        """How many inputs and outputs there are."""
        return len(self.low), len(self.biases[-1])

    @classmethod
    def fit(cls, estimator: Any, inputs: Array, targets: Array, margin: float = 0.0) -> Self:
        """Train a scikit-learn linear model or tanh perceptron on standardised `inputs`.

        The standardisation is folded into the first layer. Later inputs are clipped to the range
        of these, widened by `margin`.
        """
        mean, spread = inputs.mean(axis=0), inputs.std(axis=0)
        spread = np.where(spread > 1e-9, spread, 1)
        with _repeatable_training():
            estimator.fit((inputs - mean) / spread, targets)
        is_linear = hasattr(estimator, "coef_")
        weights = [estimator.coef_.T] if is_linear else list(estimator.coefs_)
        biases = [estimator.intercept_] if is_linear else list(estimator.intercepts_)
        weights[0] = weights[0] / spread[:, None]
        biases[0] = biases[0] - mean @ weights[0]
        low, high = inputs.min(axis=0) - margin, inputs.max(axis=0) + margin
        return cls(low, high, tuple(weights), tuple(biases))


def fit_classifier(
    estimator: Any, inputs: Array, classes: Array, weights: Array, class_count: int, margin: float
) -> Network:
    """A network with a score for each of `class_count` classes; 0 for those that never occur."""
    present = np.unique(classes)
    if len(present) == 1:
        zeros = np.zeros(inputs.shape[1])
        return Network(
            zeros, zeros, (np.zeros((len(zeros), class_count)),), (np.zeros(class_count),)
        )
    rows = _repeat_by_weight(weights)
    network = Network.fit(estimator, inputs[rows], classes[rows], margin)
    # Of two classes, scikit-learn scores only the second.
    places = np.eye(class_count)[present[-network.shape[1] :]]
    return attrs.evolve(
        network,
        weights=(*network.weights[:-1], network.weights[-1] @ places),
        biases=(*network.biases[:-1], network.biases[-1] @ places),
    )


def class_scores(networks: tuple[Network, ...], inputs: Array) -> Array:
    """The scores of one network for each RV order: (frames, orders, classes)."""
    return np.stack([network(inputs) for network in networks], axis=1)


def check_shapes(networks: tuple[Network, ...], shape: tuple[int, ...], owner: str) -> None:
    """Raise an error unless `shape` is (networks, inputs of each, outputs of each)."""
    if [network.shape for network in networks] != [shape[1:]] * shape[0]:
        raise ValueError(f"{owner} needs {shape[0]} networks of {shape[1]} by {shape[2]} values")


def _repeat_by_weight(weights: Array) -> Array:
    """Row indices, repeated by their weight: older MLPClassifiers take no sample weights."""
    copies = weights / max(weights.min(), 0.25 * weights.mean())
    counts = np.diff(np.round(np.cumsum(copies)), prepend=0).astype(np.int64)
    return np.repeat(np.arange(len(weights)), counts)


@contextmanager
def _repeatable_training() -> Iterator[None]:
    """One thread, so the cores cannot change the result, and no warning at the iteration limit."""
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield
