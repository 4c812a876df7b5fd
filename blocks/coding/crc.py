"""Blocks that attach and check a CRC."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import Block
from ..core.errors import LengthError
from ..core.parameters import parameter
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..simd.arithmetic import convert
from ..simd.jit import inlined, kernel
from ..simd.memory import copy, load, pointer
from ..simd.shuffles import splat, xor_lanes
from ..simd.vector import Pointer, lanes
from .polynomial import CRC, as_crc, crc_parameter, notation_warnings, syndrome_terms

_WIDTH = 16
_LANES = lanes(_WIDTH)


@trusted
@attrs.frozen(repr=False)
class CRCAttach(Block):
    """Appends parity bits (TS 38.212 5.1): (..., k) bits to (..., k + CRC length).

    `crc` is "24A", "24B", "24C", "16", "11", "6", "none", a CRC, or a polynomial as CRC takes it.

    >>> CRCAttach("6")([1]).tolist()
    [1, 1, 0, 0, 0, 0, 1]
    """

    crc: str | CRC = parameter(crc_parameter)
    input = output = Port("bits")

    def output_length(self, length: int) -> int:
        if length == 0:
            raise LengthError("CRCAttach needs at least one bit per frame, got 0")
        return length + as_crc(self.crc).length

    def link_warnings(self) -> Sequence[str]:
        return notation_warnings(self.crc)

    def work(self, bits: Array) -> Array:
        return attach_crc(bits, self.crc)


@trusted
@attrs.frozen(repr=False)
class CRCCheck(Block):
    """Checks and removes the parity bits: (..., k + CRC length) bits to (..., k).

    Sets `crc_ok` for each frame. It is false wherever the tag `valid` is, because the all-zero
    word that a decoder gives without evidence has a correct CRC. But any CRC other than "none"
    overrules the tag `failed_inner_check` for a word that is not all zeros. If that tag is the
    Desegmenter's, an outer code must have shortened the frame since, as its `passed_bits` show.

    >>> bool(CRCCheck("6").process([1, 1, 0, 0, 0, 0, 1]).tags["crc_ok"])
    True
    """

    crc: str | CRC = parameter(crc_parameter)
    input = output = Port("bits")
    writes = ("crc_ok",)

    def output_length(self, length: int) -> int:
        parity_bits = as_crc(self.crc).length
        if length <= parity_bits:
            raise LengthError(
                f"CRCCheck needs more than {parity_bits} bits per frame, got {length}"
            )
        return length - parity_bits

    def link_warnings(self) -> Sequence[str]:
        return notation_warnings(self.crc)

    def work(
        self,
        bits: Array,
        valid: Any = True,
        *,
        failed_inner_check: Any = None,
        passed_bits: Array | None = None,
    ) -> Signal:
        payload, passed = check_crc(bits, self.crc)
        if failed_inner_check is not None and self._overrules_inner_check(bits, passed_bits):
            valid = valid | (failed_inner_check & bits.any(axis=1))
        return Signal(payload, {"crc_ok": passed & valid})

    def _overrules_inner_check(self, bits: Array, passed_bits: Array | None) -> bool:
        if self.crc == "none":
            return False
        if passed_bits is None:
            return True
        _, code_blocks, length = passed_bits.shape
        return bool(bits.shape[1] <= code_blocks * (length - 1))  # shorter than padding explains

    def check_source(self, source: Block) -> None:
        if "blocks_valid" in source.writes and "blocks_passed" not in source.writes:
            raise LengthError(
                f"{source.name} gives several code blocks, so it needs a Desegmenter "
                "before CRCCheck"
            )


def attach_crc(bits: Array, crc: str | CRC) -> Array:
    """Contiguous rows of bits with their parity appended."""
    parity_bits, terms, constant = _kernel_terms(crc, bits.shape[1], has_parity=False)
    extended = np.empty((len(bits), bits.shape[1] + parity_bits), np.uint8)
    _attach(bits, terms, constant, extended)
    return extended


def check_crc(bits: Array, crc: str | CRC) -> tuple[Array, Array]:
    """Contiguous rows of bits without their parity, and whether each row passes."""
    parity_bits, terms, constant = _kernel_terms(crc, bits.shape[1], has_parity=True)
    payload = np.empty((len(bits), bits.shape[1] - parity_bits), np.uint8)
    passed = np.empty(len(bits), np.bool_)
    _check(bits, terms, constant, payload, passed)
    return payload, passed


@functools.lru_cache(maxsize=32)
def _kernel_terms(crc: str | CRC, length: int, has_parity: bool) -> tuple[int, Array, int]:
    """The CRC's length, and its `syndrome_terms` for frames of `length` bits."""
    parity_bits = as_crc(crc).length
    terms, constant = syndrome_terms(as_crc(crc), length if has_parity else length + parity_bits)
    return parity_bits, terms.view(np.int32), constant


@inlined
def _syndrome(bits: Pointer, terms: Pointer, length: int) -> int:
    sums = splat(np.int32(0), _LANES)
    in_vectors = length - length % _WIDTH
    for at in range(0, in_vectors, _WIDTH):
        sums ^= load(terms, at, _LANES) & (0 - convert(load(bits, at, _LANES), np.int32))
    total: int = xor_lanes(sums)
    for at in range(in_vectors, length):
        total ^= terms[at] * bits[at]
    return total & 0xFFFFFFFF


@kernel
def _attach(bits: Array, terms: Array, constant: int, extended: Array) -> None:
    length, total = bits.shape[1], extended.shape[1]
    for frame in range(len(bits)):
        source, target = pointer(bits, frame * length), pointer(extended, frame * total)
        copy(target, 0, source, 0, length)
        parity = _syndrome(source, pointer(terms, 0), length) ^ constant
        for at in range(length, total):
            target[at] = (parity >> (total - 1 - at)) & 1


@kernel
def _check(bits: Array, terms: Array, constant: int, payload: Array, passed: Array) -> None:
    total, length = bits.shape[1], payload.shape[1]
    for frame in range(len(bits)):
        source = pointer(bits, frame * total)
        copy(payload, frame * length, source, 0, length)
        passed[frame] = _syndrome(source, pointer(terms, 0), total) == constant
