"""Soft demapping of the constellations of TS 38.211 5.1."""

from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np

from ..core.block import Block, valid_output
from ..core.parameters import instance, one_of, parameter
from ..core.ports import Array, Port
from ..core.tags import per_symbol
from .demapper_kernel import LARGEST_WEIGHT, demap_axes, equalise
from .qam import QAM, axis_levels


@attrs.frozen(repr=False)
class Demapper(Block):
    """Turns (..., symbols) into (..., symbols * bits per symbol) LLRs, positive for 0.

    Reads `noise_var` (N0) and, if present, the channel's complex `gain`. Each may be shared, per
    frame or per symbol. `method` is "exact" or "maxlog"; they agree for BPSK and QPSK.

    >>> from harqflow.blocks import QPSK
    >>> Demapper(QPSK())(QPSK()([0, 1]), noise_var=0.5).round(3).tolist()
    [4.0, -4.0]
    """

    modulation: QAM = parameter(instance(QAM))
    method: Literal["exact", "maxlog"] = parameter(one_of(("exact", "maxlog")), default="exact")
    input = Port("symbols")
    output = Port("llrs")

    @property
    def is_exact(self) -> bool:
        """Whether the LLRs are the true ones."""
        return self.method == "exact" or self.modulation.bits_per_symbol <= 2

    def child_blocks(self) -> Sequence[Block]:
        return ()  # the mapper only describes the constellation, and is never run

    def output_length(self, length: int) -> int:
        return length * self.modulation.bits_per_symbol

    @valid_output
    def work(self, symbols: Array, noise_var: Any, gain: Any = None) -> Array:
        bits = self.modulation.bits_per_symbol
        noise_var = per_symbol("noise_var", noise_var, symbols.shape, self.name)
        weights = 1 / np.maximum(noise_var, 1 / LARGEST_WEIGHT, dtype=np.float64)
        if gain is not None:
            gain = per_symbol("gain", gain, symbols.shape, self.name).astype(np.complex64)
            symbols, weights = equalise(symbols, gain, weights)
        weights = np.ascontiguousarray(weights, np.float32)
        if bits <= 2:
            return _demap_one_bit_per_axis(symbols, weights, bits)
        axes, levels = symbols.view(np.float32), axis_levels(bits // 2)
        llrs = np.empty((len(symbols), symbols.shape[1] * bits), np.float32)
        weights = np.ascontiguousarray(np.broadcast_to(_per_axis(weights), axes.shape))
        demap_axes(axes, weights, levels, bits // 2, self.method == "exact", llrs)
        return llrs


def _per_axis(weights: Array) -> Array:
    return weights if weights.shape[1] == 1 else weights.repeat(2, axis=1)


def _demap_one_bit_per_axis(symbols: Array, weights: Array, bits_per_symbol: int) -> Array:
    """BPSK and QPSK, whose LLRs are linear in what was received."""
    slopes: Array = weights * np.float32(4 / np.sqrt(2))
    with np.errstate(over="ignore"):  # an infinite LLR is a certain bit
        if bits_per_symbol == 1:
            llrs: Array = (symbols.real / 2 + symbols.imag / 2) * (2 * slopes)
        else:
            llrs = symbols.view(np.float32) * _per_axis(slopes)
    return llrs
