"""First-round LLRs, each labelled with the number of RVs that its frame needed."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from ..blocks import Port
from ..blocks.core.parameters import one_of, parameter, sequence, whole
from ..blocks.core.ports import Array, to_array
from ..blocks.utils.display import Displayed, DisplayParts
from ..blocks.utils.files import FilePath
from ..blocks.utils.stored import to_stored
from .conditions import Conditions, as_conditions
from .dataset_file import read_arrays, take_rows, write_arrays
from .scope import RvOrder, Scope, check_candidates, code_parameters, rv_order_list

SPLITS = ("train", "validation", "test")
_BATCH_VALUES = 2**21
_ARRAYS = ("llr", "rvs_needed", "ebn0_db", "noise_var", "other_rvs_needed", "split")
_SETTINGS = ("rv_order", "other_orders", "code", "drawn", "seed", "conditions")


def _llr_rows(label: str, value: Any) -> Array:
    array = value if isinstance(value, np.memmap) else to_array(value, label)
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(f"{label} needs a row of LLRs for each frame, got shape {array.shape}")
    Port("llrs").convert(array[:1], label)
    return array


def _finite(label: str, value: Any) -> Array:
    array = to_array(value, label)
    if array.dtype.kind not in "uif":
        raise TypeError(f"{label} must hold numbers, got values of type {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{label} must be finite, got {array[~np.isfinite(array)][0]}")
    return array.astype(np.float64)


def _whole_numbers(label: str, value: Any) -> Array:
    array = _finite(label, value)
    if (array % 1).any():
        raise ValueError(f"{label} must hold whole numbers, got {array[array % 1 != 0][0]}")
    return array.clip(-1e18, 1e18).astype(np.int64)


@attrs.frozen(eq=False, repr=False)
class Dataset(Displayed):
    """`llr`, of shape (frames, length), and each frame's class in `rvs_needed`.

    A class is 1 to len(`rv_order`), or one more if no number of RVs would do. `noise_var` is
    what the receiver believed, over the channel's power gain; SNRPredictor needs it. With `code`,
    the models refuse any other. `other_rvs_needed` has a column for each of `other_orders`.

    If the classes were balanced, `drawn` says how many frames of each were seen; otherwise the
    frames count as drawn. `split` is 0, 1 or 2 for training, validation and test. By default it
    divides each class 80/10/10, at random from `seed`. `conditions` describe the link that the
    frames came from, such as `link.conditions`: a model warns when it is used on another.

    >>> data = Dataset(np.ones((20, 8)), rvs_needed=[1, 2] * 10, rv_order=(0,))
    >>> data.class_counts.tolist(), len(data.rows("train"))
    ([10, 10], 16)
    """

    llr: Array = parameter(_llr_rows)
    rvs_needed: Array = parameter(_whole_numbers)
    ebn0_db: Array | None = parameter(_finite, default=None, kw_only=True)
    noise_var: Array | None = parameter(_finite, default=None, kw_only=True)
    rv_order: RvOrder = parameter(sequence(whole(0)), default=(0, 2, 3, 1), kw_only=True)
    code: Any = parameter(code_parameters, default=None, kw_only=True)
    other_orders: tuple[RvOrder, ...] = parameter(rv_order_list, default=(), kw_only=True)
    other_rvs_needed: Array | None = parameter(_whole_numbers, default=None, kw_only=True)
    drawn: tuple[int, ...] | None = parameter(sequence(whole(0)), default=None, kw_only=True)
    split: Array = parameter(_whole_numbers, default=None, kw_only=True)
    seed: int = parameter(whole(0), default=0, kw_only=True)
    conditions: Conditions | None = parameter(as_conditions, default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_candidates((self.rv_order, *self.other_orders), "Dataset")
        for name in ("rvs_needed", "ebn0_db", "noise_var", "split"):
            self._make_column(name)
        self._check_labels()
        if self.noise_var is not None and (self.noise_var <= 0).any():
            raise ValueError(f"Dataset: noise_var must be positive, got {self.noise_var.min()}")
        if self.split is None:
            object.__setattr__(self, "split", _split_classes(self.rvs_needed, self.seed))
        if not np.isin(self.split, range(len(SPLITS))).all():
            raise ValueError("Dataset: split must be 0 (train), 1 (validation) or 2 (test)")

    def __len__(self) -> int:
        return len(self.llr)

    def __repr__(self) -> str:
        counts = self.class_counts.tolist()
        return f"Dataset({len(self)} frames of {self.scope.length} LLRs, per class {counts})"

    def display_parts(self) -> DisplayParts:
        """The set's origin, and the frames of each class."""
        lines = [repr(self), *([str(self.conditions)] if self.conditions else [])]
        names = [*map(str, range(1, self.scope.classes)), "undecodable"]
        rows = []
        for index, (name, share) in enumerate(zip(names, self.class_shares, strict=True)):
            splits = np.bincount(self.split[self.rvs_needed == index + 1], minlength=len(SPLITS))
            rows.append([name, *(f"{n:,}" for n in (splits.sum(), *splits)), f"{share:.1%}"])
        return [*lines, "", (["RVs needed", "frames", *SPLITS, "share as drawn"], rows)]

    @cached_property
    def scope(self) -> Scope:
        """What a model trained on these frames is for."""
        orders = (self.rv_order, *self.other_orders)
        return Scope(self.llr.shape[1], orders, self.code, conditions=self.conditions)

    @property
    def labels(self) -> Array:
        """The classes, with a column for `rv_order` and one for each of `other_orders`."""
        others = [] if self.other_rvs_needed is None else [self.other_rvs_needed]
        return np.column_stack([self.rvs_needed, *others])

    @property
    def class_counts(self) -> Array:
        """Frames of each class."""
        return np.bincount(self.rvs_needed - 1, minlength=self.scope.classes)

    @property
    def missing_classes(self) -> tuple[int, ...]:
        """The classes without a frame."""
        return tuple((np.flatnonzero(self.class_counts == 0) + 1).tolist())

    @property
    def class_shares(self) -> Array:
        """Each class's share of the frames as they were drawn."""
        drawn = np.asarray(self.drawn or self.class_counts, np.int64)
        shares: Array = drawn / drawn.sum()
        return shares

    @property
    def acceptance_rates(self) -> Array:
        """The share of each class's frames that balancing kept."""
        rates: Array = self.class_counts / np.maximum(self.drawn or self.class_counts, 1)
        return rates

    def rows(self, split: str) -> Array:
        """The indices of the frames in "train", "validation", "test" or "all"."""
        one_of((*SPLITS, "all"))("Dataset: split", split)
        chosen = np.ones(len(self)) if split == "all" else self.split == SPLITS.index(split)
        return np.flatnonzero(chosen)

    def weights(self, rows: Array) -> Array:
        """Weights that sum to 1 and make the frames in `rows` stand for frames as drawn."""
        classes = self.rvs_needed[rows] - 1
        weights = self.class_shares[classes] / np.bincount(classes)[classes]
        normalised: Array = weights / weights.sum()
        return normalised

    def take(self, rows: Array) -> Array:
        """The checked LLRs of `rows`. A set on disk leaves nothing else in memory."""
        return Port("llrs").convert(take_rows(self.llr, rows), "Dataset")

    def batches(self, rows: Array) -> Iterator[Array]:
        """`rows` in batches whose LLRs take a few megabytes."""
        size = math.ceil(_BATCH_VALUES / self.scope.length)
        return (rows[start : start + size] for start in range(0, len(rows), size))

    def save(self, path: FilePath) -> None:
        """Store the set at exactly `path`, as an uncompressed NumPy .npz archive."""
        arrays = {name: getattr(self, name) for name in _ARRAYS[1:]}
        write_arrays(
            path,
            to_stored({name: getattr(self, name) for name in _SETTINGS}),
            {name: array for name, array in arrays.items() if array is not None},
            self.llr.shape,
            map(self.take, self.batches(self.rows("all"))),
        )

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Open a file from `save`, whose LLRs stay on disk, or any .npz of the arrays above.

        On Windows they stay in a temporary copy, so that the file can be replaced or deleted.
        """
        stored = read_arrays(path, (*_ARRAYS, *_SETTINGS))
        try:
            return cls(**stored)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path} is not a usable data set: {error}") from error

    def _make_column(self, name: str) -> None:
        values = getattr(self, name)
        if values is None:
            return
        if values.ndim == 0 and name in ("ebn0_db", "noise_var"):
            values = np.full(len(self), values)
        if values.shape not in ((len(self),), (len(self), 1), (1, len(self))):
            hint = ": transpose llr (.T)" if values.size == self.llr.shape[1] else ""
            raise ValueError(
                f"Dataset: {name} needs a value for each of the {len(self)} rows of llr, "
                f"got shape {values.shape}{hint}"
            )
        object.__setattr__(self, name, values.ravel())

    def _check_labels(self) -> None:
        others, classes = self.other_rvs_needed, self.scope.classes
        shape = (len(self), len(self.other_orders))
        if ((len(self), 0) if others is None else others.shape) != shape:
            raise ValueError(
                f"Dataset: other_rvs_needed needs the shape {shape}, a column for each of "
                "other_orders"
            )
        wrong = self.labels[(self.labels < 1) | (self.labels > classes)]
        if wrong.size:
            raise ValueError(
                f"Dataset: rvs_needed must be from 1 to {classes} for rv_order {self.rv_order}, "
                f"got {wrong[0]}"
            )
        drawn = self.drawn
        if drawn is not None and (len(drawn) != classes or (drawn < self.class_counts).any()):
            raise ValueError(
                f"Dataset: drawn needs a count for each class, of at least the frames kept "
                f"({self.class_counts.tolist()}), got {list(drawn)}"
            )


def _split_classes(classes: Array, seed: int) -> Array:
    """Of every ten frames of a class in turn, one is for validation and one for the test.

    So a frame's split depends on the frames before it, and not on how many follow.
    """
    split = np.zeros(len(classes), np.int64)
    for label in np.unique(classes):
        rows = np.flatnonzero(classes == label)
        ranks = np.random.default_rng([seed, label]).random((len(rows) // 10 + 1, 10)).argsort()
        ranks[0] = range(10)  # even a class of three frames is in every split
        split[rows] = np.where(ranks < len(SPLITS), ranks, 0).ravel()[: len(rows)]
    return split
