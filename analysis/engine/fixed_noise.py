"""Noise that is drawn beforehand, so that set-ups are compared on common random numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ...blocks import Port, Signal
from ...blocks.core.block import SameLengthBlock
from ...blocks.core.link_warning import collecting
from ...blocks.core.ports import Array
from ...chains import HarqController, Link, Policy
from ...chains.harq.record import Record


@attrs.frozen(eq=False, repr=False)
class _FixedNoiseChannel(SameLengthBlock):
    # A function and not a list, or describing the link would hash megabytes of samples.
    samples: Callable[[int], Array] = attrs.field(repr=False)
    noise_var: float
    key: str
    outward: bool
    input = output = Port("symbols")
    writes = ("noise_var",)

    def work(self, symbols: Array, frame: Array, rv: int, part: int) -> Signal:
        axes, samples = symbols.view(np.float32), self.samples(rv if self.key == "rv" else part)
        noisy = samples[frame, : axes.shape[1]]
        if self.outward:
            noisy *= np.copysign(np.float32(1), axes)
        noisy += axes
        return Signal(np.ascontiguousarray(noisy).view(np.complex64), {"noise_var": self.noise_var})


@attrs.frozen(eq=False)
class FixedNoise:
    """AWGN at `esn0_db`, whose `samples` are given for each value of the tag `key`.

    `key` is "rv" or "part". Each array has a row per frame, with real and imaginary parts in turn.
    With `outward`, a sample takes the sign of the value that it is added to. Gaussian noise is
    symmetric, so that changes no statistics, but a code bit is harmed alike whether it is 0 or 1.
    """

    samples: Sequence[Array]
    esn0_db: float
    key: str
    outward: bool = False

    def run(self, link: Link, policy: Policy, bits: Array, **tags: Any) -> Record:
        """Send `bits` through this noise, in place of the link's own channel."""
        noise_var = 10 ** (-self.esn0_db / 10)
        channel = _FixedNoiseChannel(self.samples.__getitem__, noise_var, self.key, self.outward)
        with collecting(show=False):  # warnings about this stand-in would only mislead
            harq = HarqController(attrs.evolve(link, channel=channel, sounding=None), policy)
        return harq.run(bits, frame=np.arange(len(bits)), **tags)
