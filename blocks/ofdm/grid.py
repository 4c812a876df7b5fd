"""The layout of a slot, TS 38.211 4.3 and 6.4.1.1."""

import functools
import math

import attrs
import numpy as np

from ..core.introspection import short_repr
from ..core.parameters import flag, one_of, parameter, sequence, whole
from ..core.ports import Array
from ..modem.qam import QPSK
from ..modem.scrambling import gold_sequence

SUBCARRIERS_PER_PRB = 12
SYMBOLS_PER_SLOT = 14
PREFIX_OVERRUN = 1.15
"""How far past the cyclic prefix a weak tap may lie. 3GPP's own tests at 30 kHz have one."""
_PREFIX_SHARE = 144 / 2048


@attrs.frozen(repr=False)
class ResourceGrid:
    """A slot of which `symbols` OFDM symbols are used, at `subcarrier_khz` between subcarriers.

    The symbols `dmrs_symbols`, counted from 0, hold type 1 DM-RS on the even subcarriers. Their odd
    ones are empty and the pilots 3 dB above the data, unless `data_between_pilots`. A slot of any
    number of PRBs is one frame: all subcarriers of the first symbol, then those of the second.

    >>> grid = ResourceGrid()
    >>> grid.elements_per_prb, grid.data_per_prb, grid.prbs_for(3600)
    (168, 144, 25)
    """

    subcarrier_khz: int = parameter(one_of((15, 30, 60, 120, 240, 480, 960)), default=15)
    symbols: int = parameter(whole(1, SYMBOLS_PER_SLOT), default=SYMBOLS_PER_SLOT)
    dmrs_symbols: tuple[int, ...] = parameter(sequence(whole(0)), default=(2, 11))
    data_between_pilots: bool = parameter(flag, default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        pilots = self.dmrs_symbols
        if max(pilots) >= self.symbols or len(set(pilots)) < len(pilots):
            raise ValueError(
                f"ResourceGrid: dmrs_symbols must be distinct and inside the slot's symbols 0 to "
                f"{self.symbols - 1}, got {pilots}"
            )
        if not self.data_per_prb:
            raise ValueError("ResourceGrid: dmrs_symbols leave no symbol for data")

    @property
    def elements_per_prb(self) -> int:
        """Resource elements in a PRB: data, pilots and empty ones."""
        return SUBCARRIERS_PER_PRB * self.symbols

    @property
    def data_per_prb(self) -> int:
        """Resource elements in a PRB that carry data: `res_per_prb` of `LDPCCode.from_mcs`."""
        taken = SUBCARRIERS_PER_PRB // 2 if self.data_between_pilots else SUBCARRIERS_PER_PRB
        return self.elements_per_prb - taken * len(self.dmrs_symbols)

    @property
    def slot_ms(self) -> float:
        """The duration of a whole slot of 14 symbols."""
        return 15 / self.subcarrier_khz

    @property
    def symbol_times_ms(self) -> Array:
        """When each symbol begins, from the first."""
        return np.arange(self.symbols) * (self.slot_ms / SYMBOLS_PER_SLOT)

    @property
    def cyclic_prefix_ns(self) -> float:
        """The normal cyclic prefix."""
        return 1e6 * _PREFIX_SHARE / self.subcarrier_khz

    def prbs_for(self, data_symbols: int) -> int:
        """The PRBs that so many modulation symbols need."""
        return -(-data_symbols // self.data_per_prb)

    def pilots(self, prbs: int) -> Array:
        """The DM-RS of slot 0 and identity 0, as (DM-RS symbols, even subcarriers)."""
        return _pilots(self, prbs)

    def data_positions(self, prbs: int) -> Array:
        """Where in a frame the data go, frequency first."""
        return _data_positions(self, prbs)

    def __repr__(self) -> str:
        return short_repr(self)


@functools.lru_cache(maxsize=64)
def _pilots(grid: ResourceGrid, prbs: int) -> Array:
    # c_init of TS 38.211 6.4.1.1.1.1, with the slot number, N_ID and n_SCID all 0
    seeds = ((symbol + 1) << 17 for symbol in grid.dmrs_symbols)
    bits = np.array([gold_sequence(seed, SUBCARRIERS_PER_PRB * prbs) for seed in seeds])
    pilots = QPSK()(bits) * np.float32(1 if grid.data_between_pilots else math.sqrt(2))
    pilots.flags.writeable = False
    return pilots


@functools.lru_cache(maxsize=64)
def _data_positions(grid: ResourceGrid, prbs: int) -> Array:
    is_data = np.ones((grid.symbols, SUBCARRIERS_PER_PRB * prbs), np.bool_)
    is_data[list(grid.dmrs_symbols), :: 2 if grid.data_between_pilots else 1] = False
    positions = np.flatnonzero(is_data)
    positions.flags.writeable = False
    return positions
