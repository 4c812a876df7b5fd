"""Mappers beyond the standard's: any points, and PSK."""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.link_warning import warn
from ..core.parameters import parameter
from ..core.ports import Array, to_array
from .mapper import MAX_BITS_PER_SYMBOL, Mapper, symbol_size, symbol_table


def _points(label: str, value: Any) -> tuple[complex, ...]:
    points = to_array(value, label)
    if points.dtype.kind not in "uifc":
        raise TypeError(
            f"{label} must be numbers, or pairs of real and imaginary part, got {value!r:.60}"
        )
    if points.shape[1:] == (2,) and points.dtype.kind != "c":
        points = points[:, 0] + 1j * points[:, 1]
    elif points.ndim == 2 and 1 in points.shape:  # a column or a row, as MATLAB saves a vector
        points = points.ravel()
    if points.ndim != 1 or len(points) not in 2 ** np.arange(1, MAX_BITS_PER_SYMBOL + 1):
        raise ValueError(
            f"{label} must be a list of 2, 4, 8 and so on up to {2**MAX_BITS_PER_SYMBOL} points, "
            f"got shape {points.shape}"
        )
    if not np.isfinite(points).all() or (points == points[0]).all():
        raise ValueError(f"{label} must be finite, and not all the same")
    points = points.astype(np.complex128)
    points /= np.abs(points).max()  # so that no square overflows
    return tuple(symbol_table(points / np.sqrt(np.mean(np.abs(points) ** 2))).tolist())


@trusted
@attrs.frozen(repr=False)
class Constellation(Mapper):
    """Maps each group of bits to one of `points`, which are scaled to a mean energy of 1.

    There are 2 to 4,096 points, a power of two: complex or real numbers, or pairs of real and
    imaginary part. A point's index is its label, with the first bit highest. Shapes and tags are
    as for QAM. A repeated point draws a warning.

    >>> (Constellation([-3, -1, 3, 1])([0, 1, 1, 0]) * np.sqrt(5)).real.round().tolist()
    [-1.0, 3.0]
    """

    points: Any = parameter(_points)

    def __attrs_post_init__(self) -> None:
        warn(*self.link_warnings())

    def link_warnings(self) -> Sequence[str]:
        first_labels: dict[complex, int] = {}
        for label, point in enumerate(np.round(self.points, 6).tolist()):
            if (first := first_labels.setdefault(point, label)) != label:
                return (
                    f"Constellation's points {first} and {label} (counted from 0) are the same, "
                    "so no demapper can tell their bits apart: give each label a point of its own",
                )
        return ()

    @property
    def bits_per_symbol(self) -> int:
        """The bits in a label."""
        return len(self.points).bit_length() - 1

    @functools.cached_property
    def constellation(self) -> Array:
        return symbol_table(np.array(self.points))

    def __repr__(self) -> str:
        digest = hashlib.sha256((self.constellation + 0).tobytes()).hexdigest()[:8]
        return f"Constellation(<{len(self.points)} points {digest}>)"


@trusted
@attrs.frozen(repr=False)
class PSK(Mapper):
    """Gray-labelled phase-shift keying with 1 to 12 `bits_per_symbol`. Label 0 is at 1.

    Shapes and tags are as for QAM.

    >>> np.angle(PSK(3)([0, 0, 1, 0, 1, 1]), deg=True).round().tolist()
    [45.0, 90.0]
    """

    bits_per_symbol: int = parameter(symbol_size)

    @functools.cached_property
    def constellation(self) -> Array:
        places = np.arange(2**self.bits_per_symbol)
        place_of_label = np.argsort(places ^ places >> 1)  # the inverse of the Gray code
        return symbol_table(np.exp(2j * np.pi * place_of_label / len(places)))
