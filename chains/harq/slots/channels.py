"""Each run's channel from slot to slot, and the receiver's reports on it."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ....blocks import Block, walk
from ....blocks.channel.noise import random_bits
from ....blocks.core.binding import is_trusted
from ....blocks.core.block import Container
from ....blocks.core.errors import TagError
from ....blocks.core.introspection import cache_by_identity
from ....blocks.core.ports import Array
from ....blocks.core.tags import Tags, as_column, is_per_frame
from ....blocks.core.walk import find
from ....predictors.conditions import working_blocks
from ...link.link import Link
from ...link.round import Round
from .adaptation import LinkAdaptation
from .cqi import CqiTable

_SAMPLES = 256  # of a slot's SINRs; they give its effective SINR to within about 0.1 dB
_CQIS = 16
_VALUES_PER_BATCH = 2**20  # larger batches leave the CPU's cache
_LATEST_START, _SHARED_STARTS = 2**20, 16
_NEVER = np.iinfo(np.int64).min


def _ordered_blocks(root: Block) -> Iterator[Block]:
    for node, _, _ in walk(root):
        if isinstance(node, Block) and not isinstance(node, Container):
            yield from [] if node.runs_in_any_order else [node]


def stepping_blocks(link: Link) -> list[Block]:
    """The channel's blocks whose state moves on with each call, so that no slot may be skipped."""
    return [block for block in _ordered_blocks(link.channel) if block.carries]


def _follows_a_timetable(link: Link) -> bool:
    """Whether a user's block goes by the time, and has no state that could hold a random phase."""
    blocks = [b for b in working_blocks(link.chain) if isinstance(b, Block) and not is_trusted(b)]
    return any("time_ms" in block.reads and not block.carries for block in blocks)


def needs_order(link: Link) -> bool:
    """Whether the link must get its slots in order, with one time for a whole batch."""
    reads_time = any("time_ms" in block.reads for block in _ordered_blocks(link.chain))
    return reads_time or bool(stepping_blocks(link))


def _estimates_afresh(link: Link) -> bool:
    """Whether a retransmission's gain and noise are those that a new block would have had."""
    blocks: list[Block] = [b for b in find(link.rx, Block) if not isinstance(b, Container)]
    combines = any(b.carries and not {"gain", "noise_var"}.isdisjoint(b.writes) for b in blocks)
    return not combines and "round" not in link.chain.reads


_batch_frames = cache_by_identity(
    lambda link: max(_VALUES_PER_BATCH // max(link.sizes()), 1), maxsize=1024
)
estimates_afresh = cache_by_identity(_estimates_afresh, maxsize=1024)


def _rows(tags: Tags, rows: Array) -> dict[str, Any]:
    return {name: value[rows] if is_per_frame(value) else value for name, value in tags.items()}


class Reports:
    """The receiver's CQIs in the slots that a report is due in, for as long as one may be read."""

    def __init__(self, runs: int, rule: LinkAdaptation, table: CqiTable) -> None:
        self._delay, self._period, self._table = rule.cqi_delay_slots, rule.cqi_period_slots, table
        self._ages = self._period * np.arange(rule.reports_kept)[::-1]
        self.oldest_age = self._delay + self._period * rule.reports_kept
        # A ring for each run. An entry is slot * _CQIS + CQI, so that the newest is the largest.
        self._entries = np.full((runs, self.oldest_age // self._period + 2), _NEVER)
        self._latest = np.zeros(runs, np.int64)

    def measured_in(self, slots: Array) -> Array:
        """The slots whose reports a block can go by, for each of `slots`: (slots, reports)."""
        found: Array = ((slots - self._delay) // self._period * self._period)[:, None] - self._ages
        return found

    def cqis(self, runs: Array, slots: Array) -> Array:
        """The CQI of each of `runs` in its slot, or -1 if that has not been measured."""
        measured, cqis = np.divmod(self._entries[runs, self._places(slots)], _CQIS)
        return np.where(measured == slots, cqis, -1)

    def note(self, runs: Array, slots: Array, tags: Tags) -> None:
        """Work out the CQIs from the receiver's `tags`, which have a row for each of `runs`."""
        if "noise_var" not in tags:
            raise TagError("Link adaptation needs the tag 'noise_var' from the link's receiver")
        gain, noise_var = _sampled(tags.get("gain", 1.0)), _sampled(tags["noise_var"])
        sinr = np.minimum(np.abs(gain) ** 2 / np.maximum(noise_var, 1e-15), 1e15)
        self._latest[runs] = cqis = self._table.cqi(sinr)
        self._store(runs, slots, cqis)

    def repeat_latest(self, runs: Array, slots: Array) -> None:
        """Let the last CQI stand for a slot that cannot be measured."""
        self._store(runs, slots, self._latest[runs])

    def _store(self, runs: Array, slots: Array, cqis: Array) -> None:
        # Slots are simulated out of order. Neither an older slot nor a second measurement of the
        # same one may replace a report.
        places = runs, self._places(slots)
        is_new = (slots % self._period == 0) & (slots * _CQIS > self._entries[places])
        np.maximum.at(self._entries, places, np.where(is_new, slots * _CQIS + cqis, _NEVER))

    def _places(self, slots: Array) -> Array:
        places: Array = slots // self._period % self._entries.shape[1]
        return places


def _sampled(tag: Any) -> Array:
    column = as_column(tag)
    length = column.shape[1]
    return np.asarray(column.take(_columns(length), axis=1) if length > 1 else column)


@functools.lru_cache(maxsize=64)
def _columns(length: int) -> Array:
    """The places of the samples in a frame. The golden ratio spreads them over any grid."""
    shares = np.sort(np.arange(_SAMPLES) * (5**0.5 - 1) / 2 % 1)
    columns: Array = (shares * length).astype(np.intp)
    return columns


class Channels:
    """The state of each run's channel, and the caller's `tags` for it.

    A slot without a transmission over the whole allocation is measured on one that is sent for the
    purpose, on the link of `reference`. It stands for a CSI reference signal, and is not counted.

    Most channels are a function of their first state and the time. One that `steps` instead is
    called once in every slot, in order, and the runs keep its latest state.

    Runs that all began at time 0 would see the same stretch of a block that goes by the time alone.
    For such a link, `scatters_starts` has them begin at random times.
    """

    def __init__(
        self,
        reference: Round,
        runs: int,
        slot_ms: float,
        tags: Tags,
        reports: Reports | None,
        scatters_starts: bool,
    ) -> None:
        self._starts, self._splits = np.zeros(runs, np.int64), False
        self._reference, self._slot_ms, self._tags = reference, slot_ms, tags
        self.reports, self.steps = reports, bool(stepping_blocks(reference.link))
        everyone = np.arange(runs)
        slots = np.full(runs, -(reports.oldest_age if reports else 1))
        self._payloads = random_bits(tags["rng"], runs, reference.link.k)
        first = reference.estimate_batch(self._payloads, {}, self.tags(everyone, slots))
        state = first.channel_state
        self._arrays = {name: np.array(v) for name, v in state.items() if is_per_frame(v)}
        # The state that a batch shares can differ between batches, and so between runs.
        self._shared = [{name: v for name, v in state.items() if not is_per_frame(v)}] * runs
        self._next_slot = slots + 1
        if reports:
            reports.note(everyone, slots, first.tags)
        if scatters_starts and _follows_a_timetable(reference.link):
            # Where a batch must have one time, runs share their starts, or each would run alone.
            self._splits = needs_order(reference.link)
            starts = tags["rng"].integers(
                _LATEST_START, size=_SHARED_STARTS if self._splits else runs
            )
            self._starts = np.resize(starts, runs)

    def tags(self, runs: Array, slots: Array) -> dict[str, Any]:
        """The caller's tags for `runs`, with the time of each one's slot."""
        slots = slots + self._starts[runs]
        times = slots * self._slot_ms
        return _rows(self._tags, runs) | {
            "time_ms": times[0] if (slots == slots[0]).all() else times
        }

    def state(self, runs: Array) -> dict[str, Any]:
        """The channel's state for `runs`, which must be one of their `batches`."""
        return self._shared[int(runs[0])] | _rows(self._arrays, runs)

    def batches(self, runs: Array, link: Link) -> Sequence[Array]:
        """Ascending indices into `runs`, in sets that can each go in one call of `link`."""
        sets, most = [np.arange(len(runs))], _batch_frames(link)
        if self.steps or self._splits:
            alike: dict[tuple[str, int], list[int]] = {}
            for index, run in enumerate(runs.tolist()):
                alike.setdefault((repr(self._shared[run]), self._starts[run]), []).append(index)
            sets = list(map(np.array, alike.values()))
        if len(runs) <= most:
            return sets
        return [piece for each in sets for piece in np.array_split(each, -(-len(each) // most))]

    def after_call(self, runs: Array, last_slots: Array, state: Tags) -> None:
        """Keep the `state` that a channel which steps has reached in each run's slot."""
        if not self.steps:
            return
        self._next_slot[runs] = last_slots + 1
        shared = {name: value for name, value in state.items() if not is_per_frame(value)}
        for run in runs.tolist():
            self._shared[run] = shared
        for name in state.keys() - shared.keys():
            if name not in self._arrays or state[name].shape[1:] != self._arrays[name].shape[1:]:
                raise TagError(
                    f"The channel's state {name!r} has changed its shape, as a transmission longer "
                    "than a slot can make it. A SlotController needs one shape for all slots"
                )
            kind = np.result_type(self._arrays[name], state[name])
            self._arrays[name] = self._arrays[name].astype(kind, copy=False)
            self._arrays[name][runs] = state[name]

    def step_to(self, runs: Array, slot: int) -> None:
        """Take the channels of `runs` through their empty slots before `slot`."""
        for empty in range(self._next_slot[runs].min(), slot):
            idle = runs[self._next_slot[runs] == empty]
            self.measure(idle, np.full(len(idle), empty), is_step=True)

    def measure(self, runs: Array, slots: Array, is_step: bool = False) -> None:
        """Send the reference in each run's slot."""
        for rows in self.batches(runs, self._reference.link):
            some, their_slots = runs[rows], slots[rows]
            found = self._reference.estimate_batch(
                self._payloads[some], self.state(some), self.tags(some, their_slots)
            )
            if is_step:
                self.after_call(some, their_slots, found.channel_state)
            if self.reports:
                self.reports.note(some, their_slots, found.tags)
