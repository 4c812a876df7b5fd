"""Compares a component's real numbers up to rounding, from a few stored sums of them.

NumPy and BLAS round differently on other CPUs, so the digest of a computed number does not travel.
Nor would that of a rounded one, which may lie at the edge of a step. Sums with random weights
(a random projection) move little if each number does, and far if any one number does.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from ....blocks.core.ports import Array

_SUMS = 4
_DOUBLE_ROUNDING, _SINGLE_ROUNDING = 1e-9, 2e-6
_DOUBLE_RANGE = 1e-6
_OFF_SCALE = 1000.0  # beyond the logarithm of any double


@attrs.frozen
class Sketch:
    """A component as the digest of its `outline`, which has no real numbers, and `sums` of those.

    The sums are in units of what rounding may change.
    """

    outline: str
    sums: tuple[float, ...]

    @classmethod
    def of(cls, outline: str, reals: Sequence[Array]) -> Self:
        """The sketch of a component that holds the real or complex arrays `reals`."""
        values = np.concatenate([np.zeros(1), *map(_in_units_of_rounding, reals)])
        bits = np.random.PCG64(0)  # its raw output is the same in every version of NumPy
        weights = (bits.random_raw(len(values)) / 2.0**63 - 1 for _ in range(_SUMS))
        sums = (float((each * values).sum()) / math.sqrt(len(values)) for each in weights)
        return cls(outline, tuple(sums))

    def matches(self, other: "Sketch | None") -> bool:
        """Whether the two components differ by no more than rounding."""
        if other is None or (self.outline, len(self.sums)) != (other.outline, len(other.sums)):
            return False
        return all(abs(a - b) < 1 for a, b in zip(self.sums, other.sums, strict=True))


def _in_units_of_rounding(array: Array) -> Array:
    """The logarithm of the array's scale, and its numbers on a scale that suits their precision.

    The inverse hyperbolic sine measures a large number's change against itself, so that it cannot
    hide a small one's. It measures that of a number near 0, which a difference may have left,
    against the array's scale.
    """
    is_double = array.real.dtype.itemsize >= 8
    parts = [array.real, array.imag] if array.dtype.kind == "c" else [array]
    values = np.concatenate([part.ravel() for part in parts]).astype(np.float64)
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    scale = max(min(largest, 1.0), 1e-300) * (_DOUBLE_RANGE if is_double else 1.0)
    with np.errstate(all="ignore"):
        scaled = np.append(np.arcsinh(values / scale), math.log(scale))
    finite: Array = np.nan_to_num(scaled, nan=2 * _OFF_SCALE, posinf=_OFF_SCALE, neginf=-_OFF_SCALE)
    return finite / (_DOUBLE_ROUNDING if is_double else _SINGLE_ROUNDING)
