"""The LDPC code for an MCS of TS 38.214 and any payload size, without an allocation of PRBs."""

from ....blocks import LDPCCode
from ....blocks.coding.standard import read_standard
from ....blocks.ldpc import mcs as mcs_tables

MIN_SIZE = 24
"""The smallest transport block."""
MAX_SIZE = 8424
"""The payload that fills the largest code block."""


def mcs_count(mcs_table: int) -> int:
    """How many MCS indices of the table have a code rate."""
    rows = read_standard(mcs_tables.__package__, "mcs.csv", float)
    return int((rows[:, 0] == mcs_table).sum())


def mcs_code(mcs_table: int, mcs: int, k: int) -> LDPCCode:
    """The code for `k` payload bits. As in TS 38.214 5.1.3.2, the rate leaves the CRC out."""
    bits_per_symbol, rate = mcs_tables.modulation_and_rate(mcs, mcs_table, False)
    return LDPCCode(k, float(rate), bits_per_symbol=bits_per_symbol)
