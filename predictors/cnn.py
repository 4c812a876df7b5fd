"""Prediction by a convolutional network on the LLRs themselves."""

import hashlib
import json
from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from ..blocks.core.parameters import parameter, whole
from ..blocks.core.ports import Array
from ..blocks.utils.extras import import_extra
from ..blocks.utils.files import FilePath, replacing
from .dataset import Dataset
from .predictor import Examples, Predictor
from .scope import Scope

METADATA_KEY = "harqflow"


class Epoch(NamedTuple):
    """One pass over the training split. Loss and accuracy weigh all classes the same."""

    learning_rate: float
    train_loss: float
    train_accuracy: float
    validation_loss: float
    validation_accuracy: float


def _torch_network() -> ModuleType:
    import_extra("torch", "cnn", "CNNPredictor")
    from . import cnn_network  # it imports torch

    return cnn_network


def safetensors() -> ModuleType:
    """The reader and writer of a CNNPredictor's file."""
    return import_extra("safetensors.numpy", "cnn", "CNNPredictor")


def _tensors(label: str, value: Any) -> dict[str, Array]:
    tensors = {name: np.array(value[name]) for name in sorted(value)}
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise ValueError(f"{label} must hold finite numbers")
    return tensors


@attrs.frozen(eq=False, repr=False)
class CNNPredictor(Predictor):
    """A one-dimensional CNN on clipped and standardised LLRs. It needs torch.

    It follows Coşkun, Elkelesh, Mandal and Esfahanizadeh, "Enhanced Feedback Mechanisms for
    Resource-Efficient Incremental Redundancy".

    `history` has an Epoch for each one trained, and `weights` are those of `best_epoch`. Tags
    are as for every Predictor.

    >>> strength = np.repeat([4.0, 0.5], 20)[:, None]
    >>> llrs = strength * np.random.default_rng(0).normal(size=(40, 256))
    >>> data = Dataset(llrs, np.repeat([1, 2], 20), rv_order=(0,))
    >>> len(CNNPredictor.fit(data, epochs=2).history)
    2
    """

    weights: dict[str, Array] = parameter(_tensors)
    history: tuple[Epoch, ...] = ()

    @classmethod
    def fit(
        cls,
        dataset: Dataset,
        seed: int = 0,
        *,
        epochs: int = 20,
        report: Callable[[float, str], None] | None = None,
    ) -> Self:
        """Train with Adam on cross-entropy, and keep the epoch with the least validation loss.

        The learning rate halves whenever that loss stalls. `report` is called now and then with
        the share of the work that is done and a line of text.
        """
        owner = "CNNPredictor.fit"
        seed, epochs = whole(0)(f"{owner}: seed", seed), whole(1)(f"{owner}: epochs", epochs)
        train, validation = (Examples.of(dataset, s, owner) for s in ("train", "validation"))
        weights, history = _torch_network().train(
            dataset, train, validation, seed, epochs, report or (lambda share, text: None)
        )
        return cls(dataset.scope, train.class_shares, weights, tuple(map(Epoch._make, history)))

    @property
    def best_epoch(self) -> int:
        """The epoch that was kept, counted from 1."""
        return int(np.argmin([epoch.validation_loss for epoch in self.history])) + 1

    def scores(self, llrs: Array, **tags: Any) -> Array:
        scores: Array = _torch_network().run(self._network, llrs)
        return scores

    def contents(self) -> dict[str, Any]:
        joined = b"".join(tensor.tobytes() for tensor in self.weights.values())
        history = [epoch._asdict() for epoch in self.history]
        return {"weights_sha256": hashlib.sha256(joined).hexdigest(), "history": history}

    @classmethod
    def from_contents(cls, scope: Scope, class_shares: Any, stored: dict[str, Any]) -> Self:
        history = tuple(Epoch(**epoch) for epoch in stored["history"])
        predictor = cls(scope, class_shares, stored["weights"], history)
        if predictor.contents()["weights_sha256"] != stored["weights_sha256"]:
            raise ValueError("its weights do not have their checksum")
        predictor.scores(np.zeros((1, scope.length), np.float32))  # fail now rather than in use
        return predictor

    def save(self, path: FilePath) -> None:
        """Store the model at exactly `path`, as safetensors with the description as metadata."""
        raw = safetensors().save(self.weights, {METADATA_KEY: json.dumps(self.document())})
        with replacing(path) as file:
            file.write(raw)

    @cached_property
    def _network(self) -> Any:
        return _torch_network().restore(self.weights, self.class_shares.shape)
