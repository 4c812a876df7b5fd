"""Runs SlotControllers on the same channels in the same slots, so that small gains can be seen.

`simulate` counts blocks, so a scheme with more transmissions would meet a longer stretch of the
channel. Here the fading's own scatter cancels in the ratio of two schemes.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from ....blocks.core.link_warning import collecting
from ....blocks.core.ports import Array
from ....chains import SlotController
from ...engine.measurement import Measurement, measure
from ...engine.streams import Stream, chunk_rng
from ...engine.workers.pool import Workers
from ...results.statistics import Interval, ratio_interval

_Key = TypeVar("_Key")


class RunTotals(NamedTuple):
    """Sums over the blocks that began in the counted slots, with an entry for each run."""

    blocks: Array
    lost: Array
    first_failures: Array
    transmissions: Array
    latency_ms: Array
    delivered_bits: Array
    symbols: Array

    @property
    def spectral_efficiency(self) -> float:
        """Delivered bits per symbol sent."""
        return float(self.delivered_bits.sum() / self.symbols.sum())

    @property
    def efficiency_interval(self) -> Interval:
        """Its 95 % interval."""
        return ratio_interval(self.delivered_bits.tolist(), self.symbols.tolist())

    def per_block(self, name: str) -> float:
        """The mean of the sum `name` for a block."""
        return float(getattr(self, name).sum() / self.blocks.sum())

    def gain_over(self, other: "RunTotals") -> tuple[float, float]:
        """The ratio of the spectral efficiencies, and its 95 % margin by the delta method."""
        from scipy.special import stdtrit  # slow to import

        gain, runs = self.spectral_efficiency / other.spectral_efficiency, len(self.blocks)
        deviation = (self._influences() - other._influences()).std(ddof=1) / math.sqrt(runs)
        return gain, float(gain * stdtrit(runs - 1, 0.975) * deviation)

    def _influences(self) -> Array:
        """How far each run pulls the logarithm of the spectral efficiency."""
        bits, symbols = self.delivered_bits, self.symbols
        influences: Array = bits / bits.mean() - symbols / symbols.mean()
        return influences


class Window(NamedTuple):
    """So many `jobs` of `runs` runs, in which `slots` count after the first `settling` ones."""

    jobs: int
    runs: int
    settling: int
    slots: int


@attrs.frozen
class _Job:
    controller: SlotController
    esn0_db: float
    seed: int
    index: int
    window: Window

    def __call__(self) -> list[RunTotals]:
        rng = chunk_rng(self.seed, self.esn0_db, self.index, Stream.PAIRED_RUNS)
        runs, slots = self.window.runs, self.window.settling + self.window.slots
        with collecting(show=False):  # those of a controller are given when it is built
            found = self.controller.run(slots=slots, runs=runs, esn0_db=self.esn0_db, rng=rng)
        blocks, counts = found.blocks, found.blocks.first_slot >= self.window.settling
        failed_first = (blocks.transmissions > 1) | ~blocks.delivered
        columns = (
            *(1, ~blocks.delivered, failed_first, blocks.transmissions, found.packets.latency_ms),
            *(blocks.data_bits * blocks.delivered, blocks.symbols),
        )
        return [RunTotals(*(np.bincount(blocks.run, counts * c, runs) for c in columns))]


def paired_totals(
    controllers: Mapping[_Key, SlotController],
    esn0_db: float,
    seed: int,
    window: Window,
    pool: Workers,
) -> dict[_Key, RunTotals]:
    """The totals of each of `controllers`, which have a full buffer and the same first link."""
    measurements = {
        key: Measurement[list[RunTotals]](
            [_Job(each, esn0_db, seed, index, window) for index in range(window.jobs)],
            [],
        )
        for key, each in controllers.items()
    }
    measure(pool, measurements.values())
    return {
        key: RunTotals(*map(np.concatenate, zip(*each.total, strict=True)))
        for key, each in measurements.items()
    }
