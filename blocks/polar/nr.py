"""The polar codes of the NR control channels, TS 38.212 5.2.1, 5.3.1, 5.4.1, 6.3.1 and 7.3."""

import math
from functools import cached_property
from typing import Any, Literal

import attrs
import numpy as np

from ..coding.polynomial import CRC
from ..coding.standard import read_standard
from ..core.parameters import one_of, parameter, whole
from ..core.ports import Array
from ..modem.mapper import symbol_size
from .family import PolarFamily
from .layout import FROZEN, Layout
from .reliability import mother_length, nr_sequence

_PAYLOAD_RANGE = {"uplink": (12, 1706), "downlink": (12, 140)}
_MAX_MOTHER_LENGTH = {"uplink": 1024, "downlink": 512}
_MAX_BLOCK_BITS = 8192
_PARITY_REGISTER_LENGTH = 5


@attrs.frozen(eq=False, repr=False)
class NRPolarCode(PolarFamily):
    """The standard's "uplink" (UCI) or "downlink" (DCI) code, from `k` payload bits to `n`.

    The uplink has parity-check bits up to k = 19, two code blocks for large sizes, and the
    channel interleaver. With two blocks, each has its own CRC and `crc` is "none". The downlink
    has the input interleaver; an `rnti` adds the CRC's leading ones and its mask. There is one
    redundancy version, so HARQ means Chase combining.

    >>> code = NRPolarCode(k=32, n=864, link="downlink")
    >>> code.crc, code.codeword_length, code.mode
    ('24C', 512, 'repetition')
    """

    k: int = parameter(whole(1))
    n: int = parameter(whole(1))
    link: Literal["uplink", "downlink"] = parameter(one_of(_PAYLOAD_RANGE))
    rnti: int | None = parameter(whole(0, 2**16 - 1), default=None)
    bits_per_symbol: int = parameter(symbol_size, default=2, kw_only=True)

    def __attrs_post_init__(self) -> None:
        whole(*_PAYLOAD_RANGE[self.link])(f"NRPolarCode: k on the {self.link}", self.k)
        blocks, inputs = self.code_blocks, self.message_length + self._parity_bits
        allowed = whole(blocks * inputs, blocks * (_MAX_BLOCK_BITS + 1) - 1)
        allowed(f"NRPolarCode: n for k = {self.k} on the {self.link}", self.n)
        if self.rnti is not None and self.link == "uplink":
            raise ValueError("NRPolarCode: only the downlink has an rnti")

    @property
    def crc(self) -> str | CRC:
        """The CRC of the whole payload."""
        if self.link == "downlink":
            return "24C" if self.rnti is None else CRC("24C", leading_ones=24, mask=self.rnti)
        return "none" if self.code_blocks > 1 else "6" if self.k <= 19 else "11"

    @property
    def code_blocks(self) -> int:
        return 2 if self.k >= 1013 or (self.k >= 360 and self.n >= 1088) else 1

    @property
    def block_crc(self) -> str:
        return "11" if self.code_blocks > 1 else "none"

    @property
    def padding(self) -> tuple[int, int]:
        return self.k % self.code_blocks, 0

    @cached_property
    def codeword_length(self) -> int:
        sent, bits = self._block_bits, self.message_length
        size = mother_length(sent)
        if 16 * sent <= 9 * size and 16 * bits < 9 * sent:
            size //= 2
        return max(32, min(size, mother_length(8 * bits), _MAX_MOTHER_LENGTH[self.link]))

    @property
    def mode(self) -> Literal["repetition", "puncturing", "shortening"]:
        """How bit selection (5.4.1.2) fits the mother code to `n`."""
        if self._block_bits >= self.codeword_length:
            return "repetition"
        return "puncturing" if 16 * self.message_length <= 7 * self._block_bits else "shortening"

    @cached_property
    def layouts(self) -> tuple[Layout, ...]:
        size, sequence = self.codeword_length, nr_sequence(self.codeword_length)
        unsent = np.setdiff1d(np.arange(size), self._selected_bits())
        usable = sequence[~np.isin(sequence, unsent) & (sequence >= self._weakened_inputs())]
        inputs = usable[-(self.message_length + self._parity_bits) :]
        parity_inputs = self._parity_inputs(inputs)
        message_inputs = np.setdiff1d(inputs, parity_inputs)
        sources = np.full(size, FROZEN)
        sources[message_inputs] = self._input_order()
        # The cyclic register of 5.3.1.2 sums the earlier message bits a multiple of 5 inputs away.
        checks = {
            position: sources[
                position % _PARITY_REGISTER_LENGTH : position : _PARITY_REGISTER_LENGTH
            ]
            for position in parity_inputs
        }
        checks = {position: bits[bits != FROZEN] for position, bits in checks.items()}
        shortened = tuple(unsent.tolist()) if self.mode == "shortening" else ()
        return (Layout(sources, size, checks, shortened),)

    def transmission_length(self, rv: int = 0, n: int | None = None) -> int:
        if rv != 0:
            raise ValueError(f"an NR polar code has only rv = 0, got rv = {rv}")
        if n not in (None, self.n):
            raise ValueError(f"this NR polar code is built for n = {self.n}, got n = {n}")
        return self.n

    @property
    def longest_transmission(self) -> None:
        """None, because `n` also decides the code's construction and its code blocks."""

    def sent_positions(self, rv: int, n: int) -> Array:
        positions = self._selected_bits()
        if self.link == "uplink":
            positions = positions[_triangular_interleaver(len(positions))]
        blocks = [positions + block * self.codeword_length for block in range(self.code_blocks)]
        return np.concatenate([*blocks, np.full(n % self.code_blocks, -1)])  # 6.3.1.5

    def parameters(self) -> dict[str, Any]:
        return {"type": "nr-polar", **attrs.asdict(self)}

    @property
    def _block_bits(self) -> int:
        return self.n // self.code_blocks

    @property
    def _parity_bits(self) -> int:
        return 3 if self.link == "uplink" and self.k <= 19 else 0

    def _selected_bits(self) -> Array:
        """One block's code bits after sub-block interleaving (5.4.1.1) and bit selection."""
        pattern = read_standard(__package__, "polar_subblock_interleaver.txt")
        interleaved = np.arange(self.codeword_length).reshape(len(pattern), -1)[pattern].ravel()
        if self.mode == "puncturing":
            return interleaved[-self._block_bits :]
        return np.resize(interleaved, self._block_bits)

    def _weakened_inputs(self) -> int:
        """How many leading inputs are frozen because puncturing weakens them (5.4.1.1)."""
        size, sent = self.codeword_length, self._block_bits
        if self.mode != "puncturing":
            return 0
        return math.ceil(
            3 * size / 4 - sent / 2 if 4 * sent >= 3 * size else 9 * size / 16 - sent / 4
        )

    def _parity_inputs(self, inputs: Array) -> list[int]:
        """Which of `inputs`, least reliable first, carry parity-check bits (5.3.1.2)."""
        weakest: list[int] = inputs[: self._parity_bits].tolist()
        if weakest and self._block_bits - self.message_length + 3 > 192:
            strongest_first = inputs[self._parity_bits :][::-1].tolist()
            weakest[-1] = min(strongest_first, key=int.bit_count)  # the least row weight
        return weakest

    def _input_order(self) -> Array:
        """The message bits in the order they enter the transform (5.3.1.1)."""
        if self.link == "uplink":
            return np.arange(self.message_length)
        pattern = read_standard(__package__, "polar_input_interleaver.txt")
        skipped = len(pattern) - self.message_length
        return pattern[pattern >= skipped] - skipped


def _triangular_interleaver(length: int) -> Array:
    """5.4.1.3: write a triangle by rows and read it by columns."""
    side = math.ceil((math.sqrt(8 * length + 1) - 1) / 2)
    rows, columns = np.indices((side, side))
    column_of_bit = columns[rows + columns < side][:length]
    return np.argsort(column_of_bit, kind="stable")
