"""What all predictors share: their ports and tags, and the checks on where they are used."""

import hashlib
import json
import warnings
from abc import abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from ..blocks import Block, Code, Port, Signal
from ..blocks.coding.code import own_code
from ..blocks.core.block import SameLengthBlock
from ..blocks.core.errors import TagError
from ..blocks.core.introspection import parameters_of
from ..blocks.core.parameters import instance, parameter
from ..blocks.core.ports import Array
from ..blocks.core.tags import TagParameters
from ..blocks.harq.prediction import PREDICTION_TAGS
from ..blocks.utils.files import FilePath, write_document
from .dataset import Dataset
from .scope import RvOrder, Scope

MODEL_FORMAT = 1
MODEL_KIND = "predictor"
_WORTHWHILE_RVS = 0.05
"""Another order is preferred only if it is expected to save this many RVs."""


def finite_array(label: str, value: Any) -> Array:
    """Check a model's numbers, and give them as a read-only array."""
    array = np.array(value, np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{label} must hold finite numbers")
    array.flags.writeable = False
    return array


@attrs.frozen(eq=False, repr=False)
class Predictor(SameLengthBlock):
    """Passes (..., length) LLRs on unchanged, and predicts from the first round what they need.

    A frame's class is the number of RVs that it needs to decode; the last class is for frames that
    never do. The predictor sets `class_probabilities`, (..., classes), the posterior with
    `class_shares` as its prior, and `rvs_needed`, the most likely class with equal priors.

    With several RV orders, both are for the first; `order_probabilities`, (..., orders, classes),
    is for each, and `best_order` is the index of the one expected to need the fewest RVs. Later
    rounds keep these tags.

    `scope` has the code and the RV orders that the predictor is for. `class_shares`, (orders,
    classes), has each class's share of the simulated frames, before any balancing.
    The output is a read-only view of the input, since a copy would cost more than predicting.

    A subclass gives `scores`, and is built by `for_code` or `for_dataset`. Its fields are what
    `save` stores.

    >>> from harqflow.blocks import LDPCCode
    >>> @attrs.frozen
    ... class Threshold(Predictor):
    ...     level: float
    ...     def scores(self, llrs, **tags):
    ...         return np.outer(abs(llrs).mean(axis=1) - self.level, [1, -1])
    >>> predictor = Threshold.for_code(LDPCCode(k=40, rate=1 / 3), rv_order=(0,), level=2.0)
    >>> int(predictor.process(np.full(predictor.input.length, 5.0)).tags["rvs_needed"])
    1
    """

    scope: Scope = parameter(instance(Scope), repr=False)
    class_shares: Array = parameter(
        finite_array, repr=False, hash=False, eq=attrs.cmp_using(eq=np.array_equal)
    )
    lends_input = True

    def __attrs_post_init__(self) -> None:
        shares, shape = self.class_shares, (len(self.scope.rv_orders), self.scope.classes)
        if shares.shape != shape or (shares < 0).any() or not np.allclose(shares.sum(axis=1), 1):
            raise ValueError(f"{self.name} needs class_shares of shape {shape} that sum to 1")

    @classmethod
    def for_code(cls, code: Code, rv_order: Sequence[int] | None = None, **fields: Any) -> Self:
        """A predictor for `code` and `rv_order`, by default the code's, with equal class shares."""
        instance(Code)(f"{cls.__name__}: code", code)
        return cls(**untrained_fields(code, rv_order or code.rv_order), **fields)

    @classmethod
    def for_dataset(cls, dataset: Dataset, **fields: Any) -> Self:
        """A predictor for the link, the RV orders and the class shares of a training set."""
        return cls(
            dataset.scope, Examples.of(dataset, "train", cls.__name__).class_shares, **fields
        )

    @abstractmethod
    def scores(self, llrs: Array, **tags: Any) -> Array:
        """Log-probabilities for balanced classes, up to a constant: (frames, orders, classes).

        With one RV order, (frames, classes) will do. `tags` has those in `reads`.
        """

    def contents(self) -> dict[str, Any]:
        """The JSON values that a model file holds beside the scope and the class shares."""
        own = {
            n: v for n, v in parameters_of(self).items() if n not in attrs.fields_dict(Predictor)
        }
        arrays = {n: v.tolist() for n, v in own.items() if isinstance(v, np.ndarray)}
        try:
            plain = json.dumps(
                {n: v for n, v in own.items() if n not in arrays}, default=np.generic.item
            )
        except TypeError:
            raise TypeError(
                f"{self.name} has fields other than arrays and JSON values: to store it, give it "
                "the methods contents and from_contents"
            ) from None
        return {"fields": json.loads(plain), "arrays": arrays}

    @classmethod
    def from_contents(cls, scope: Scope, class_shares: Any, stored: dict[str, Any]) -> Self:
        """The inverse of `contents`."""
        arrays = {name: np.array(values) for name, values in stored["arrays"].items()}
        return cls(scope, class_shares, **stored["fields"], **arrays)

    @property
    def input(self) -> Port:
        return Port("llrs", self.scope.length)

    @property
    def output(self) -> Port:
        return self.input

    @property
    def reads(self) -> Collection[str]:
        return ("round", "part", "rv", "n")

    @property
    def writes(self) -> Collection[str]:
        choice = ("order_probabilities", "best_order") if len(self.scope.rv_orders) > 1 else ()
        return (*PREDICTION_TAGS, *choice)

    @property
    def carries(self) -> Collection[str]:
        return self.writes

    @property
    def tag_parameters(self) -> TagParameters:
        """Only the tags in `reads`: checking the others would mean a pass over the soft buffer."""
        return attrs.evolve(super().tag_parameters, takes_all=False)

    def work(self, llrs: Array, **tags: Any) -> Signal:
        if tags.get("round") or tags.get("part"):
            return Signal(llrs)
        self._check_first_transmission(tags.get("rv"), tags.get("n"))
        scores = self._checked_scores(self.scores(llrs, **tags), len(llrs))
        probabilities = self.probabilities(scores)
        found = {"class_probabilities": probabilities[:, 0]}
        found["rvs_needed"] = np.where(self.class_shares[0], scores[:, 0], -np.inf).argmax(1) + 1
        if "best_order" in self.writes:
            found |= {"order_probabilities": probabilities, "best_order": best_order(probabilities)}
        return Signal(llrs, found)

    def probabilities(self, scores: Array) -> Array:
        """Bayes' rule: the softmax of `scores`, weighted by the prior `class_shares`."""
        scores = np.where(self.class_shares > 0, scores, -np.inf)
        weighted = np.exp(scores - scores.max(axis=2, keepdims=True)) * self.class_shares
        probabilities: Array = weighted / weighted.sum(axis=2, keepdims=True)
        return probabilities

    def check_chain(self, blocks: Sequence[Block]) -> None:
        """Raise an error if any of `blocks` is built for another code."""
        for block in blocks:
            if (code := own_code(block)) is not None:
                self.scope.check_code(code, self.name, block.name)

    def check_rv_order(self, rv_order: RvOrder) -> None:
        """Raise an error unless the classes count the RVs of `rv_order`."""
        self.scope.check_rv_order(rv_order, self.name)

    def save(self, path: FilePath) -> None:
        """Store the model at exactly `path`, for `load_predictor`."""
        document = self.document()
        for name, value in parameters_of(self).items():
            if name in document.get("fields", ()) and _has_keys_other_than_text(value):
                warnings.warn(
                    f"{self.name}.{name} has keys that are not text, but they will load as text, "
                    "as 1 does as '1': use text or a list, or override from_contents",
                    stacklevel=2,
                )
        write_document(path, document)

    def document(self) -> dict[str, Any]:
        """The JSON object in the model's file."""
        head = {"format": MODEL_FORMAT, "type": MODEL_KIND, "predictor": self.name}
        shares = {"class_shares": self.class_shares.tolist()}
        return head | self.scope.to_dict() | shares | self.contents()

    @cached_property
    def digest(self) -> str:
        """A short hash of all that is stored and can change a prediction."""
        stored = {name: value for name, value in self.document().items() if name != "conditions"}
        return hashlib.sha256(json.dumps(stored).encode()).hexdigest()[:12]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Predictor) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"{self.name}(<{self.digest}>)"

    def _checked_scores(self, given: Any, frames: int) -> Array:
        scores, shape = np.asarray(given), (frames, *self.class_shares.shape)
        scores = scores[:, None] if scores.ndim == 2 else scores
        if scores.shape != shape or not np.isfinite(scores.max(axis=2)).all():
            wanted = shape[::2] if shape[1] == 1 else shape
            raise ValueError(
                f"{self.name}.scores must give an array of shape {wanted} without NaN or +inf, "
                f"got {given!r:.80}"
            )
        return scores

    def _check_first_transmission(self, rv: int | None, n: int | None) -> None:
        trained = {"rv": self.scope.rv_orders[0][0], "n": (self.scope.code or {}).get("n", n)}
        for name, value in {"rv": rv, "n": n}.items():
            if value not in (None, trained[name]):
                raise TagError(
                    f"{self.name} was trained for a first transmission with {name} = "
                    f"{trained[name]}, got {value}"
                )


def best_order(probabilities: Array) -> Array:
    """From (frames, orders, classes), the order that should need the fewest RVs."""
    expected = probabilities @ np.arange(probabilities.shape[2], dtype=np.float64)
    expected[:, 0] -= _WORTHWHILE_RVS
    chosen: Array = expected.argmin(axis=1)
    return chosen


@attrs.frozen(eq=False)
class Examples:
    """Training examples: the `rows` of a data set that are in one split.

    `classes`, counted from 0, and `weights` are (rows, orders). The weights balance the classes:
    they have a mean of 1 and give each class of an order the same total.
    """

    rows: Array
    classes: Array
    weights: Array
    class_shares: Array

    @classmethod
    def of(cls, dataset: Dataset, split: str, owner: str) -> Self:
        """The examples in `split`, which must have at least two classes."""
        rows = instance(Dataset)(f"{owner}: dataset", dataset).rows(split)
        classes, drawn = dataset.labels[rows] - 1, dataset.weights(rows)
        if len(found := np.unique(classes[:, 0]) + 1) < 2:
            raise ValueError(
                f"{owner} needs at least two classes in the {split} split, got {found.tolist()}: "
                "use more frames or a wider range of SNRs"
            )
        shares = np.array([np.bincount(c, drawn, dataset.scope.classes) for c in classes.T])
        weights = drawn[:, None] / np.take_along_axis(shares.T, classes, axis=0)
        return cls(rows, classes, weights / weights.mean(axis=0), shares)


def untrained_fields(code: Code, rv_order: Sequence[int]) -> dict[str, Any]:
    """The fields of the base class for a code and its RV order, with equal class shares."""
    scope = Scope(code.code_blocks * code.codeword_length, (tuple(rv_order),), code.parameters())
    return {"scope": scope, "class_shares": np.full((1, scope.classes), 1 / scope.classes)}


def _has_keys_other_than_text(value: Any) -> bool:
    if isinstance(value, dict):
        return any(not isinstance(k, str) or _has_keys_other_than_text(v) for k, v in value.items())
    return isinstance(value, list | tuple) and any(map(_has_keys_other_than_text, value))
