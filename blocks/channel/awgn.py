"""The additive white Gaussian noise channel."""

from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import SameLengthBlock
from ..core.errors import TagError
from ..core.parameters import decibels, parameter
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_column, as_tag, is_per_frame
from .noise import add_noise


@trusted
@attrs.frozen(repr=False)
class AWGN(SameLengthBlock):
    """Adds complex noise of variance N0 = 10^(-esn0_db / 10) to (..., length) symbols.

    `esn0_db` is the tag's, shared or per frame, unless it is fixed here. Reads `rng`. Sets
    `noise_var` to N0, plus that of any noise the symbols already had.

    >>> out = AWGN().process(np.ones(8), esn0_db=10, rng=np.random.default_rng(0))
    >>> float(out.tags["noise_var"])
    0.1
    """

    esn0_db: float | None = parameter(decibels, default=None)
    input = output = Port("symbols")
    writes = ("noise_var",)

    @property
    def reads(self) -> Collection[str]:
        return ("rng", "noise_var", *(["esn0_db"] if self.esn0_db is None else []))

    def work(
        self, symbols: Array, rng: np.random.Generator, esn0_db: Any = None, noise_var: Any = 0.0
    ) -> Signal:
        if esn0_db is None and (esn0_db := self.esn0_db) is None:
            raise TagError("AWGN needs the tag 'esn0_db', or esn0_db in its constructor")
        if not isinstance(esn0_db, np.float64):  # which is usual, and quicker than an array
            esn0_db = np.asarray(esn0_db, np.float64)
        added = 10 ** (-esn0_db / 10)
        if is_per_frame(noise_var) or is_per_frame(added):
            total = as_tag(as_column(noise_var) + as_column(added), len(symbols), noise_var, added)
        else:
            total = noise_var + added
        return Signal(add_noise(symbols, added, rng), {"noise_var": total})
