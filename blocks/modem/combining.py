"""Maximum-ratio combining of antennas."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ..core.block import Block
from ..core.parameters import parameter, whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_tag, per_symbol

antenna_count = whole(1, 8)


def max_ratio(
    copies: Sequence[Array], gains: Sequence[Array], variances: Sequence[Array]
) -> Signal:
    """The best sum of `copies` with independent noise, and its `gain` and `noise_var` as columns.

    The noise variance is the copies' harmonic mean, and the gain is real.
    """
    weights = [1 / variance for variance in variances]
    matched = sum(y * (g.conj() * w) for y, g, w in zip(copies, gains, weights, strict=True))
    snr: Any = sum(np.abs(gain) ** 2 * weight for gain, weight in zip(gains, weights, strict=True))
    noise_var = len(copies) / sum(weights)
    scale = np.sqrt(noise_var / np.where(snr > 0, snr, 1))
    return Signal(matched * scale, {"gain": np.sqrt(snr * noise_var), "noise_var": noise_var})


@attrs.frozen(repr=False)
class AntennaCombiner(Block):
    """Combines the symbols of `antennas` antennas, (..., antennas * m), so that their SNRs add up.

    It is a Split and a MaxRatioCombiner in one block, and gives (..., m). Reads `noise_var` and
    `gain`, and sets both for the sum.

    >>> tags = AntennaCombiner(2).process(np.ones(8), noise_var=0.5).tags
    >>> round(float(tags["gain"] ** 2 / tags["noise_var"]), 3)
    4.0
    """

    antennas: int = parameter(antenna_count)
    output = Port("symbols")
    writes = ("gain", "noise_var")

    @functools.cached_property
    def input(self) -> Port:
        return Port("symbols", multiple_of=self.antennas)

    def output_length(self, length: int) -> int:
        return length // self.antennas

    def work(self, symbols: Array, noise_var: Any, gain: Any = 1.0) -> Signal:
        def by_antenna(name: str, value: Any, dtype: type) -> list[Array]:
            column: Array = per_symbol(name, value, symbols.shape, self.name).astype(
                dtype, copy=False
            )
            is_shared = column.shape[1] == 1
            return (
                [column] * self.antennas if is_shared else np.split(column, self.antennas, axis=1)
            )

        total = max_ratio(
            np.split(symbols, self.antennas, axis=1),
            by_antenna("gain", gain, np.complex64),
            by_antenna("noise_var", noise_var, np.float32),
        )
        tags = {
            name: as_tag(tag, len(symbols), noise_var, gain) for name, tag in total.tags.items()
        }
        return Signal(total.data, tags)
