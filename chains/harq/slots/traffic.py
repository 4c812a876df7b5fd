"""What the sender has to send: a full buffer, or packets that queue up."""

import itertools

import attrs
import numpy as np

from ....blocks.core.link_warning import warn
from ....blocks.core.parameters import flag, number, parameter, whole
from ....blocks.core.ports import Array
from .records import Packets, SlotRecord

_FIRST_PACKETS = 256
_ROUNDING = 1e-9  # of a slot
_GROWS = (
    "The queue grows without end, since packets arrive faster than the link delivers them. So "
    "their latency depends on how long the run is, and means nothing: lower per_second or bits, "
    "or raise the SNR, the PRBs or the processes"
)


@attrs.frozen
class Arrivals:
    """Packets of `bits` bits, `per_second` on average: a Poisson process, or `periodic`.

    They queue in order. Each new block takes as much of the queue as it holds, so a packet may be
    split over several blocks or share one, and the rest of a block is padding. Periodic packets
    have a random phase in each run.

    >>> Arrivals(12_000, per_second=500).mbps
    6.0
    """

    bits: int = parameter(whole(1, 10**9))
    per_second: float = parameter(number(1e-3, 1e9))
    periodic: bool = parameter(flag, default=False, kw_only=True)

    @property
    def mbps(self) -> float:
        """The offered load in Mbit/s."""
        return self.bits * self.per_second / 1e6


class FullBuffer:
    """The queues of runs that always have data. `ready_slot` is when each next has some."""

    def __init__(self, runs: int, slot_ms: float) -> None:
        self.ready_slot, self._slot_ms = np.zeros(runs, np.int64), slot_ms

    def take(self, runs: Array, slots: Array, room: Array) -> Array:
        """The bits that each of `runs` puts into a block with that `room`, in its slot."""
        return room

    def packets(self, blocks: SlotRecord, rtt_slots: int) -> Packets:
        """Those that end after the settling time. `blocks` are all, by run and number."""
        counted = blocks.of_blocks(blocks.number >= 0)
        slots = counted.last_slot + rtt_slots - counted.first_slot
        arrival_ms = counted.first_slot * self._slot_ms
        return Packets(counted.run, arrival_ms, slots * self._slot_ms, counted.delivered)


class PacketQueues(FullBuffer):
    """The queues of runs whose packets are `arrivals`. Times are in slots."""

    def __init__(
        self, arrivals: Arrivals, runs: int, slot_ms: float, rng: np.random.Generator
    ) -> None:
        super().__init__(runs, slot_ms)
        self._arrivals, self._interval = arrivals, 1e3 / (arrivals.per_second * slot_ms)
        # A stream of their own gives every policy the same packets.
        self._rng = np.random.default_rng(rng.integers(2**63))
        first = self._rng.random(runs) if arrivals.periodic else self._rng.exponential(size=runs)
        self._times, self._taken = self._interval * first[:, None], np.zeros(runs, np.int64)
        self.ready_slot[:] = _next_slot(self._times[:, 0])

    def take(self, runs: Array, slots: Array, room: Array) -> Array:
        size, taken = self._arrivals.bits, self._taken[runs]
        candidates = (taken // size)[:, None] + np.arange(room.max() // size + 2)
        self._draw_up_to(int(candidates.max()))
        has_arrived = self._times[runs[:, None], candidates] - _ROUNDING <= slots[:, None]
        waiting = (candidates[:, 0] + has_arrived.sum(axis=1)) * size - taken
        bits: Array = np.minimum(waiting, room)
        self._taken[runs] = taken + bits
        self.ready_slot[runs] = _next_slot(self._times[runs, (taken + bits) // size])
        return bits

    def packets(self, blocks: SlotRecord, rtt_slots: int) -> Packets:
        edges = np.searchsorted(blocks.run, np.arange(len(self._taken) + 1))
        by_run = [blocks.of_blocks(slice(*span)) for span in itertools.pairwise(edges)]
        by_run = [each for each in by_run if len(each.run)]
        if _is_growing(np.array([self._backlogs(each) for each in by_run])):
            warn(_GROWS)
        found = [self._packets_of_run(each, rtt_slots) for each in by_run]
        return Packets(*map(np.concatenate, zip(*found, strict=True)))

    def _draw_up_to(self, packet: int) -> None:
        while self._times.shape[1] <= packet:
            shape = len(self._times), max(self._times.shape[1] // 2, _FIRST_PACKETS)
            gaps = np.ones(shape) if self._arrivals.periodic else self._rng.exponential(size=shape)
            later = self._times[:, -1:] + self._interval * gaps.cumsum(axis=1)
            self._times = np.hstack([self._times, later])

    def _packets_of_run(self, blocks: SlotRecord, rtt_slots: int) -> Packets:
        size, ends = self._arrivals.bits, np.cumsum(blocks.data_bits)
        packets = np.arange(blocks.data_bits[blocks.number < 0].sum() // size, ends[-1] // size)
        first = np.searchsorted(ends, packets * size, "right")
        last = np.searchsorted(ends, (packets + 1) * size, "left")
        arrivals = self._times[blocks.run[0], packets]
        slots = _span_maxima(blocks.last_slot, first, last) + rtt_slots - arrivals
        delivered = ~_span_maxima(~blocks.delivered, first, last)
        return Packets(blocks.run[last], arrivals * self._slot_ms, slots * self._slot_ms, delivered)

    def _backlogs(self, blocks: SlotRecord) -> Array:
        """A run's queue after a quarter, a half and all of its blocks, and all that it sent.

        The unit is a packet or a block, whichever is larger.
        """
        size, sent_before = self._arrivals.bits, np.cumsum(blocks.data_bits) - blocks.data_bits
        sent = max(min(len(blocks.run), int(blocks.data_bits.sum()) // size), 1)
        rows = [len(blocks.run) // 4, len(blocks.run) // 2, -1]
        waits = blocks.first_slot[rows] - self._times[blocks.run[0], sent_before[rows] // size]
        return np.append(waits / self._interval * size * sent / blocks.data_bits.sum(), sent)


def _next_slot(times: Array) -> Array:
    slots: Array = np.ceil(times - _ROUNDING).astype(np.int64)
    return slots


def _span_maxima(values: Array, first: Array, last: Array) -> Array:
    """The largest of values[first[i] : last[i] + 1], where spans overlap in one entry at most."""
    if not len(first):
        return values[:0]
    maxima: Array = np.maximum(np.maximum.reduceat(values[: last[-1] + 1], first), values[last])
    return maxima


def _is_growing(backlogs: Array) -> bool:
    """Whether the queues of all runs grow, or those that have long been long, as in a static fade.

    At the most load that a queue can bear, its length is a random walk, of about √sent.
    """
    is_long = (backlogs[:, :2] > [2, 4] * np.sqrt(backlogs[:, 3:])).all(axis=1)
    return any(_rise_together(each) for each in (backlogs, backlogs[is_long]) if len(each))


def _rise_together(backlogs: Array) -> bool:
    """On slow fading a few queues rise far for a while, so the rise must exceed its spread."""
    quarter, middle, end, sent = backlogs.sum(axis=0)
    spread = np.std(backlogs[:, 2] - backlogs[:, 0]) * np.sqrt(len(backlogs))
    return bool(middle > 1.5 * np.sqrt(sent) and end > max(1.5 * middle, quarter + 3 * spread))
