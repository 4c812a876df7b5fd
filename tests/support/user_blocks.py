"""Small blocks of the kind that users write."""

import attrs
import numpy as np

from harqflow.blocks import Block, LDPCCode, Port, Signal

CODE = LDPCCode(k=40, rate=1 / 2)


@attrs.frozen
class Repeat(Block):
    times: int = 3
    input = output = Port("bits")

    def work(self, bits):
        return np.repeat(bits, self.times, axis=1)


@attrs.frozen
class Power(Block):
    input = output = Port("symbols")
    writes = ("power",)

    def work(self, symbols):
        return Signal(symbols, {"power": np.mean(abs(symbols) ** 2, axis=1)})
