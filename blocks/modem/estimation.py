"""What the receiver believes about the SNR: pilots, an estimator, and a deliberate error."""

from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import Block, SameLengthBlock
from ..core.errors import LengthError, TagError
from ..core.parameters import decibels, flag, number, parameter, whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_column, as_tag, per_symbol
from .qam import QPSK
from .scrambling import gold_sequence

MAX_PILOTS = 2**20
_SMALLEST_VARIANCE = 1e-20


def _pilot_symbols(count: int) -> Array:
    return QPSK()(gold_sequence(1, 2 * count))


@trusted
@attrs.frozen(repr=False)
class PilotInserter(Block):
    """Puts `pilots` known QPSK symbols before each frame: (..., m) symbols to (..., pilots + m).

    In a link they count as symbols sent, for Eb/N0 and for spectral efficiency.

    >>> PilotInserter(pilots=16)(np.ones(100)).shape
    (116,)
    """

    pilots: int = parameter(whole(1, MAX_PILOTS), default=64)
    input = output = Port("symbols")

    def output_length(self, length: int) -> int:
        return self.pilots + length

    def work(self, symbols: Array) -> Array:
        pilots = np.broadcast_to(_pilot_symbols(self.pilots), (len(symbols), self.pilots))
        return np.concatenate([pilots, symbols], axis=1)


@attrs.frozen(repr=False)
class SNREstimator(Block):
    """Removes a PilotInserter's pilots and sets `noise_var`, per frame, to an unbiased estimate.

    It takes the tag `gain` as known. With `estimate_gain`, it estimates that too, as one value
    per frame, which suits only a channel that holds for the whole frame. The estimate's relative
    deviation is about 1 / √pilots.

    >>> from harqflow.blocks import AWGN
    >>> chain = PilotInserter(10_000) >> AWGN(esn0_db=10) >> SNREstimator(10_000)
    >>> out = chain.process(np.ones(8), rng=np.random.default_rng(0))
    >>> round(float(out.tags["noise_var"]), 2)
    0.1
    """

    pilots: int = parameter(whole(1, MAX_PILOTS), default=64)
    estimate_gain: bool = parameter(flag, default=False)
    input = output = Port("symbols")
    writes = ("noise_var", "gain")

    def __attrs_post_init__(self) -> None:
        if self.estimate_gain and self.pilots < 2:
            raise ValueError("SNREstimator needs at least 2 pilots to estimate both gain and noise")

    def output_length(self, length: int) -> int:
        if length < self.pilots:
            raise LengthError(f"SNREstimator needs at least its {self.pilots} pilots, got {length}")
        return length - self.pilots

    def work(self, symbols: Array, gain: Any = None) -> Signal:
        count, frames = self.pilots, len(symbols)
        # The pilots have the magnitude 1, so this is each one's least-squares estimate of the gain.
        seen = symbols[:, :count] * _pilot_symbols(count).conj().astype(np.complex128)
        if self.estimate_gain:
            gain = seen.mean(axis=1).astype(np.complex64)
        gains = per_symbol("gain", 1 if gain is None else gain, symbols.shape, self.name)
        residual = (np.abs(seen - gains[:, :count]) ** 2).sum(axis=1)
        noise_var = np.maximum(residual / (count - self.estimate_gain), _SMALLEST_VARIANCE)
        if gains.shape[1] > count:  # a sounding has only pilots, and keeps their gains
            gain = as_tag(gains[:, count:], frames, gain)
        return Signal(symbols[:, count:].copy(), {"noise_var": noise_var, "gain": gain})


@attrs.frozen(repr=False)
class SNRError(SameLengthBlock):
    """Makes the receiver believe an SNR that is `error_db` too high, by scaling `noise_var`.

    `std_db` adds a Gaussian error, drawn from `rng` for each frame. Symbols pass unchanged. Put
    it before the Demapper, so that the LLRs are as wrong as the estimate.

    >>> float(SNRError(error_db=10).process([1j], noise_var=1.0).tags["noise_var"])
    0.1
    """

    error_db: float = parameter(decibels, default=0.0)
    std_db: float = parameter(number(0, 30), default=0.0)
    input = output = Port("symbols")
    writes = ("noise_var",)

    @property
    def reads(self) -> Collection[str]:
        return ("noise_var", "rng") if self.std_db else ("noise_var",)

    def work(
        self, symbols: Array, noise_var: Any, rng: np.random.Generator | None = None
    ) -> Signal:
        error_db: Any = self.error_db
        if self.std_db:
            if rng is None:
                raise TagError("SNRError needs the tag 'rng' to draw errors with std_db")
            error_db = rng.normal(self.error_db, self.std_db, (len(symbols), 1))
        believed = as_column(noise_var) * 10 ** (-error_db / 10)
        return Signal(symbols, {"noise_var": as_tag(believed, len(symbols), noise_var, error_db)})
