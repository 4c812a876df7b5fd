"""Modulation mapping, TS 38.211 5.1."""

import functools
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.parameters import one_of, parameter
from ..core.ports import Array
from ..simd.jit import kernel
from ..simd.memory import pointer
from .mapper import Mapper, symbol_table

BITS_PER_SYMBOL = (1, 2, 4, 6, 8, 10)


def _bits_not_points(label: str, value: Any) -> int:
    """Check the bits per symbol, and recognise a number of points given in their place."""
    try:
        bits: int = one_of(BITS_PER_SYMBOL)(label, value)
    except ValueError as error:
        for bits in BITS_PER_SYMBOL:
            if np.isscalar(value) and value == 2**bits:
                raise ValueError(f"{error}; for {2**bits}-QAM, write QAM({bits})") from None
        raise
    return bits


@trusted
@attrs.frozen(repr=False)
class QAM(Mapper):
    """Maps (..., n) bits to (..., n / bits_per_symbol) symbols of mean energy 1.

    `bits_per_symbol` runs from 1 (BPSK, on the diagonal) to 10 (1024-QAM). Sets `coded_bits` to
    n, and removes any `noise_var` and `gain`, since new symbols have met no channel.

    >>> (QAM(4)([0, 0, 1, 0]) * np.sqrt(10)).round().tolist()
    [(3+1j)]
    """

    bits_per_symbol: int = parameter(_bits_not_points)

    @property
    def constellation(self) -> Array:
        return _constellation(self.bits_per_symbol)

    def _map(self, bits: Array, symbols: Array) -> None:
        if self.bits_per_symbol == 2:
            _map_each_axis(bits, _QPSK_AMPLITUDE, symbols.view(np.float32))
        else:
            super()._map(bits, symbols)


@trusted
@attrs.frozen(repr=False)
class QPSK(QAM):
    """QAM with two bits per symbol.

    >>> (QPSK()([0, 1]) * np.sqrt(2)).round().tolist()
    [(1-1j)]
    """

    bits_per_symbol: int = attrs.field(default=2, init=False)


@trusted
@attrs.frozen(repr=False)
class BPSK(QAM):
    """QAM with one bit per symbol, at ±(1 + j) / √2.

    >>> (BPSK()([1]) * np.sqrt(2)).round().tolist()
    [(-1-1j)]
    """

    bits_per_symbol: int = attrs.field(default=1, init=False)


def standard_mapper(bits_per_symbol: int) -> QAM:
    """The mapper of the standard link."""
    if bits_per_symbol not in BITS_PER_SYMBOL:
        raise ValueError(
            f"NR has no modulation with {bits_per_symbol} bits per symbol: name one, such as "
            f"modulation=PSK({bits_per_symbol})"
        )
    return QPSK() if bits_per_symbol == 2 else QAM(bits_per_symbol)


@functools.cache
def axis_levels(bits_per_axis: int) -> Array:
    """The amplitude on one axis of a square constellation, for each label of that axis's bits."""
    levels = np.array([1.0, -1.0])
    for bits in range(1, bits_per_axis):
        levels = np.concatenate([2**bits - levels, levels - 2**bits])
    scaled: Array = (levels / np.sqrt(2 * np.mean(levels**2))).astype(np.float32)
    return scaled


@functools.cache
def _constellation(bits_per_symbol: int) -> Array:
    if bits_per_symbol == 1:
        points = axis_levels(1) * (1 + 1j)
    else:
        per_axis = bits_per_symbol // 2
        bits = np.arange(2**bits_per_symbol)[:, None] >> np.arange(bits_per_symbol)[::-1] & 1
        weights, levels = 1 << np.arange(per_axis)[::-1], axis_levels(per_axis)
        points = levels[bits[:, 0::2] @ weights] + 1j * levels[bits[:, 1::2] @ weights]
    return symbol_table(points)


_QPSK_AMPLITUDE = _constellation(2)[0].real


@kernel
def _map_each_axis(bits: Array, amplitude: float, axes: Array) -> None:
    source, target = pointer(bits, 0), pointer(axes, 0)
    for at in range(bits.size):
        target[at] = -amplitude if source[at] else amplitude
