"""Tags: their layout beside a batch, and the values that the standard ones may have."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import attrs
import numpy as np

from .errors import TagError
from .parameters import MAX_DECIBELS, whole
from .ports import Array, Port, is_finite, is_positive_and_finite, to_array

Tags = Mapping[str, Any]


RECORDING_PREFIX = "probe."
_LLRS = Port("llrs")
SIZING_TAGS = ("rv", "n", "code_block_mask")


@attrs.frozen
class TagParameters:
    """The tags that a function asks for through its parameters after the data."""

    names: tuple[str, ...]
    required: tuple[str, ...]
    takes_all: bool

    @staticmethod
    def of(function: Callable[..., Any], skip: int) -> "TagParameters":
        """Read the signature of `function`, leaving out its first `skip` parameters."""
        parameters = list(inspect.signature(function).parameters.values())[skip:]
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return TagParameters(
            names=tuple(p.name for p in named),
            required=tuple(p.name for p in named if p.default is p.empty),
            takes_all=any(p.kind is p.VAR_KEYWORD for p in parameters),
        )


def is_recording(tag: str) -> bool:
    """Whether a Probe set the tag of this name."""
    return tag.startswith(RECORDING_PREFIX)


def only(tags: Tags, names: Collection[str]) -> dict[str, Any]:
    """Those of `tags` that are in `names`."""
    return {name: tags[name] for name in names if name in tags}


def without(tags: Tags, names: Collection[str]) -> dict[str, Any]:
    """Those of `tags` that are not in `names`."""
    return {name: value for name, value in tags.items() if name not in names}


def is_per_frame(value: Any) -> bool:
    """Whether a tag's value has an entry per frame, as opposed to being shared."""
    return isinstance(value, np.ndarray) and value.ndim > 0


def as_column(value: Any) -> Array:
    """A tag's value as a 2-D array that broadcasts against (frames, length).

    >>> as_column(0.5).shape, as_column(np.ones(3)).shape, as_column(np.ones((3, 8))).shape
    ((1, 1), (3, 1), (3, 8))
    """
    array = np.asarray(value)
    return array.reshape(-1, 1) if array.ndim < 2 else array


def receiver_esn0_db(noise_var: Any, gain: Any = 1.0) -> Array:
    """Each frame's Es/N0 as a receiver sees it: the mean of |gain|² / noise_var over its symbols.

    >>> receiver_esn0_db(0.2, gain=np.array([[0, 2j]])).round(3).tolist()
    [10.0]
    """
    power = np.abs(as_column(gain)).astype(np.float64) ** 2
    snr = (power / np.maximum(as_column(noise_var), 1e-30)).mean(axis=1)
    decibels: Array = 10 * np.log10(np.maximum(snr, 1e-30))
    return decibels


def per_symbol(name: str, value: Any, shape: tuple[int, ...], owner: str) -> Array:
    """`as_column` for a tag that may have a value for each symbol of a batch of `shape`."""
    column = as_column(value)
    if column.ndim != 2 or column.shape[1] not in (1, shape[1]):
        raise TagError(
            f"{owner}: tag {name!r} needs one value per frame, or one for each of {shape[1]} "
            f"symbols, got shape {column.shape[1:]} per frame"
        )
    return column


def as_tag(column: Array, frames: int, *sources: Any) -> Any:
    """The inverse of `as_column`, for values worked out from the tags `sources`.

    The result is shared only if they all are, so its form does not change in a batch of one.
    """
    if column.size == 1 and not any(map(is_per_frame, sources)):
        return column.reshape(())[()]
    full = np.broadcast_to(column, (frames, column.shape[1]))
    return full[:, 0] if column.shape[1] == 1 else full


def flatten_tag(name: str, value: Any, batch: tuple[int, ...], owner: str) -> Any:
    """A caller's tag with the axes of `batch` folded into one."""
    numeric_tuple = isinstance(value, tuple) and name in _CHECKS
    if not (numeric_tuple or isinstance(value, list) or hasattr(value, "__array__")):
        return value
    array = to_array(value, f"{owner}: tag {name!r}")
    if array.ndim == 0:
        return array[()]
    if name in _SHARED_INTEGERS:
        raise TagError(f"{owner}: tag {name!r} must be one number for the whole batch")
    leading, entry = array.shape[: len(batch)], array.shape[len(batch) :]
    if len(leading) < len(batch) or any(
        a not in (1, b) for a, b in zip(leading, batch, strict=True)
    ):
        raise TagError(
            f"{owner}: tag {name!r} has shape {array.shape}, but needs to be one value or to "
            f"have an entry for each frame of a batch of shape {batch}"
        )
    return np.broadcast_to(array, batch + entry).reshape(math.prod(batch), *entry)


def check_tag(name: str, value: Any, owner: str) -> Any:
    """The value of a standard tag in its usual type. Other tags pass as they are."""
    check = _CHECKS.get(name)
    return value if check is None else check(f"{owner}: tag {name!r}", value)


def _generator(label: str, value: Any) -> np.random.Generator:
    if not isinstance(value, np.random.Generator):
        raise TypeError(f"{label} must be a Generator from numpy.random.default_rng, got {value!r}")
    return value


def _numbers(label: str, value: Any, type_codes: str) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in type_codes:
        raise TypeError(f"{label} cannot hold values of type {array.dtype}")
    return array


def _one_per_frame(label: str, array: Array) -> Any:
    if math.prod(array.shape[1:]) != 1:
        raise TagError(f"{label} must be one number per frame, got shape {array.shape[1:]} each")
    return array.reshape(array.shape[:1])[()]


def _require(label: str, array: Array, good: Array, need: str) -> None:
    if not good.all():
        raise TagError(f"{label} must be {need}, got {str(array[~good][0]).replace('nan', 'NaN')}")


def _snr(label: str, value: Any) -> Any:
    if isinstance(value, float) and abs(value) <= MAX_DECIBELS:
        return np.float64(value)
    array = _numbers(label, value, "uif").astype(np.float64)
    _require(label, array, np.abs(array) <= MAX_DECIBELS, f"within ±{MAX_DECIBELS:g} dB")
    return _one_per_frame(label, array)


def _time(label: str, value: Any) -> Any:
    array = _numbers(label, value, "uif").astype(np.float64)
    _require(label, array, np.isfinite(array), "finite")
    return _one_per_frame(label, array)


def _variance(label: str, value: Any) -> Any:
    if isinstance(value, float) and 0 < value < math.inf:
        return np.float64(value)
    array = _numbers(label, value, "uif")
    if not is_positive_and_finite(array):
        _require(label, array, (array > 0) & (array < np.inf), "positive and finite")
    return array[()]


def _gain(label: str, value: Any) -> Any:
    array = _numbers(label, value, "uifc")
    if not is_finite(array):
        _require(label, array, np.isfinite(array), "finite")
    return array[()]


def _flags(label: str, value: Any) -> Any:
    if isinstance(value, bool):
        return np.bool_(value)
    if isinstance(value, np.ndarray) and value.dtype == np.bool_ and value.ndim == 1:
        return value
    array = _numbers(label, value, "bui")
    if array.dtype != np.bool_:
        _require(label, array, (array == 0) | (array == 1), "true or false")
    return _one_per_frame(label, array.astype(bool))


def _llr_rows(label: str, value: Any) -> Array:
    if np.ndim(value) != 2:
        raise TagError(f"{label} must hold one row of LLRs for each frame")
    return _LLRS.convert(value, label)


_SHARED_INTEGERS = {
    "rv": whole(0),
    "n": whole(1),
    "round": whole(0),
    "part": whole(0),
    "data_symbols": whole(1),
}
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **_SHARED_INTEGERS,
    "rng": _generator,
    "esn0_db": _snr,
    "time_ms": _time,
    "noise_var": _variance,
    "gain": _gain,
    "decode": _flags,
    "valid": _flags,
    "soft_buffer": _llr_rows,
    "priors": _llr_rows,
}
