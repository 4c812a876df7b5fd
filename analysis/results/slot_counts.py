"""What a SlotController's runs add to the counts: time, packets, and blocks of several sizes."""

import itertools
import math
from collections import Counter
from typing import Self

import attrs
import numpy as np

from ...blocks.core.ports import Array
from ...chains import SlotController, SlotRuns

TimeHistogram = tuple[tuple[float, int], ...]
"""Pairs of a time in ms and the packets that took it, in ascending order."""

TIME_ROUNDING = 1e-9
"""Times that differ by this share are the same."""
_DIGITS = 3


@attrs.frozen
class SlotCounts:
    """Totals over some `runs`. Those of separate runs add up.

    `slots` of `slot_ms` elapsed, and in `stalled_slots` data waited for a HARQ process. The blocks
    had `payload_bits`, and those that arrived right had `delivered_bits` of data, without padding.
    `mcs_blocks` counts the blocks of each link. The `packets` took `latency_ms` in all until they
    were delivered or lost, and `delivery_times` has those that were delivered. A fade of the
    channel lasts for about `coherence_slots`.
    """

    slot_ms: float
    coherence_slots: int
    runs: int
    slots: int
    stalled_slots: int
    payload_bits: int
    delivered_bits: int
    mcs_blocks: tuple[int, ...]
    packets: int
    latency_ms: float
    delivery_times: TimeHistogram = attrs.field(repr=False)

    @classmethod
    def of(
        cls, found: SlotRuns, chosen: Array, controller: SlotController, coherence_slots: int
    ) -> Self:
        """The totals of the runs in `found` that the mask `chosen` marks."""
        blocks, packets = found.blocks, found.packets
        rows, of_runs = chosen[blocks.run], chosen[packets.run]
        return cls(
            slot_ms=found.slot_ms,
            coherence_slots=coherence_slots,
            runs=int(chosen.sum()),
            slots=int(found.slots[chosen].sum()),
            stalled_slots=int(found.stalled_slots[chosen].sum()),
            payload_bits=int(blocks.k[rows].sum()),
            delivered_bits=int(blocks.data_bits[rows & blocks.delivered].sum()),
            mcs_blocks=tuple(
                np.bincount(blocks.mcs[rows], minlength=len(controller.links)).tolist()
            ),
            packets=int(of_runs.sum()),
            latency_ms=math.fsum(packets.latency_ms[of_runs].tolist()),
            delivery_times=_binned(
                packets.latency_ms[of_runs & packets.delivered],
                found.slot_ms,
                controller.round_trip_time,
            ),
        )

    @property
    def delivered_packets(self) -> int:
        """Packets whose blocks all arrived right."""
        return sum(packets for _, packets in self.delivery_times)

    def delivered_within(self, deadline_ms: float) -> int:
        """Packets that were delivered within that time of their arrival."""
        latest = deadline_ms * (1 + TIME_ROUNDING)
        return sum(packets for time, packets in self.delivery_times if time <= latest)

    def coarse(self, rtt_ms: float) -> Self:
        """These totals with few bins: a round trip and up to 0, 1, 3, 7, 15… slots more."""
        packets_of: Counter[float] = Counter()
        for time, packets in self.delivery_times:
            waited = max(math.ceil((time - rtt_ms) / self.slot_ms - 1e-6), 0)
            packets_of[_tidy(rtt_ms + (2 ** waited.bit_length() - 1) * self.slot_ms)] += packets
        return attrs.evolve(self, delivery_times=tuple(packets_of.items()))

    def check(self, frames: int) -> None:
        """Raise an error unless stored totals agree with each other and with their `frames`."""
        if 0 in (self.runs, self.slots, self.payload_bits) or self.slot_ms <= 0:
            raise ValueError("runs, slots, payload_bits and slot_ms must be above 0")
        if sum(self.mcs_blocks) != frames:
            raise ValueError("its mcs_blocks do not add up to its frames")
        if any(a[0] >= b[0] for a, b in itertools.pairwise(self.delivery_times)):
            raise ValueError("its delivery_times are not in ascending order")
        for part, whole in _PARTS.items():
            if getattr(self, part) > getattr(self, whole):
                raise ValueError(f"it has more {part} than {whole}")

    def __add__(self, other: "SlotCounts") -> "SlotCounts":
        times = Counter(dict(self.delivery_times)) + Counter(dict(other.delivery_times))
        return attrs.evolve(
            self,
            mcs_blocks=tuple(map(sum, zip(self.mcs_blocks, other.mcs_blocks, strict=True))),
            delivery_times=tuple(sorted(times.items())),
            **{name: getattr(self, name) + getattr(other, name) for name in _TOTALS},
        )


_TOTALS = (
    *("runs", "slots", "stalled_slots", "payload_bits", "delivered_bits"),
    *("packets", "latency_ms"),
)
_PARTS = {
    "stalled_slots": "slots",
    "delivered_bits": "payload_bits",
    "delivered_packets": "packets",
}


def _binned(times_ms: Array, slot_ms: float, rtt_ms: float = 0) -> TimeHistogram:
    """Times of whole slots stay exact. Of others, the wait beyond `rtt_ms` keeps three digits."""
    slots = times_ms / slot_ms
    is_whole = np.abs(slots - np.round(slots)) <= TIME_ROUNDING * slots
    waits = np.maximum(times_ms - rtt_ms, TIME_ROUNDING * times_ms)
    steps = 10.0 ** (np.floor(np.log10(np.maximum(waits, slot_ms))) - (_DIGITS - 1))
    rounded_up = rtt_ms + np.ceil(waits / steps * (1 - TIME_ROUNDING)) * steps
    times = np.where(is_whole, np.round(slots) * slot_ms, rounded_up)
    packets_of: Counter[float] = Counter()
    for time, packets in zip(*np.unique(times, return_counts=True), strict=True):
        packets_of[_tidy(time)] += int(packets)
    return tuple(packets_of.items())


def _tidy(time: float) -> float:
    """`time` without the errors of rounding, which would split a bin and differ between CPUs."""
    return float(f"{time:.12g}")
