"""Metrics that users bring: functions from a Record to a number for each frame."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from ...blocks.core.node import read_only
from ...blocks.core.ports import Array
from ...chains.harq.record import Record

UserMetrics = Mapping[str, Callable[[Record], Any]]

_LARGEST_VALUE = 1e290
"""Below this, the sum over the longest possible run is still finite."""


def user_metrics(label: str, value: Any) -> UserMetrics:
    """Check functions by their names. None stands for no metrics."""
    if not isinstance(value, Mapping | None):
        raise TypeError(f'{label} must be a dictionary such as {{"name": function}}, got {value!r}')
    for name, function in (value or {}).items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"{label}: a metric's name must be one line of text, got {name!r}")
        if not callable(function):
            raise TypeError(f"{label}: {name!r} must be a function of a Record, got {function!r}")
    return dict(value or {})


def metric_sums(metrics: UserMetrics, record: Record, counted: Any = ...) -> dict[str, float]:
    """Each metric's sum over the `counted` frames of `record`, which no metric can change."""
    fields = attrs.asdict(record, recurse=False)
    shared = type(record)(**{name: read_only(value) for name, value in fields.items()})
    sums = {}
    for name, function in metrics.items():
        try:
            values = function(shared)
        except Exception as error:
            error.add_note(f"This came from the metric {name!r}")
            raise
        # fsum rounds only once, so the sum is the same on any CPU.
        checked = _checked(name, values, record.accepted.shape)
        sums[name] = math.fsum(checked[counted].ravel().tolist())
    return sums


def _checked(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    need = f"The metric {name!r} must give one real number for each frame, in shape {shape}"
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{need}, but gave entries of unequal lengths") from None
    if array.dtype.kind not in "buif":
        got = "None" if values is None else f"values of type {array.dtype}"
        raise TypeError(f"{need}, but gave {got}")
    if array.shape != shape:
        got = f"shape {array.shape}" if array.ndim else "a single number; simulate takes the mean"
        raise ValueError(f"{need}, but gave {got}")
    array = np.where(np.ma.getmask(values), np.nan, array.astype(np.float64))
    if len(unusable := array[~(np.abs(array) <= _LARGEST_VALUE)]):
        got = "NaN or a masked value" if np.isnan(unusable[0]) else f"{unusable[0]:g}"
        raise ValueError(
            f"The metric {name!r} gave {got} for {len(unusable)} of {array.size} frames, so it has "
            "no mean. For a mean over some frames, give 0 for the others, and divide by a second "
            "metric that marks the frames that count"
        )
    return array
