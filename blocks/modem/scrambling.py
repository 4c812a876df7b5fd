"""Scrambling with the Gold sequence of TS 38.211 5.2.1."""

import functools
from typing import Self

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import SameLengthBlock
from ..core.parameters import parameter, whole
from ..core.ports import Array, Port
from ..simd.jit import kernel

_DISCARDED = 1600  # N_c


@attrs.frozen(repr=False)
class _GoldBlock(SameLengthBlock):
    c_init: int = parameter(whole(0, 2**31 - 1))

    @classmethod
    def for_shared_channel(cls, rnti: int, n_id: int, codeword: int = 0) -> Self:
        """The sequence of the PDSCH (7.3.1.1) or, with `codeword` 0, the PUSCH (6.3.1.1)."""
        rnti = whole(0, 2**16 - 1)(f"{cls.__name__}: rnti", rnti)
        n_id = whole(0, 1023)(f"{cls.__name__}: n_id", n_id)
        codeword = whole(0, 1)(f"{cls.__name__}: codeword", codeword)
        return cls((rnti << 15) + (codeword << 14) + n_id)


@trusted
@attrs.frozen(repr=False)
class Scrambler(_GoldBlock):
    """XORs (..., n) bits with the Gold sequence for `c_init`, which starts anew in each frame.

    >>> Scrambler(c_init=1)(np.zeros(8)).tolist()
    [0, 0, 0, 0, 0, 0, 1, 0]
    """

    input = output = Port("bits")

    def work(self, bits: Array) -> Array:
        scrambled: Array = bits ^ gold_sequence(self.c_init, bits.shape[1])
        return scrambled


@trusted
@attrs.frozen(repr=False)
class Descrambler(_GoldBlock):
    """Undoes the Scrambler on (..., n) LLRs, by flipping their signs.

    >>> Descrambler(c_init=1)(np.ones(8)).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, -1.0, 1.0]
    """

    input = output = Port("llrs")

    def work(self, llrs: Array) -> Array:
        return llrs * (1 - 2 * gold_sequence(self.c_init, llrs.shape[1]).astype(np.float32))


@functools.lru_cache(maxsize=16)
def gold_sequence(c_init: int, length: int) -> Array:
    """The first `length` bits of the sequence, read-only."""
    sequence = _run_registers(c_init, _DISCARDED + length)[_DISCARDED:]
    sequence.flags.writeable = False
    return sequence


@kernel
def _run_registers(c_init: int, length: int) -> Array:
    """The XOR of the two 31-bit shift registers, from their first output on."""
    bits = np.empty(length, np.uint8)
    x1, x2 = 1, c_init
    for at in range(length):
        bits[at] = (x1 ^ x2) & 1
        x1 = x1 >> 1 | ((x1 ^ x1 >> 3) & 1) << 30
        x2 = x2 >> 1 | ((x2 ^ x2 >> 1 ^ x2 >> 2 ^ x2 >> 3) & 1) << 30
    return bits
