"""Soft demapping: the Demapper equalises, and picks the fastest kernel for its constellation.

| Constellation | Kernel |
| --- | --- |
| BPSK, QPSK | Here: the LLRs are linear in the symbol |
| 16-QAM, exact | qam16_kernel.py |
| Other square QAM | axis_kernel.py |
| Any other, or with priors | demapper_kernel.py, which has the formula |
"""

import functools
from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import Block
from ..core.errors import TagError
from ..core.node import read_only
from ..core.parameters import instance, one_of, parameter
from ..core.ports import Array, Port
from ..core.tags import per_symbol
from ..simd.jit import kernel
from ..simd.memory import pointer
from ..simd.vector import lanes
from .axis_kernel import demap_axes
from .demapper_kernel import demap_points
from .equaliser import equalise, kernel_input
from .mapper import Mapper, symbol_table
from .qam import QAM, axis_levels
from .qam16_kernel import demap_16qam

_SLOPE = np.float32(4 / np.sqrt(2))  # a QPSK bit's LLR is this times amplitude / N0


@trusted
@attrs.frozen(repr=False)
class Demapper(Block):
    """Turns (..., symbols) into (..., symbols * bits per symbol) LLRs, positive for 0.

    `modulation` is a QAM, a PSK or a Constellation. `method` is "exact" or "maxlog"; they agree
    for BPSK and QPSK. Reads `noise_var` (N0) and, if present, the channel's complex `gain`. Each
    may be shared, per frame or per symbol, and a positive variance below 1e-30 counts as that. With
    the tag `priors`, LLRs shaped as the output, the output is extrinsic: a bit's LLR uses the
    priors of its symbol's other bits, and not its own.

    >>> from harqflow.blocks import QPSK
    >>> Demapper(QPSK())(QPSK()([0, 1]), noise_var=0.5).round(3).tolist()
    [4.0, -4.0]
    """

    modulation: Mapper = parameter(instance(Mapper))
    method: Literal["exact", "maxlog"] = parameter(one_of(("exact", "maxlog")), default="exact")
    input = Port("symbols")
    output = Port("llrs")

    @property
    def is_exact(self) -> bool:
        """Whether the LLRs are the true ones."""
        return self.method == "exact" or self._has_one_bit_per_axis

    def child_blocks(self) -> Sequence[Block]:
        return ()  # the mapper only describes the constellation, and is never run

    def output_length(self, length: int) -> int:
        return length * self.modulation.bits_per_symbol

    def work(
        self, symbols: Array, noise_var: Any, gain: Any = None, *, priors: Array | None = None
    ) -> Array:
        bits = self.modulation.bits_per_symbol
        noise_var = per_symbol("noise_var", noise_var, symbols.shape, self.name)
        if gain is not None:
            gain = per_symbol("gain", gain, symbols.shape, self.name)
        symbols, weights = equalise(symbols, gain, noise_var)
        shape = (len(symbols), symbols.shape[1] * bits)
        if priors is not None and priors.shape != shape:
            raise TagError(
                f"Demapper needs priors of its output's shape {shape}, got {priors.shape}"
            )
        if self._has_one_bit_per_axis:  # then no bit tells anything about another
            return _demap_one_bit_per_axis(symbols, weights, bits)
        if not isinstance(self.modulation, QAM):
            points = self.modulation.constellation
            return self._demap(symbols, weights, points, priors).reshape(shape)
        if priors is not None:
            return self._demap_axes_with_priors(symbols, weights, priors)
        axes, llrs = read_only(symbols.view(np.float32)), np.empty(shape, np.float32)
        weights = kernel_input(weights, (1, 1) if weights.size == 1 else symbols.shape, np.float32)
        unit, exact = _smallest_level(bits // 2), self.method == "exact"
        if exact and bits == 4:
            demap_16qam(axes, weights, unit, llrs)
        else:
            demap_axes(axes, weights, unit, lanes(bits // 2), exact, llrs)
        return llrs

    @property
    def _has_one_bit_per_axis(self) -> bool:
        return isinstance(self.modulation, QAM) and self.modulation.bits_per_symbol <= 2

    def _demap(self, symbols: Array, weights: Array, points: Array, priors: Array | None) -> Array:
        """A row of LLRs for each symbol."""
        llrs = np.empty((symbols.size, len(points).bit_length() - 1), np.float32)
        # Copies are all writable, so that one compiled kernel serves every call.
        rows = llrs[:0] if priors is None else priors.reshape(llrs.shape).copy()
        weights = np.broadcast_to(weights, symbols.shape).flatten()
        demap_points(symbols.flatten(), weights, points, rows, self.method == "exact", llrs)
        return llrs

    def _demap_axes_with_priors(self, symbols: Array, weights: Array, priors: Array) -> Array:
        """Square QAM as two PAMs: the even bits are on the I axis, and the odd ones on Q."""
        per_axis = self.modulation.bits_per_symbol // 2
        axes = symbols.view(np.float32).astype(np.complex64)
        levels = symbol_table(axis_levels(per_axis))
        by_axis = priors.reshape(-1, per_axis, 2).swapaxes(1, 2)
        llrs = self._demap(axes, _per_axis(weights), levels, by_axis)
        return llrs.reshape(-1, 2, per_axis).swapaxes(1, 2).reshape(priors.shape)


@functools.cache
def _smallest_level(bits_per_axis: int) -> Any:
    return np.abs(axis_levels(bits_per_axis)).min()


def _per_axis(weights: Array) -> Array:
    return weights if weights.shape[1] == 1 else weights.repeat(2, axis=1)


def _demap_one_bit_per_axis(symbols: Array, weights: Array, bits_per_symbol: int) -> Array:
    """BPSK and QPSK, whose LLRs are linear in what was received."""
    if bits_per_symbol == 1:
        with np.errstate(over="ignore"):  # an infinite LLR is a certain bit
            llrs: Array = (symbols.real / 2 + symbols.imag / 2) * (2 * (weights * _SLOPE))
    else:
        llrs = np.empty((len(symbols), 2 * symbols.shape[1]), np.float32)
        _scale_axes(read_only(symbols.view(np.float32)), weights, llrs)
    return llrs


@kernel
def _scale_axes(axes: Array, weights: Array, llrs: Array) -> None:
    """`weights` is a column with one value, one for each frame or one for each symbol."""
    length = axes.shape[1]
    for frame in range(len(axes)):
        source, target = pointer(axes, frame * length), pointer(llrs, frame * length)
        row = pointer(weights, frame % len(weights) * weights.shape[1])
        if weights.shape[1] == 1:
            slope = row[0] * _SLOPE
            for at in range(length):
                target[at] = source[at] * slope
        else:
            for symbol in range(length // 2):
                slope = row[symbol] * _SLOPE
                target[2 * symbol] = source[2 * symbol] * slope
                target[2 * symbol + 1] = source[2 * symbol + 1] * slope
