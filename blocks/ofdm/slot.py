"""Putting symbols into a slot, and taking them out again."""

import functools
from typing import Any

import attrs
import numpy as np

from ..coding.code import MAX_SIMULATED_PRBS
from ..core.binding import trusted
from ..core.block import Block
from ..core.errors import LengthError, TagError
from ..core.parameters import instance, parameter, whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import as_column, per_symbol
from ..modem.combining import antenna_count
from ..modem.qam import QPSK
from ..modem.scrambling import gold_sequence
from .grid import SUBCARRIERS_PER_PRB, ResourceGrid


@trusted
@attrs.frozen(repr=False)
class SlotMapper(Block):
    """Puts (..., m) symbols and the DM-RS into a slot of `grid`: (..., PRBs * elements per PRB).

    The slot has as many PRBs as the symbols need, and at least `min_prbs`. Data elements that are
    left over get dummy symbols, so its mean energy is 1. Sets `data_symbols` to m, for the
    SlotDemapper. In a link, all the slot's elements count as symbols sent.

    >>> SlotMapper(ResourceGrid())(np.ones(145)).shape
    (336,)
    """

    grid: ResourceGrid = parameter(instance(ResourceGrid))
    min_prbs: int = parameter(whole(1, MAX_SIMULATED_PRBS), default=1)
    input = output = Port("symbols")
    writes = ("data_symbols",)

    def output_length(self, length: int) -> int:
        if (prbs := self.grid.prbs_for(length)) > MAX_SIMULATED_PRBS:
            raise LengthError(
                f"SlotMapper: {length:,} symbols would fill {prbs:,} PRBs; the limit is "
                f"{MAX_SIMULATED_PRBS:,}. Give the code a smaller k or n"
            )
        return max(prbs, self.min_prbs) * self.grid.elements_per_prb

    def work(self, symbols: Array) -> Signal:
        frames, length = symbols.shape
        prbs = self.output_length(length) // self.grid.elements_per_prb
        slots, done = np.tile(_empty_slot(self.grid, prbs), (frames, 1)), 0
        for run in _data_runs(self.grid, prbs, length):
            places = slots[:, run]
            places[:] = symbols[:, done : (done := done + places.shape[1])]
        # A sounding has no data, and wants the channel on all the elements that data could take.
        return Signal(slots, {"data_symbols": length or None})


@functools.lru_cache(maxsize=64)
def _empty_slot(grid: ResourceGrid, prbs: int) -> Array:
    """The DM-RS, with dummy QPSK symbols on all data elements."""
    slot = np.zeros((grid.symbols, SUBCARRIERS_PER_PRB * prbs), np.complex64)
    slot[list(grid.dmrs_symbols), ::2] = grid.pilots(prbs)
    slot.flat[grid.data_positions(prbs)] = QPSK()(gold_sequence(1, 2 * prbs * grid.data_per_prb))
    return slot.ravel()


@functools.lru_cache(maxsize=256)
def _data_runs(grid: ResourceGrid, prbs: int, symbols: int | None) -> list[slice]:
    """The places of the first `symbols` data symbols, as slices, which copy faster than indices."""
    positions, runs = grid.data_positions(prbs)[:symbols], []
    time = positions // (SUBCARRIERS_PER_PRB * prbs)
    has_pilots = np.isin(time, grid.dmrs_symbols)
    breaks = (np.diff(time) > 1) | np.diff(has_pilots)
    for run in np.split(positions, np.flatnonzero(breaks) + 1) if len(positions) else ():
        runs.append(slice(run[0], run[-1] + 1, run[1] - run[0] if len(run) > 1 else 1))
    return runs


@attrs.frozen(repr=False)
class SlotBlock(Block):
    """A receiver's block that takes the slots of `antennas` antennas, side by side."""

    grid: ResourceGrid = parameter(instance(ResourceGrid))
    antennas: int = parameter(antenna_count)
    output = Port("symbols")
    writes = ("gain", "noise_var")

    @functools.cached_property
    def input(self) -> Port:
        return Port("symbols", multiple_of=self.antennas * self.grid.elements_per_prb)


@trusted
@attrs.frozen(repr=False)
class SlotDemapper(SlotBlock):
    """Takes the data out of each antenna's slot: (..., antennas * slot) to (..., antennas * m).

    m is the tag `data_symbols`, and by default all the data elements. A `gain` or `noise_var` with
    a value for each element is cut down with them.

    >>> grid = ResourceGrid()
    >>> (SlotMapper(grid) >> SlotDemapper(grid, antennas=1))([1, 2j]).tolist()
    [(1+0j), 2j]
    """

    def work(
        self, slots: Array, data_symbols: int | None = None, gain: Any = None, noise_var: Any = None
    ) -> Signal:
        prbs = slots.shape[1] // self.input.multiple_of
        if data_symbols is not None and data_symbols > (room := prbs * self.grid.data_per_prb):
            raise TagError(
                f"SlotDemapper: data_symbols is {data_symbols}, but the slot has {room}: "
                "its grid and antennas must be those of the sender and the channel"
            )
        runs, per_prb = _data_runs(self.grid, prbs, data_symbols), self.grid.elements_per_prb

        def data_of(values: Array) -> Array:
            by_antenna = values.reshape(len(values), self.antennas, prbs * per_prb)
            data = np.concatenate([by_antenna[:, :, run] for run in runs] or [by_antenna], axis=2)
            return data.reshape(len(values), self.antennas * data.shape[2])

        tags = {
            name: data_of(per_symbol(name, value, slots.shape, self.name))
            for name, value in (("gain", gain), ("noise_var", noise_var))
            if as_column(value).shape[1] > 1
        }
        return Signal(data_of(slots), tags)
