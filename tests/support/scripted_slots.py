"""Links whose outcome is a known function of time, and a plain slot-by-slot loop for them."""

from collections import deque
from dataclasses import dataclass, field

import attrs
import numpy as np

from harqflow.blocks import BPSK, Block, Port, Signal, as_column
from harqflow.chains import CqiReport, Link, Policy, Request

WIDTH, NARROW, SLOT_MS = 160, 96, 0.5
SINR = 10 ** np.random.default_rng(0).uniform(-1.4, 0.7, (8, 509))
"""By run and slot. A run is told apart by its tag `esn0_db`, which is its number."""


def sinr_at(run, slot):
    return SINR[np.asarray(run).astype(int) % len(SINR), slot % SINR.shape[1]]


def energy_needed(k):
    return 1.4 * k


@attrs.frozen
class Tile(Block):
    """Repeats the payload up to the size that is asked for."""

    input = Port("bits")

    @property
    def output(self):
        return Port("bits")

    def ports(self, tags):
        return self.input, Port("bits", tags.get("n") or WIDTH)

    def work(self, bits, n=None):
        return bits[:, np.arange(n or WIDTH) % bits.shape[1]]


def _with_sinr(symbols, esn0_db, slots, **state):
    sinr = sinr_at(as_column(esn0_db), slots) * np.ones((len(symbols), 1))
    return Signal(symbols, {"noise_var": 1 / sinr[:, 0], **state})


@attrs.frozen
class AnyOrder(Block):
    """Adds no noise, but says that it has."""

    input = output = Port("symbols")
    writes = ("noise_var",)
    runs_in_any_order = True

    def work(self, symbols, esn0_db, time_ms):
        return _with_sinr(symbols, esn0_db, np.rint(as_column(time_ms) / SLOT_MS).astype(int))


@attrs.frozen
class OneTime(Block):
    """The same, written for one time in a batch."""

    input = output = Port("symbols")
    writes = ("noise_var",)

    def work(self, symbols, esn0_db, time_ms):
        assert np.ndim(time_ms) == 0
        return _with_sinr(symbols, esn0_db, round(time_ms / SLOT_MS))


@attrs.frozen
class Stepping(Block):
    """The same, by counting its transmissions from `first_slot`."""

    first_slot: int
    input = output = Port("symbols")
    writes, carries = ("noise_var", "steps"), ("steps",)

    def work(self, symbols, esn0_db, part=0, steps=None):
        steps = np.zeros(len(symbols), int) if steps is None else steps + (part == 0)
        return _with_sinr(symbols, esn0_db, self.first_slot + steps[:, None], steps=steps)


@attrs.frozen
class EnergyDetector(Block):
    """Passes a block once the SINRs of all its symbols add up to `energy_needed`."""

    k: int
    input = Port("symbols")
    writes, carries = ("crc_ok", "energy"), ("energy",)

    @property
    def output(self):
        return Port("bits", self.k)

    def work(self, symbols, noise_var, energy=0):
        energy = energy + np.full(len(symbols), symbols.shape[1]) / noise_var
        tags = {"crc_ok": energy >= energy_needed(self.k), "energy": energy}
        return Signal(symbols.real[:, : self.k] < 0, tags)


def scripted_links(channel, sizes=(24, 48, 96)):
    return [Link(k, Tile() >> BPSK(), channel, EnergyDetector(k)) for k in sizes]


@attrs.frozen
class InTurn(Policy):
    requests: tuple

    def request(self, feedback):
        return (*self.requests, None)[feedback.round]


WHOLE = InTurn((Request([0]),) * 3)
MIXED = InTurn((Request([0]), Request([(0, NARROW)]), Request([0, 0, 0])))
REPEATED = InTurn((Request([0, 0], successive_slots=True),) * 2)


@dataclass
class PlainBlock:
    mcs: int
    first_slot: int
    data_bits: int = 0
    cqi: int = -1
    adaptation_state: float = np.nan
    last_slot: int = 0
    slots: int = 0
    transmissions: int = 0
    accepted: bool = False
    energy: float = 0.0
    packets: list = field(default_factory=list)


class PlainRun:
    """One run of `controller` on scripted links, one slot at a time, as the manual describes it."""

    def __init__(self, controller, run, blocks, arrivals_ms=()):
        self.controller, self.run = controller, run
        self.blocks, self.stalled, self.slots = [], 0, None
        self.offset_db, self.unmeasured = 0.0, set()
        self.future = deque(enumerate(arrivals_ms))
        self.queue, self.waiting, self.to_repeat = deque(), [], deque()
        slot = free_from = 0
        while self.slots is None or self.waiting or self.to_repeat:
            self.take_in(slot)
            has_data = self.slots is None and (self.queue or not controller.traffic)
            if slot < free_from:
                pass
            elif self.to_repeat:
                free_from = self.send(self.to_repeat.popleft(), slot)
            elif has_data and controller.feedback and len(self.waiting) == controller.processes:
                self.stalled += 1
            elif has_data and len(self.blocks) == blocks:
                self.slots = slot
            elif has_data:
                free_from = self.send(self.new_block(slot), slot)
            slot += 1

    def take_in(self, slot):
        """The packets and the answers that have arrived."""
        controller = self.controller
        while self.future and self.future[0][1] <= slot * SLOT_MS:
            self.queue.append([self.future.popleft()[0], controller.traffic.bits])
        while self.waiting and self.waiting[0].last_slot + controller.rtt_slots == slot:
            block = self.waiting.pop(0)
            if not controller.feedback:
                continue
            if block.transmissions == 1 and (loop := controller.adaptation):
                rise = loop.target_bler / (1 - loop.target_bler)
                self.offset_db += loop.step_db * (rise if block.accepted else -1)
            if not block.accepted and block.transmissions < len(controller.policy.requests):
                self.to_repeat.append(block)

    def new_block(self, slot):
        block, links = PlainBlock(0, slot), self.controller.links
        if loop := self.controller.adaptation:
            measured = slot - loop.cqi_delay_slots
            measured -= measured % loop.cqi_period_slots
            while measured in self.unmeasured:
                measured -= 1
            report = flat_report(links, 10 * np.log10(sinr_at(self.run, measured)))
            suffices = report.required_db <= report.sinr_db[0] + self.offset_db
            block.mcs = max(suffices.sum() - 1, 0)
            block.cqi, block.adaptation_state = report.cqi[0], self.offset_db
        k = links[block.mcs].k
        block.data_bits = 0 if self.controller.traffic else k
        while self.queue and block.data_bits < k:
            packet = self.queue[0]
            bits = min(packet[1], k - block.data_bits)
            block.packets.append(packet[0])
            block.data_bits, packet[1] = block.data_bits + bits, packet[1] - bits
            if not packet[1]:
                self.queue.popleft()
        self.blocks.append(block)
        return block

    def send(self, block, slot):
        """Returns the next free slot. All requests of several parts have a slot for each."""
        parts = self.controller.policy.requests[block.transmissions].parts
        for later, part in enumerate(parts):
            block.energy += (part.n or WIDTH) * sinr_at(self.run, slot + later)
        if isinstance(self.controller.link.channel, Stepping):
            self.unmeasured.update(range(slot, slot + len(parts) - 1))
        block.accepted = block.energy >= energy_needed(self.controller.links[block.mcs].k)
        block.transmissions, block.slots = block.transmissions + 1, block.slots + len(parts)
        block.last_slot = slot + len(parts) - 1
        self.waiting.append(block)
        return slot + len(parts)

    def packets(self, arrivals_ms):
        """The latency of each packet that was sent whole, and whether it was delivered."""
        whole = sum(block.data_bits for block in self.blocks) // self.controller.traffic.bits
        for number in range(whole):
            own = [block for block in self.blocks if number in block.packets]
            end = max(block.last_slot for block in own) + self.controller.rtt_slots
            yield end * SLOT_MS - arrivals_ms[number], all(block.accepted for block in own)


_REPORTS = {}


def flat_report(links, sinr_db):
    key = tuple(link.k for link in links), float(sinr_db)
    if key not in _REPORTS:
        _REPORTS[key] = CqiReport.at(links, sinr_db)
    return _REPORTS[key]
