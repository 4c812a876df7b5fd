"""Decides what each run sends in which slot: a retransmission first, else a new block.

Each run has a clock of its own, and in each step goes on to its next transmission. So empty slots
cost nothing, and every step has a frame from each run.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ....blocks.core.node import read_only
from ....blocks.core.ports import Array
from ....blocks.core.tags import Tags
from ...link.round import Round
from .adaptation import CqiReport, LinkAdaptation, Reporter
from .channels import Channels, Reports
from .processes import ENDED, NO_ANSWER, Processes
from .records import SlotRecord, SlotRuns
from .sender import Sender, SenderSettings
from .traffic import Arrivals, FullBuffer, PacketQueues

NEVER = 2**62
_WINDOW_WITHOUT_FEEDBACK = 8


class SlotSettings(NamedTuple):
    """What a controller has fixed for all its runs. Most is as in SlotController.

    `reference` measures the channel in empty slots. `in_order` says that a batch must have one
    time, and be run at once.
    """

    sender: SenderSettings
    reference: Round
    in_order: bool
    processes: int
    slot_ms: float
    adaptation: LinkAdaptation | None
    reporter: Reporter | None
    traffic: Arrivals | None


class RunLengths(NamedTuple):
    """Each run sends `settling` blocks, and then its number of `blocks` or for `slots` slots.

    With `settle`, the runs are to show the steady state.
    """

    settling: Array
    blocks: Array
    slots: int
    settle: bool


class Scheduler:
    """Takes some runs from their first slot to their last. `tags` have a row for each run."""

    def __init__(
        self,
        settings: SlotSettings,
        lengths: RunLengths,
        tags: Tags,
        keep_rounds: bool | Collection[str],
        on_finished: Callable[[SlotRecord], object] | None,
    ) -> None:
        self._settings, self._lengths = settings, lengths
        runs, rule, rng = len(lengths.blocks), settings.adaptation, tags["rng"]
        # Without feedback no process is ever waited for, as with one for each slot of a round trip.
        size = self._wait = _WINDOW_WITHOUT_FEEDBACK
        if settings.sender.has_feedback:
            size, self._wait = settings.processes, settings.sender.rtt_slots
        self._processes, self._queues = Processes(runs, size), FullBuffer(runs, settings.slot_ms)
        if settings.traffic:
            self._queues = PacketQueues(settings.traffic, runs, settings.slot_ms, rng)
        reporter = settings.reporter
        reports = Reports(runs, rule, reporter.table) if rule and reporter else None
        self._channels = Channels(
            settings.reference, runs, settings.slot_ms, tags, reports, lengths.settle
        )
        self._sender = Sender(
            settings.sender, self._processes, self._channels, rng, keep_rounds, on_finished
        )
        self._state = _first_state(rule, runs) if rule else np.full(runs, np.nan)
        self._sizes = np.array([each.round.link.k for each in settings.sender.exchanges])
        self._sounds = any(each.round.link.sounding for each in settings.sender.exchanges)
        self._number, self._has_ended = -lengths.settling, np.zeros(runs, np.bool_)
        self._clock, self._stalls = np.zeros((2, runs), np.int64)
        # The slot, and the stalls so far, at each run's first counted block and after its last.
        self._begin, self._end = np.zeros((2, 2, runs), np.int64)

    def finish(self) -> SlotRuns:
        """Run until all blocks have ended."""
        while not self._has_ended.all() or self._processes.busy.any():
            self._step()
        blocks, (slots, stalls) = self._sender.record(), self._end - self._begin
        packets = self._queues.packets(blocks, self._settings.sender.rtt_slots)
        counted = blocks.of_blocks(blocks.number >= 0)
        return SlotRuns(counted, packets, slots, stalls, self._settings.slot_ms)

    def _step(self) -> None:
        must_repeat, start = self._hear_feedback()
        now = np.where(must_repeat, self._clock, start)
        is_acting = now < NEVER
        if self._settings.in_order and is_acting.any():
            is_acting = now == now.min()
            if self._channels.steps:
                (active,) = (now < NEVER).nonzero()
                self._channels.step_to(active, now.min())
        self._retransmit(*(is_acting & must_repeat).nonzero())
        (runs,) = (is_acting & ~must_repeat).nonzero()
        runs = self._without_ended(runs, now[runs])
        if len(runs):
            self._begin_blocks(runs, now[runs])
        if self._settings.in_order or self._sounds:
            self._simulate_all()

    def _hear_feedback(self) -> tuple[Array, Array]:
        """Take in all feedback that comes before each run's next transmission.

        Returns which runs must retransmit, and when the others can begin a block.
        """
        table = self._processes
        while True:
            ready = np.where(
                self._has_ended, NEVER, np.maximum(self._clock, self._queues.ready_slot)
            )
            start = np.where(table.busy < table.size, ready, NEVER)
            arrival = table.last_slot[table.oldest] + self._wait
            is_heard = (table.busy > 0) & (arrival <= start)
            (runs,) = is_heard.nonzero()
            if not len(runs):
                return is_heard, start
            entries = table.oldest[runs]
            self._sender.simulate(entries[table.is_pending[entries]])
            self._learn(runs, entries)
            self._stalls[runs] += np.maximum(arrival[runs] - ready[runs], 0)
            self._clock[runs] = np.maximum(self._clock[runs], arrival[runs])
            if not len(freed := runs[table.group[entries] == ENDED]):
                return is_heard, start
            table.remove_oldest(freed)

    def _learn(self, runs: Array, entries: Array) -> None:
        """Give link adaptation the answers to first transmissions, each once."""
        if (rule := self._settings.adaptation) is None or not self._settings.sender.has_feedback:
            return
        answers = self._processes.answer[entries]
        self._processes.answer[entries] = NO_ANSWER
        if len(told := runs[answers != NO_ANSWER]):
            state = rule.update(self._state[told], answers[answers != NO_ANSWER] == 1)
            self._state[told] = _checked_state(rule, "update", state, self._state[told].shape)

    def _retransmit(self, runs: Array) -> None:
        if len(runs):
            table, entries = self._processes, self._processes.oldest[runs]
            lengths = self._sender.next_slots[entries]
            table.remove_oldest(runs)
            table.add(runs, self._clock[runs], lengths, table.group[entries], table.row[entries])
            self._clock[runs] += lengths

    def _without_ended(self, runs: Array, slots: Array) -> Array:
        """Those of `runs` that may begin another block in their slot."""
        numbers, lengths = self._number[runs], self._lengths
        is_first = (numbers == 0) & (lengths.settling[runs] > 0)
        if is_first.any():
            self._begin[:, runs[is_first]] = slots[is_first], self._stalls[runs[is_first]]
        is_late = (numbers > 0) & (slots - self._begin[0, runs] >= lengths.slots)
        if (is_over := is_late | (numbers == lengths.blocks[runs])).any():
            self._end[:, runs[is_over]] = slots[is_over], self._stalls[runs[is_over]]
            self._has_ended[runs[is_over]] = True
        going_on: Array = runs[~is_over]
        return going_on

    def _begin_blocks(self, runs: Array, slots: Array) -> None:
        mcs, state = np.zeros(len(runs), np.int64), self._state[runs]
        cqi, sinr_db = mcs - 1, state
        if rule := self._settings.adaptation:
            report = self._report(runs, slots)
            mcs = _checked_choice(rule, rule.choose(report, read_only(state)), report)
            cqi, sinr_db = report.cqi, report.sinr_db
        lengths = self._settings.sender.first_slots[mcs]
        self._sender.describe_new_blocks(
            self._processes.add(runs, slots, lengths, mcs, mcs),
            number=self._number[runs],
            data_bits=self._queues.take(runs, slots, self._sizes[mcs]),
            cqi=cqi,
            sinr_db=sinr_db,
            adaptation_state=state,
        )
        self._number[runs] += 1
        self._clock[runs] = slots + lengths

    def _report(self, runs: Array, slots: Array) -> CqiReport:
        """The reports that have arrived. A slot is measured only now that it is asked for."""
        reports, reporter = self._channels.reports, self._settings.reporter
        assert reports is not None
        assert reporter is not None
        measured = reports.measured_in(slots)
        for due in measured.T[reports.cqis(runs[:, None], measured).min(axis=0) < 0]:
            self._sender.simulate(self._processes.pending_in(runs, due))
            if (unknown := reports.cqis(runs, due) < 0).any():
                self._channels.measure(runs[unknown], due[unknown])
        return reporter.report(reports.cqis(runs[:, None], measured))

    def _simulate_all(self) -> None:
        """After a sounding, only the policy's real request tells how many slots a block takes."""
        table = self._processes
        (entries,) = table.is_pending.nonzero()
        self._sender.simulate(entries)
        self._clock[entries // table.size] = table.last_slot[entries] + 1


def _first_state(rule: LinkAdaptation, runs: int) -> Array:
    state = rule.start(runs)
    # Whole numbers would cut off the fractions that `update` adds.
    return np.array(_checked_state(rule, "start", state, (runs, *np.shape(state)[1:])), np.float64)


def _checked_state(
    rule: LinkAdaptation, method: str, state: Array, shape: tuple[int, ...]
) -> Array:
    if np.shape(state) != shape or np.asarray(state).dtype.kind not in "biuf":
        raise ValueError(
            f"{type(rule).__name__}.{method} must return an array of real numbers with a row for "
            f"each run, in shape {shape}, got {state!r:.80}"
        )
    return state


def _checked_choice(rule: LinkAdaptation, choice: Array, report: CqiReport) -> Array:
    mcs, runs, links = np.asarray(choice), len(report.cqi), len(report.required_db)
    fits = mcs.shape in ((), (runs,)) and mcs.dtype.kind in "iu"
    if not fits or mcs.min() < 0 or mcs.max() >= links:
        raise ValueError(
            f"{type(rule).__name__}.choose must return a whole number from 0 to {links - 1} for "
            f"each of {runs} runs, got {choice!r:.80}"
        )
    return np.broadcast_to(mcs, runs).astype(np.int64)
