"""The checks of the standard tags. Each returns the value in the type that blocks expect."""

import math
from typing import Any

import numpy as np

from .errors import TagError
from .parameters import MAX_DECIBELS
from .ports import Array, Port, is_finite, is_positive_and_finite

_LLRS = Port("llrs")


def generator(label: str, value: Any) -> np.random.Generator:
    """A NumPy Generator."""
    if not isinstance(value, np.random.Generator):
        raise TypeError(f"{label} must be a Generator from numpy.random.default_rng, got {value!r}")
    return value


def snr_db(label: str, value: Any) -> Any:
    """A number of decibels, or one for each frame."""
    if isinstance(value, float) and abs(value) <= MAX_DECIBELS:
        return np.float64(value)
    array = _numbers(label, value, "uif").astype(np.float64)
    _require(label, array, np.abs(array) <= MAX_DECIBELS, f"within ±{MAX_DECIBELS:g} dB")
    return _one_per_frame(label, array)


def finite_time(label: str, value: Any) -> Any:
    """A finite number, or one for each frame."""
    array = _numbers(label, value, "uif").astype(np.float64)
    _require(label, array, np.isfinite(array), "finite")
    return _one_per_frame(label, array)


def variance(label: str, value: Any) -> Any:
    """Positive and finite numbers, in any shape."""
    if isinstance(value, float) and 0 < value < math.inf:
        return np.float64(value)
    array = _numbers(label, value, "uif")
    if not is_positive_and_finite(array):
        _require(label, array, (array > 0) & (array < np.inf), "positive and finite")
    return array[()]


def gain(label: str, value: Any) -> Any:
    """Finite numbers, real or complex, in any shape."""
    array = _numbers(label, value, "uifc")
    if not is_finite(array):
        _require(label, array, np.isfinite(array), "finite")
    return array[()]


def flags(label: str, value: Any) -> Any:
    """A boolean, or one for each frame."""
    if isinstance(value, bool):
        return np.bool_(value)
    if isinstance(value, np.ndarray) and value.dtype == np.bool_ and value.ndim == 1:
        return value
    array = _numbers(label, value, "bui")
    if array.dtype != np.bool_:
        _require(label, array, (array == 0) | (array == 1), "true or false")
    return _one_per_frame(label, array.astype(bool))


def llr_rows(label: str, value: Any) -> Array:
    """A row of LLRs for each frame."""
    if np.ndim(value) != 2:
        raise TagError(f"{label} must hold one row of LLRs for each frame")
    return _LLRS.convert(value, label)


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
