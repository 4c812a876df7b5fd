"""Modulation and coding schemes and transport block sizes, TS 38.214 5.1.3."""

import math
from collections.abc import Iterator
from fractions import Fraction

from ..coding.standard import read_standard
from ..core.parameters import whole

MAX_RES_PER_PRB = 156
"""The TBS procedure counts no more resource elements than this in one resource block."""
OVERHEADS = (0, 6, 12, 18)
SCALINGS = (1, 0.5, 0.25)
MAX_PRBS, _MAX_LAYERS_PER_BLOCK = 275, 4


def modulation_and_rate(mcs: int, table: int, transform_precoding: bool) -> tuple[int, Fraction]:
    """Bits per symbol and target rate, from the tables of 5.1.3.1, or of 6.1.4.1 with q = 2."""
    table = whole(1, 4)("LDPCCode.from_mcs: table", table)
    if transform_precoding and table > 2:
        raise ValueError(
            "LDPCCode.from_mcs: with transform_precoding, table must be 1 (64QAM) or 2 (low "
            f"spectral efficiency), got {table}; for 256QAM, use table 2 without it"
        )
    name = "mcs_transform_precoding.csv" if transform_precoding else "mcs.csv"
    rows = read_standard(__package__, name, float)
    rows = rows[rows[:, 0] == table]
    index = whole(0, len(rows) - 1)(f"LDPCCode.from_mcs: mcs of table {table}", mcs)
    _, _, bits_per_symbol, rate_x1024 = rows[index]
    return int(bits_per_symbol), Fraction(rate_x1024) / 1024


def mcs_count(table: int) -> int:
    """How many MCSs a table of 5.1.3.1 has, without the reserved ones."""
    tables = read_standard(__package__, "mcs.csv", float)[:, 0]
    return int((tables == whole(1, 4)("The MCS table", table)).sum())


def transport_block_size(information_bits: Fraction, rate: Fraction) -> int:
    """The TBS for the unquantised number of information bits: steps 3 and 4 of 5.1.3.2."""
    if information_bits <= 3824:
        step = 2 ** max(3, _floor_log2(information_bits) - 6)
        quantised = max(24, step * (information_bits // step))
        sizes = read_standard(__package__, "tbs_small.txt")
        return int(sizes[sizes >= quantised][0])
    step = 2 ** (_floor_log2(information_bits - 24) - 5)
    # Ties round up, not to even.
    quantised = max(3840, step * math.floor((information_bits - 24) / step + Fraction(1, 2)))
    if rate <= Fraction(1, 4):
        blocks = -(-(quantised + 24) // 3816)
    else:
        blocks = -(-(quantised + 24) // 8424) if quantised > 8424 else 1
    return int(8 * blocks * -(-(quantised + 24) // (8 * blocks)) - 24)


def allocation_warnings(prbs: int, layers: int) -> Iterator[str]:
    """Warnings for an allocation that the standard does not have."""
    if layers > _MAX_LAYERS_PER_BLOCK:
        yield (
            f"layers = {layers} gives a size that the standard does not have: above 4 layers, NR "
            f"sends two transport blocks (TS 38.211 7.3.1.3). Make one code with {layers // 2} "
            f"layers and one with {layers - layers // 2}"
        )
    if prbs > MAX_PRBS:
        yield (
            f"prbs = {prbs} gives a size that the standard does not have: a carrier has at most "
            f"{MAX_PRBS} resource blocks of 12 subcarriers. Give fewer"
        )


def _floor_log2(value: Fraction) -> int:
    return math.floor(value).bit_length() - 1
