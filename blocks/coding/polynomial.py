"""Cyclic redundancy checks, TS 38.212 5.1."""

import functools
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from ..core.link_warning import warn
from ..core.parameters import parameter, sequence, whole
from ..core.ports import Array
from ..simd.jit import kernel

MAX_CRC_LENGTH = 32
STANDARD_POLYNOMIALS = {
    "24A": 0x1864CFB,
    "24B": 0x1800063,
    "24C": 0x1B2B117,
    "16": 0x11021,
    "11": 0xE21,
    "6": 0x61,
    "none": 0x1,
}
_WELL_KNOWN = {
    **{f"NR's CRC{name}": bits for name, bits in STANDARD_POLYNOMIALS.items() if name != "none"},
    "CRC-7/MMC": 0x89,
    "CRC-8/SMBUS": 0x107,
    "CRC-8/MAXIM": 0x131,
    "CRC-8/SAE-J1850": 0x11D,
    "CRC-8/AUTOSAR": 0x12F,
    "CRC-8/LTE": 0x19B,
    "CRC-8/DVB-S2": 0x1D5,
    "CRC-10/ATM": 0x633,
    "CRC-11/FLEXRAY": 0xB85,
    "CRC-12/UMTS": 0x180F,
    "CRC-15/CAN": 0xC599,
    "CRC-16/ARC": 0x18005,
    "CRC-16/DECT": 0x10589,
    "CRC-16/DNP": 0x13D65,
    "CRC-16/T10-DIF": 0x18BB7,
    "CRC-16/CDMA2000": 0x1C867,
    "CRC-24/BLE": 0x100065B,
    "CRC-24/FLEXRAY": 0x15D6DCB,
    "CRC-32": 0x104C11DB7,
    "CRC-32C": 0x11EDC6F41,
    "CRC-32K": 0x1741B8CD7,
    "CRC-32Q": 0x1814141AB,
}


@functools.cache
def _other_notations() -> dict[int, str]:
    """For each number that CRC catalogues print for a well-known polynomial, what it stands for.

    They leave out the leading term (normal), also mirror the rest (reversed), or leave out the
    constant term (Koopman). A number that is itself a well-known polynomial is not among them.
    """
    meanings = {}
    for name, bits in _WELL_KNOWN.items():
        normal = f"{bits:b}"[1:]
        forms = {"reversed": int(normal[::-1], 2), "Koopman": bits >> 1, "normal": int(normal, 2)}
        for notation, number in forms.items():
            if number not in _WELL_KNOWN.values():
                meanings[number] = (
                    f"{number:#x} is {name} in {notation} notation, which leaves out a term: "
                    f"for those {len(normal)} parity bits, write {bits:#x}"
                )
    return meanings


def _polynomial(label: str, value: Any) -> int:
    if isinstance(value, str):
        by_folded = {name.casefold(): bits for name, bits in STANDARD_POLYNOMIALS.items()}
        if value.casefold() in by_folded:
            return by_folded[value.casefold()]
        names = ", ".join(map(repr, STANDARD_POLYNOMIALS))
        raise ValueError(f"{label} must be one of {names} or a polynomial, got {value!r}")
    if isinstance(value, Integral) and int(value) in (6, 11, 16, 24):
        raise ValueError(
            f"{label} is the number {value}, which would be read as a polynomial's bits; "
            "name a standard CRC with a string, such as '11' or '24A'"
        )
    if np.ndim(value) == 1:
        value = int("".join(map(str, sequence(whole(0, 1))(label, value))), 2)
    bits: int = whole(1)(label, value)
    if bits % 2 == 0 or bits.bit_length() > MAX_CRC_LENGTH + 1:
        meaning = _other_notations().get(bits)
        raise ValueError(
            f"{label} must have a constant term and a degree of at most {MAX_CRC_LENGTH}, "
            f"got {bits:#x}" + (f". {meaning}" if meaning else "")
        )
    return bits


@attrs.frozen
class CRC:
    """A CRC beyond the named ones.

    `polynomial` is a standard name, its coefficients from the highest power down, or those as
    the bits of an integer, leading term included. The parity is computed as if `leading_ones`
    ones came before the payload, and is XORed with `mask`, as for DCI in TS 38.212 7.3.2.
    A well-known polynomial that lacks a term, as 0x1021 does, gets a LinkWarning.

    >>> CRC(0x11021) == CRC("16")
    True
    """

    polynomial: Any = parameter(_polynomial, repr=hex)
    leading_ones: int = parameter(whole(0, MAX_CRC_LENGTH), default=0, kw_only=True)
    mask: int = parameter(whole(0), default=0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        whole(0, 2**self.length - 1)("CRC: mask", self.mask)
        warn(*notation_warnings(self))

    @property
    def length(self) -> int:
        """The number of parity bits."""
        return int(self.polynomial).bit_length() - 1


def notation_warnings(crc: str | CRC) -> tuple[str, ...]:
    """The warning for a polynomial that seems to be copied from a catalogue of CRCs."""
    given = as_crc(crc)
    if (meaning := _other_notations().get(given.polynomial)) is None:
        return ()
    return (f"The CRC has only {given.length} bits, and so misses more errors. {meaning}",)


def crc_parameter(label: str, value: Any) -> str | CRC:
    """Check a `crc` parameter. A standard CRC comes back as its name."""
    crc = value if isinstance(value, CRC) else CRC(_polynomial(label, value))
    return next((name for name in STANDARD_POLYNOMIALS if as_crc(name) == crc), crc)


@functools.lru_cache(maxsize=256)
def as_crc(crc: str | CRC) -> CRC:
    """The CRC that a checked `crc` parameter stands for."""
    return crc if isinstance(crc, CRC) else CRC(crc)


@functools.lru_cache(maxsize=16)
def syndrome_terms(crc: CRC, length: int) -> tuple[Array, int]:
    """A word for each of `length` bits (payload, then parity), and a constant.

    The bits pass the CRC if the words of those that are set XOR to the constant.
    """
    terms = _powers_of_x(crc.polynomial, crc.length, crc.leading_ones + length)
    constant = int(np.bitwise_xor.reduce(terms[: crc.leading_ones])) ^ crc.mask
    terms.flags.writeable = False
    return terms[crc.leading_ones :], constant


@kernel
def _powers_of_x(polynomial: int, degree: int, count: int) -> Array:
    """x^(count - 1) down to x^0, modulo the polynomial."""
    powers = np.empty(count, np.uint32)
    power = 1
    for index in range(count - 1, -1, -1):
        if power >> degree:
            power ^= polynomial
        powers[index] = power
        power <<= 1
    return powers
