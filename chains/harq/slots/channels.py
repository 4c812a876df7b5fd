"""Each run's channel from slot to slot, and the receiver's reports on it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ....blocks import Block, walk
from ....blocks.channel.noise import random_bits
from ....blocks.core.block import Container
from ....blocks.core.errors import TagError
from ....blocks.core.ports import Array
from ....blocks.core.tags import Tags, as_column, is_per_frame
from ...link.link import Link
from ...link.round import Round
from .adaptation import LinkAdaptation

_SAMPLES = 256  # of a slot's SINRs; they give its effective SINR to within about 0.1 dB
_PLACES = np.sort(np.arange(_SAMPLES) * (5**0.5 - 1) / 2 % 1)
"""Where they lie, as shares of the frame. The golden ratio spreads them over any grid."""
_NEVER = np.iinfo(np.int64).min


def _ordered_blocks(root: Block) -> Iterator[Block]:
    for node, _, _ in walk(root):
        if isinstance(node, Block) and not isinstance(node, Container):
            yield from [] if node.runs_in_any_order else [node]


def stepping_blocks(link: Link) -> list[Block]:
    """The channel's blocks whose state moves on with each call, so that no slot may be skipped."""
    return [block for block in _ordered_blocks(link.channel) if block.carries]


def needs_order(link: Link) -> bool:
    """Whether the link must get its slots in order, with one time for a whole batch."""
    reads_time = any("time_ms" in block.reads for block in _ordered_blocks(link.chain))
    return reads_time or bool(stepping_blocks(link))


def _rows(tags: Tags, rows: Array) -> dict[str, Any]:
    return {name: value[rows] if is_per_frame(value) else value for name, value in tags.items()}


class Estimates:
    """The receiver's SINRs in the slots that a report is due in, for as long as one may be read."""

    def __init__(self, runs: int, rule: LinkAdaptation) -> None:
        self._delay, self._period = rule.cqi_delay_slots, rule.cqi_period_slots
        self._ages = self._period * np.arange(rule.reports_kept)[::-1]
        self.oldest_age = self._delay + self._period * rule.reports_kept
        size = self.oldest_age // self._period + 2
        self._sinr = np.zeros((runs, size, _SAMPLES), np.float32)
        self._slots = np.full((runs, size), _NEVER)
        self._latest = np.zeros((runs, _SAMPLES), np.float32)

    def report_slots(self, slots: Array) -> Array:
        """The slots whose reports a block can go by, for each of `slots`: (slots, reports)."""
        found: Array = ((slots - self._delay) // self._period * self._period)[:, None] - self._ages
        return found

    def has(self, runs: Array, slots: Array) -> Array:
        """Whether each of `runs` has been measured in its slot."""
        found: Array = self._slots[runs, self._places(slots)] == slots
        return found

    def sinr(self, runs: Array, slots: Array) -> Array:
        """The linear SINRs, as (runs, samples)."""
        found: Array = self._sinr[runs, self._places(slots)]
        return found

    def note(self, runs: Array, slots: Array, tags: Tags) -> None:
        """Take the SINRs from the receiver's `tags`, which have a row for each of `runs`."""
        if "noise_var" not in tags:
            raise TagError("Link adaptation needs the tag 'noise_var' from the link's receiver")
        gain, noise_var = (_sampled(tags.get(name, 1.0)) for name in ("gain", "noise_var"))
        sinr = np.empty((len(runs), _SAMPLES), np.float32)
        sinr[:] = np.minimum(np.abs(gain) ** 2 / np.maximum(noise_var, 1e-15), 1e15)
        self._latest[runs] = sinr
        self._store(runs, slots, sinr)

    def repeat_latest(self, runs: Array, slots: Array) -> None:
        """Let the last estimate stand for a slot that cannot be measured."""
        self._store(runs, slots, self._latest[runs])

    def _store(self, runs: Array, slots: Array, sinr: Array) -> None:
        # Slots are simulated out of order, and an old one must not replace a newer.
        places = self._places(slots)
        kept = (slots % self._period == 0) & (slots >= self._slots[runs, places])
        entries = runs[kept], places[kept]
        np.maximum.at(self._slots, entries, slots[kept])
        kept &= slots == self._slots[runs, places]
        self._sinr[runs[kept], places[kept]] = sinr[kept]

    def _places(self, slots: Array) -> Array:
        places: Array = slots // self._period % self._slots.shape[1]
        return places


def _sampled(tag: Any) -> Array:
    column = as_column(tag)
    if column.shape[1] == 1:
        return column
    return column.take((_PLACES * column.shape[1]).astype(np.intp), axis=1)


class Channels:
    """The state of each run's channel, and the caller's `tags` for it.

    A slot without a transmission over the whole allocation is measured on one that is sent for the
    purpose, on the link of `reference`. It stands for a CSI reference signal, and is not counted.

    Most channels are a function of their first state and the time. One that `steps` instead is
    called once in every slot, in order, and the runs keep its latest state.
    """

    def __init__(
        self, reference: Round, runs: int, slot_ms: float, tags: Tags, estimates: Estimates | None
    ) -> None:
        self._reference, self._slot_ms, self._tags = reference, slot_ms, tags
        self.estimates, self.steps = estimates, bool(stepping_blocks(reference.link))
        everyone, slots = (
            np.arange(runs),
            np.full(runs, -(estimates.oldest_age if estimates else 1)),
        )
        self._payloads = random_bits(tags["rng"], runs, reference.link.k)
        first = reference.estimate_batch(self._payloads, {}, self.tags(everyone, slots))
        state = first.channel_state
        self._arrays = {name: np.array(v) for name, v in state.items() if is_per_frame(v)}
        # The state that a batch shares can differ between batches, and so between runs.
        self._shared = [{name: v for name, v in state.items() if not is_per_frame(v)}] * runs
        self._next_slot = slots + 1
        if estimates:
            estimates.note(everyone, slots, first.tags)

    def tags(self, runs: Array, slots: Array) -> dict[str, Any]:
        """The caller's tags for `runs`, with the time of each one's slot."""
        times = slots * self._slot_ms
        return _rows(self._tags, runs) | {"time_ms": times[0] if np.ptp(slots) == 0 else times}

    def state(self, runs: Array) -> dict[str, Any]:
        """The channel's state for `runs`, which must be one of their `batches`."""
        return self._shared[runs[0]] | _rows(self._arrays, runs)

    def batches(self, runs: Array, most: int) -> Sequence[Array]:
        """Ascending indices into `runs`, in sets of at most `most` that can go in one call."""
        sets = [np.arange(len(runs))]
        if self.steps:
            alike: dict[str, list[int]] = {}
            for index, run in enumerate(runs.tolist()):
                alike.setdefault(repr(self._shared[run]), []).append(index)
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

    def step_to(self, runs: Array, slot: int, most: int) -> None:
        """Take the channels of `runs` through their empty slots before `slot`."""
        for empty in range(self._next_slot[runs].min(), slot):
            idle = runs[self._next_slot[runs] == empty]
            self.measure(idle, np.full(len(idle), empty), most, is_step=True)

    def measure(self, runs: Array, slots: Array, most: int, is_step: bool = False) -> None:
        """Send the reference in each run's slot, in batches of at most `most`."""
        for rows in self.batches(runs, most):
            some, their_slots = runs[rows], slots[rows]
            found = self._reference.estimate_batch(
                self._payloads[some], self.state(some), self.tags(some, their_slots)
            )
            if is_step:
                self.after_call(some, their_slots, found.channel_state)
            if self.estimates:
                self.estimates.note(some, their_slots, found.tags)
