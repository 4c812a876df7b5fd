"""Typed ports: what a block takes and gives, and the conversion of arrays to fit."""

from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from ..simd.elementary import INFINITY_BITS
from ..simd.jit import kernel
from .errors import KindError, LengthError
from .link_warning import warn
from .parameters import one_of, parameter, whole

Array = NDArray[Any]
Kind = Literal["bits", "llrs", "symbols", "any"]

DTYPES: dict[Kind, type] = {"bits": np.uint8, "llrs": np.float32, "symbols": np.complex64}
_NOUNS = {"bits": "bits", "llrs": "LLRs", "symbols": "symbols", "any": "values"}
# NumPy type codes. Booleans and unsigned integers are taken for bits sent to the wrong port.
_CONVERTIBLE = {"bits": "buif", "llrs": "if", "symbols": "ifc"}
_ONE_BITS = 0x3F800000
_FEWEST_TO_JUDGE = 16
_KIND_OF_TYPE_CODE: dict[str, Kind] = {"f": "llrs", "c": "symbols"}


@attrs.frozen(repr=False)
class Port:
    """The kind and length of the frames at a block's input or output.

    `kind` is "bits" (uint8), "llrs" (float32), "symbols" (complex64) or "any", which goes by
    the array's type. Without `length`, any multiple of `multiple_of` fits.

    >>> print(Port("llrs", 256))
    256 LLRs
    """

    kind: Kind = parameter(one_of(_NOUNS))
    length: int | None = parameter(whole(0), default=None)
    multiple_of: int = parameter(whole(1), default=1, kw_only=True)

    def __repr__(self) -> str:
        length = "" if self.length is None else f", {self.length}"
        multiple = "" if self.multiple_of == 1 else f", multiple_of={self.multiple_of}"
        return f"Port({self.kind!r}{length}{multiple})"

    def __str__(self) -> str:
        return self.noun if self.length is None else f"{self.length} {self.noun}"

    @property
    def noun(self) -> str:
        """The kind as it reads in a sentence."""
        return _NOUNS[self.kind]

    def accepts_kind(self, other: "Port") -> bool:
        """Whether the output `other` may be connected to this input, lengths aside."""
        return self.kind == other.kind or "any" in (self.kind, other.kind)

    def check_length(self, length: int, owner: str) -> None:
        """Raise a LengthError in the name of `owner` unless frames of `length` fit."""
        if self.length is not None and length != self.length:
            raise LengthError(f"{owner} needs {self} per frame, got {length}", length - self.length)
        if length % self.multiple_of:
            raise LengthError(
                f"{owner} needs a multiple of {self.multiple_of} {self.noun} per frame, "
                f"got {length}"
            )

    def convert(self, data: Array, owner: str) -> Array:
        """`data` as a contiguous array of this port's type, with its values checked."""
        kind = self.kind if self.kind != "any" else _KIND_OF_TYPE_CODE.get(data.dtype.kind, "bits")
        if data.dtype.kind not in _CONVERTIBLE[kind]:
            looks_like = {"b": "bits", "u": "bits", "c": "symbols"}.get(data.dtype.kind)
            hint = f", which look like {looks_like}" if looks_like else ""
            raise KindError(f"{owner} needs {self.noun}, got values of type {data.dtype}{hint}")
        if kind == "bits":
            _check_bits(data, owner)
        if data.dtype != DTYPES[kind] or not data.flags.c_contiguous:
            with np.errstate(over="ignore"):  # an LLR beyond float32 is a certain bit
                data = np.ascontiguousarray(data, dtype=DTYPES[kind])
        if kind != "bits" and data.size:
            _check_soft_values(data, kind, owner)
        return data


def to_port(value: "Port | Kind") -> Port:
    """A port, from itself or from its kind alone."""
    return value if isinstance(value, Port) else Port(value)


def to_array(data: Any, owner: str) -> Array:
    """Any array-like as a NumPy array, a CPU torch tensor included."""
    if hasattr(data, "detach"):
        data = data.detach().resolve_conj()
    try:
        return np.asarray(data)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{owner} needs an array with frames of equal length: {error}") from error


def _check_bits(data: Array, owner: str) -> None:
    if (data.dtype.type is np.uint8 and _are_bits(data.ravel())) or data.dtype.type is np.bool_:
        return
    wrong = data[(data != 0) & (data != 1)]
    if wrong.size:
        value = "NaN" if np.isnan(wrong[0]) else wrong[0]
        raise ValueError(f"{owner} needs bits of value 0 or 1, got {value}")


def _check_soft_values(data: Array, kind: Kind, owner: str) -> None:
    largest = _largest_magnitude(data.reshape(-1).view(np.int32))
    if largest > INFINITY_BITS:
        raise ValueError(f"{owner} got NaN among its {_NOUNS[kind]}")
    if largest == INFINITY_BITS and kind == "symbols":
        raise ValueError(f"{owner} needs finite symbols, got infinity")
    if largest == _ONE_BITS and kind == "llrs" and _looks_like_bits(data):
        warn(
            "A block that needs LLRs got only the values 0 and 1, which look like bits. As LLRs "
            "they all favour 0, and the all-zero word passes a CRC: pass 1.0 - 2.0 * bits, scaled "
            "to their reliability"
        )


def is_finite(values: Array) -> bool:
    """`np.isfinite(values).all()`, in one quick pass for the types that blocks give."""
    if values.dtype in (np.float32, np.complex64) and values.flags.c_contiguous:
        return _largest_magnitude(values.reshape(-1).view(np.int32)) < INFINITY_BITS
    return bool(np.isfinite(values).all())


def is_positive_and_finite(values: Array) -> bool:
    """Whether all `values` are, in one quick pass for float32."""
    if values.dtype == np.float32 and values.flags.c_contiguous:
        return _all_between_zero_and_infinity(values.reshape(-1).view(np.int32))
    return bool(((values > 0) & (values < np.inf)).all())


def _looks_like_bits(data: Array) -> bool:
    zeros = data == 0
    return bool(data.size >= _FEWEST_TO_JUDGE and zeros.any() and (zeros | (data == 1)).all())


@kernel
def _are_bits(values: Array) -> bool:
    seen = np.uint8(0)
    for at in range(len(values)):
        seen = np.uint8(seen | values[at])
    return bool(seen <= 1)


@kernel
def _largest_magnitude(floats: Array) -> int:
    """Over the bits of float32 values, in which NaN ranks above infinity."""
    largest = np.int32(0)
    for at in range(len(floats)):
        largest = max(largest, np.int32(floats[at] & 0x7FFFFFFF))
    return int(largest)


@kernel
def _all_between_zero_and_infinity(floats: Array) -> bool:
    """Over the bits of float32 values, in which the negative ones are negative too."""
    least, largest = np.int32(1), np.int32(0)
    for at in range(len(floats)):
        least, largest = min(least, floats[at]), max(largest, floats[at])
    return bool(least > 0 and largest < INFINITY_BITS)
