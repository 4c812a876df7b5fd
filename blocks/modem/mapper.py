"""What all mappers share: a table from each label to its symbol."""

import functools
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from ..core.block import Block
from ..core.parameters import whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..simd.jit import kernel
from ..simd.memory import load, pointer
from ..simd.shuffles import lane_bits, lane_count, reversed_lanes
from ..simd.vector import Lanes, lanes

MAX_BITS_PER_SYMBOL = 12
symbol_size = whole(1, MAX_BITS_PER_SYMBOL)


class Mapper(Block):
    """Maps (..., n) bits to (..., n / bits_per_symbol) symbols of mean energy 1.

    Sets `coded_bits` to n, and removes any `noise_var` and `gain`, since new symbols have met no
    channel.
    """

    output = Port("symbols")
    writes = ("coded_bits", "noise_var", "gain")

    if TYPE_CHECKING:  # a field or a property in a subclass

        @property
        def bits_per_symbol(self) -> int: ...

    @property
    @abstractmethod
    def constellation(self) -> Array:
        """The symbol for each label, read with its first bit as the most significant."""

    @functools.cached_property
    def input(self) -> Port:
        return Port("bits", multiple_of=self.bits_per_symbol)

    def output_length(self, length: int) -> int:
        return length // self.bits_per_symbol

    def work(self, bits: Array) -> Signal:
        symbols = np.empty((len(bits), bits.shape[1] // self.bits_per_symbol), np.complex64)
        self._map(bits, symbols)
        return Signal(symbols, {"coded_bits": bits.shape[1], "noise_var": None, "gain": None})

    def _map(self, bits: Array, symbols: Array) -> None:
        _look_up(bits, lanes(self.bits_per_symbol), self.constellation, symbols)


def symbol_table(points: Array) -> Array:
    """`points` as the read-only array that kernels take."""
    table: Array = points.astype(np.complex64)
    table.flags.writeable = False
    return table


@kernel
def _look_up(bits: Array, label_bits: Lanes, constellation: Array, symbols: Array) -> None:
    source, target, points = pointer(bits, 0), pointer(symbols, 0), pointer(constellation, 0)
    for symbol in range(symbols.size):
        label = load(source, symbol * lane_count(label_bits), label_bits)
        target[symbol] = points[lane_bits(reversed_lanes(label) != 0)]
