"""What happened to each block and each packet in a SlotController's runs."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from ....blocks.core.ports import Array
from ..record import Record


@attrs.frozen(eq=False, kw_only=True)
class SlotRecord(Record):
    """A Record of transport blocks, with when and how each was sent.

    Attributes
    ----------
    run, number
        Its run, and its place among that run's blocks. Those sent while it settles are below 0.
    mcs, k, data_bits
        The index of its link, that link's payload size, and how much of it was not padding.
    first_slot, last_slot, slots
        The slot in which it began, the last before it was accepted or lost, and how many it took,
        needless transmissions included.
    cqi, sinr_db, adaptation_state
        What its MCS was chosen by: the CQI, the SINR that this stands for, and the rule's state,
        which for an OuterLoop is the offset in dB. Without link adaptation: -1, NaN and NaN.
    """

    run: Array
    number: Array
    mcs: Array
    k: Array
    data_bits: Array
    first_slot: Array
    last_slot: Array
    slots: Array
    cqi: Array
    sinr_db: Array
    adaptation_state: Array

    def without_payloads(self) -> Self:
        """The small part: no bits and no tags."""
        return attrs.evolve(self, bits=np.zeros((len(self.run), 0), np.uint8), round_tags=None)

    @classmethod
    def joined(cls, records: Sequence["SlotRecord"]) -> Self:
        """All blocks of `records`, which are `without_payloads`, in their order."""
        return cls(**{n: np.concatenate([getattr(r, n) for r in records]) for n in _ARRAYS})  # type: ignore[arg-type]

    def of_blocks(self, rows: Array | slice) -> Self:
        """Those blocks that `rows` picks, without their tags."""
        return type(self)(**{name: getattr(self, name)[rows] for name in _ARRAYS})


_ARRAYS = [f.name for f in attrs.fields(SlotRecord) if f.name not in ("first_round", "round_tags")]


class Packets(NamedTuple):
    """Arrays with an entry for each packet. Under a full buffer, each block is one packet.

    `latency_ms` runs from `arrival_ms` until all its blocks are accepted or lost, which counts as
    one round trip after the start of the last slot needed. It is `delivered` if they all are.
    """

    run: Array
    arrival_ms: Array
    latency_ms: Array
    delivered: Array


@attrs.frozen(eq=False, repr=False)
class SlotRuns:
    """The `blocks` and `packets` of some runs, in order of run and time.

    For each run, `slots` is the time that its blocks took, up to the start of the next one. In
    `stalled_slots` of those, data were waiting, but so was every HARQ process.
    """

    blocks: SlotRecord
    packets: Packets
    slots: Array
    stalled_slots: Array
    slot_ms: float

    @property
    def mbps(self) -> float:
        """Delivered data over elapsed time, in Mbit/s."""
        bits = self.blocks.data_bits[self.blocks.delivered].sum()
        return float(bits / (self.slots.sum() * self.slot_ms) / 1e3)

    def __repr__(self) -> str:
        counts = (
            f"{len(self.slots)} runs, {self.slots.sum():,} slots, {len(self.blocks.run):,} blocks"
        )
        return f"<SlotRuns: {counts}, {self.mbps:.3g} Mbit/s>"
