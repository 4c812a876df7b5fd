"""A code family of your own: a punctured convolutional code and its Viterbi decoder.

RV 0 has rate 2/3, and RV 1 sends the bits that it left out. The file also serves as a plugin:
with `--plugin convolutional_code.py`, a scenario can say `type = "ConvolutionalCode"` in [code].
"""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from harqflow.analysis import simulate
from harqflow.blocks import Block, Code, Decoder, Port
from harqflow.chains import HarqController, StopAndWait, standard_link

Array = NDArray[Any]
PUNCTURING_PERIOD = 4  # RV 0 leaves out every fourth code bit


@attrs.frozen
class ConvolutionalCode(Code):
    """The terminated code of two `generators`, whose highest bit is for the newest input."""

    k: int
    generators: tuple[int, ...] = (0o5, 0o7)
    crc: str = "16"
    bits_per_symbol: int = 2
    rv_order = (0, 1)

    @property
    def memory(self) -> int:
        return max(self.generators).bit_length() - 1

    @property
    def codeword_length(self) -> int:
        return 2 * (self.message_length + self.memory)

    @property
    def n(self) -> int:
        """The bits that RV 0 has, rounded up to whole symbols."""
        kept = self.codeword_length - self.codeword_length // PUNCTURING_PERIOD
        return kept + -kept % self.bits_per_symbol

    def sent_positions(self, rv: int, n: int) -> Array:
        """A circular buffer with the punctured bits last. RV 1 starts at those."""
        positions = np.arange(self.codeword_length)
        is_punctured = positions % PUNCTURING_PERIOD == 2
        buffer = np.concatenate([positions[~is_punctured], positions[is_punctured]])
        return np.resize(np.roll(buffer, rv * is_punctured.sum()), n)

    def outputs(self, registers: Array) -> Array:
        """Both code bits for each content of the shift register, along a new last axis."""
        parity = np.array([value.bit_count() % 2 for value in range(2 << self.memory)], np.uint8)
        return np.stack([parity[registers & taps] for taps in self.generators], axis=-1)

    def encoder(self) -> Block:
        return ConvolutionalEncoder(self)

    def decoder(self) -> Block:
        return Viterbi(self)


@attrs.frozen
class ConvolutionalEncoder(Block):
    """From payload and CRC to the codeword, with the zeros that end the trellis."""

    code: ConvolutionalCode

    @property
    def input(self) -> Port:
        return Port("bits", self.code.message_length)

    @property
    def output(self) -> Port:
        return Port("bits", self.code.codeword_length)

    def work(self, bits: Array) -> Array:
        memory = self.code.memory
        delayed = (np.pad(bits, ((0, 0), (age, memory - age))) for age in range(memory + 1))
        registers = sum(each.astype(np.int16) << memory - age for age, each in enumerate(delayed))
        return self.code.outputs(registers).reshape(len(bits), self.code.codeword_length)


@attrs.frozen
class Viterbi(Decoder):
    """Maximum-likelihood decoding, of all frames at once."""

    code: ConvolutionalCode

    def decode(self, llrs: Array) -> Array:
        memory, frames = self.code.memory, np.arange(len(llrs))
        # A register holds the new state in its upper bits, and the old one in its lower bits.
        registers, states = np.arange(2 << memory), 1 << memory
        outputs = self.code.outputs(registers).astype(np.float32)
        costs = np.full((states, len(llrs)), np.inf, np.float32)
        costs[0], choices = 0, []
        for first, second in llrs.clip(-100, 100).T.reshape(-1, 2, len(llrs)).copy():
            paths = costs[registers % states] + outputs[:, :1] * first + outputs[:, 1:] * second
            choices.append(paths[1::2] < paths[0::2])
            costs = np.minimum(paths[0::2], paths[1::2])
        state, inputs = np.zeros(len(llrs), int), []
        for choice in reversed(choices):
            inputs.append(state >> memory - 1)
            state = (2 * state + choice[state, frames]) % states
        return np.transpose(inputs[::-1][:-memory])


# The message bits that are wrong in all error events of each weight, per two steps of the trellis.
BIT_ERRORS_BY_WEIGHT = {3: 1, 4: 10, 5: 54, 6: 226, 7: 853, 8: 3038, 9: 10423, 10: 34836}


def union_bound(esn0_db: float) -> float:
    """The BER of RV 0 with QPSK. The bound is tight at a high SNR."""
    half_snr = 10 ** (esn0_db / 10) / 2
    terms = BIT_ERRORS_BY_WEIGHT.items()
    return sum(errors * math.erfc(math.sqrt(weight * half_snr)) / 2 for weight, errors in terms) / 2


if __name__ == "__main__":
    link = standard_link(ConvolutionalCode(k=1000))
    once = HarqController(link, StopAndWait((0,)))
    for point in simulate(once, esn0_db=[7, 7.5], max_frames=15_000, seed=1).points:
        print(
            f"Es/N0 {point.esn0_db} dB: BER {point.ber:.2e} from {point.block_errors} wrong "
            f"frames, union bound {union_bound(point.esn0_db):.2e}"
        )
    print(simulate(HarqController(link), esn0_db=[2, 4], max_frames=500, seed=1))
