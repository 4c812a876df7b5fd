"""Simulates the transmissions that runs have scheduled, in batches that are as large as can be.

A transmission's outcome matters only a round trip later, or when its CQI is due. Until then it
waits, and others of its *group* join it: new blocks on one link, or blocks with the same history.
"""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....blocks.channel.noise import random_bits
from ....blocks.core.introspection import cache_by_identity
from ....blocks.core.link_warning import warn
from ....blocks.core.ports import Array
from ...link.link import Link
from ...link.request import Request
from ...link.round import Outcome
from ..cohort import Cohort, TagRows
from ..exchange import Exchange, ExchangeSettings
from .channels import Channels, estimates_afresh
from .processes import ENDED, NO_ANSWER, Processes
from .records import SlotRecord

_TOO_WIDE = (
    "A transmission is wider than the allocation. It holds the channel for as many slots as it "
    "needs, but fades as one wide slot would: use smaller sizes, as a plan's max_length "
    "gives, or several parts. A step to a wider link, or a table's sizes, cannot avoid this"
)
_UNFORESEEN = (
    "A SlotController needs a policy's first request to take the same number of slots for every "
    "block, unless the link has a sounding for it to go by"
)
_RECORDS_PER_JOIN = 256

_symbols = cache_by_identity(lambda link, rv, n: link.sizes(rv, n).symbols, maxsize=8192)


def slots_for(link: Link, request: Request, slot_symbols: int) -> int:
    """The slots that `request` takes. Its parts share one if they fit, and else each begins one."""
    sizes = [_symbols(request.link or link, *part) for part in request.parts]
    if sum(sizes) <= slot_symbols and not request.successive_slots:
        return 1
    if max(sizes) > slot_symbols and link.fades and link.fades.vary:
        warn(_TOO_WIDE)
    return sum(max(math.ceil(size / slot_symbols), 1) for size in sizes)


class SenderSettings(NamedTuple):
    """What a controller has fixed for all its runs.

    `exchanges` and `first_slots`, the length of a first transmission, have an entry for each link.
    A slot has room for `slot_symbols`.
    """

    exchanges: Sequence[ExchangeSettings]
    first_slots: Array
    slot_symbols: int
    rtt_slots: int
    has_feedback: bool


@attrs.define
class _Blocks:
    """Blocks that began in one batch, with their `columns` of a SlotRecord."""

    exchange: Exchange
    settings: ExchangeSettings
    columns: dict[str, Array]
    unfinished: int


@attrs.define
class _Group:
    """Blocks that wait for the same retransmission."""

    blocks: _Blocks
    request: Request
    cohort: Cohort
    unsent: int


class Sender:
    """Runs the pending transmissions of `processes` on `channels`, and records the blocks.

    The groups from 0 are each link's new blocks. `keep_rounds` and `on_finished` are as for
    `SlotController.run`.
    """

    def __init__(
        self,
        settings: SenderSettings,
        processes: Processes,
        channels: Channels,
        rng: np.random.Generator,
        keep_rounds: bool | Collection[str],
        on_finished: Callable[[SlotRecord], object] | None,
    ) -> None:
        self._settings, self._processes, self._channels = settings, processes, channels
        self._rng, self._keep_rounds, self._on_finished = rng, keep_rounds, on_finished
        self._estimates_afresh = all(estimates_afresh(e.round.link) for e in settings.exchanges)
        self._groups: dict[int, _Group] = {}
        self._group_numbers = itertools.count(len(settings.exchanges))
        self._new_columns: dict[str, Array] = {}
        self._joined: list[SlotRecord] = []
        self._finished: list[SlotRecord] = []
        self.next_slots = np.ones(len(processes.group), np.int64)
        """For each entry that needs a retransmission, the slots that this takes."""

    def describe_new_blocks(self, entries: Array, **columns: Any) -> None:
        """Keep some `columns` of the SlotRecord for the new blocks in `entries`."""
        for name, values in columns.items():
            if name not in self._new_columns:
                shape = (len(self.next_slots), *values.shape[1:])
                self._new_columns[name] = np.zeros(shape, values.dtype)
            self._new_columns[name][entries] = values

    def simulate(self, due: Array) -> None:
        """Run the pending entries `due`, and all others of their groups."""
        table = self._processes
        for group in sorted(set(table.group[due].tolist())):
            (entries,) = (table.is_pending & (table.group == group)).nonzero()
            if waiting := self._groups.get(group):  # a cohort takes its rows in order
                entries = entries[table.row[entries].argsort()]
            link = waiting.cohort.link if waiting else self._settings.exchanges[group].round.link
            for rows in self._channels.batches(entries // table.size, link):
                if waiting:
                    self._retransmit(group, entries[rows])
                else:
                    self._begin(group, entries[rows])

    def record(self) -> SlotRecord:
        """All finished blocks, by run and number."""
        blocks = SlotRecord.joined([*self._joined, *self._finished])
        return blocks.of_blocks(np.lexsort((blocks.number, blocks.run)))

    def _begin(self, mcs: int, entries: Array) -> None:
        table, settings, count = self._processes, self._settings.exchanges[mcs], len(entries)
        link, runs, slots = settings.round.link, entries // table.size, table.first_slot[entries]
        columns = {name: values[entries] for name, values in self._new_columns.items()}
        columns |= {"run": runs, "first_slot": slots, "last_slot": slots.copy()}
        columns |= {"mcs": np.full(count, mcs), "k": np.full(count, link.k)}
        columns["slots"] = np.zeros(count, np.int64)
        exchange = Exchange(settings, random_bits(self._rng, count, link.k), (), self._keep_rounds)
        blocks, tags, state = _Blocks(exchange, settings, columns, count), {}, {}
        if link.sounding:  # as under HarqController, one round trip earlier, where that can be
            age = 0 if self._channels.steps else self._settings.rtt_slots
            tags, state = self._channels.tags(runs, slots - age), self._channels.state(runs)
        table.is_pending[entries], table.group[entries], table.answer[entries] = False, ENDED, 0
        unsent = count
        for request, cohort in exchange.ask_policy(exchange.first_cohort(tags, state)):
            length = slots_for(link, request, self._settings.slot_symbols)
            own = entries[cohort.frames]
            if length != self._settings.first_slots[mcs] and not link.sounding:
                raise ValueError(_UNFORESEEN)
            table.last_slot[own], unsent = table.first_slot[own] + length - 1, unsent - len(own)
            self._send(blocks, cohort, request, own)
        self._count_finished(blocks, unsent)

    def _retransmit(self, number: int, entries: Array) -> None:
        group, table = self._groups[number], self._processes
        group.unsent -= len(entries)
        if not group.unsent:
            del self._groups[number]
        is_whole = len(entries) == len(group.cohort.frames)
        cohort = group.cohort if is_whole else group.cohort.subset(table.row[entries])
        table.is_pending[entries], table.group[entries] = False, ENDED
        table.answer[entries] = NO_ANSWER
        self._send(group.blocks, cohort, group.request, entries)

    def _send(self, blocks: _Blocks, cohort: Cohort, request: Request, entries: Array) -> None:
        """Run one round for the frames of `cohort`, whose `entries` these are."""
        table, exchange, frames = self._processes, blocks.exchange, cohort.frames
        runs = entries // table.size
        first, last = table.first_slot[entries], table.last_slot[entries]
        is_needed, length = ~exchange.record.accepted[frames], int(last[0] - first[0]) + 1
        blocks.columns["last_slot"][frames[is_needed]] = last[is_needed]
        blocks.columns["slots"][frames] += length
        cohort = cohort._replace(channel_state=TagRows(self._channels.state(runs)))
        outcome = exchange.send(cohort, request, self._channels.tags(runs, first), length > 1)
        self._channels.after_call(runs, last, outcome.channel_state)
        self._note_cqis(runs, first, outcome, length)
        has_feedback = self._settings.has_feedback
        going_on = self._answer(blocks, cohort, outcome, entries) if has_feedback else 0
        self._count_finished(blocks, len(frames) - going_on)

    def _note_cqis(self, runs: Array, first: Array, outcome: Outcome, slots: int) -> None:
        """The receiver's tags are from the last of the `slots`."""
        if (reports := self._channels.reports) is None:
            return
        if self._channels.steps:  # no slot can be measured again later
            for slot in range(slots - 1):
                reports.repeat_latest(runs, first + slot)
        if self._shows_the_channel(outcome, slots):
            reports.note(runs, first + slots - 1, outcome.tags)
        elif self._channels.steps:
            reports.repeat_latest(runs, first + slots - 1)

    def _shows_the_channel(self, outcome: Outcome, slots: int) -> bool:
        """Not if it is narrow, or may have another power or the gain of earlier rounds."""
        state, request = outcome.harq_state, outcome.harq_state.history[-1]
        if self._channels.steps:  # then it is this estimate or an older one
            return state.round == 1 or (self._estimates_afresh and not request.tags)
        is_afresh = self._estimates_afresh or (state.round == 1 and len(request.parts) == 1)
        is_full = outcome.sizes.symbols == slots * self._settings.slot_symbols
        return is_full and is_afresh and not request.tags

    def _answer(self, blocks: _Blocks, cohort: Cohort, outcome: Outcome, entries: Array) -> int:
        """Put what the sender will hear into `entries`. Returns how many blocks go on."""
        table, exchange, going_on = self._processes, blocks.exchange, 0
        heard_ack = np.ones(len(entries), np.bool_)
        for failed in exchange.heard_as_failed(cohort, outcome, self._rng):
            rows = np.searchsorted(cohort.frames, failed.frames)
            heard_ack[rows] = False
            if chance := blocks.settings.errors.nack_to_ack:  # this stays for blocks given up
                is_misheard = self._rng.random(len(rows)) < chance
                heard_ack[rows] = is_misheard & ~exchange.record.accepted[failed.frames]
            for request, asked in exchange.ask_policy(failed):
                going = exchange.without_false_acks(asked, self._rng)
                lost = exchange.record.false_ack[asked.frames]
                heard_ack[np.searchsorted(cohort.frames, asked.frames)] = lost
                own = entries[np.searchsorted(cohort.frames, going.frames)]
                going_on += self._add_group(blocks, request, going, own)
        if not cohort.history:
            table.answer[entries] = heard_ack
        return going_on

    def _add_group(self, blocks: _Blocks, request: Request, cohort: Cohort, entries: Array) -> int:
        if count := len(entries):
            table, number = self._processes, next(self._group_numbers)
            slots = slots_for(cohort.link, request, self._settings.slot_symbols)
            self._groups[number] = _Group(blocks, request, cohort, count)
            table.group[entries], table.row[entries] = number, np.arange(count)
            self.next_slots[entries] = slots
        return count

    def _count_finished(self, blocks: _Blocks, count: int) -> None:
        blocks.unfinished -= count
        if blocks.unfinished or not count:
            return
        fields = attrs.asdict(blocks.exchange.final_record(), recurse=False)
        fields.update(blocks.columns)
        record = SlotRecord(**fields)
        if self._on_finished:
            self._on_finished(record)
        self._finished.append(record.without_payloads())
        if len(self._finished) == _RECORDS_PER_JOIN:  # small arrays take mostly overhead
            self._joined.append(SlotRecord.joined(self._finished))
            self._finished.clear()
