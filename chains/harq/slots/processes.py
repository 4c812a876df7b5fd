"""The transmissions whose feedback is still on its way."""

import numpy as np

from ....blocks.core.ports import Array

ENDED = -1
"""The `group` of a process whose block needs nothing more."""
NO_ANSWER = -1
"""The `answer` of a process that has nothing for link adaptation to learn from."""


class Processes:
    """The busy HARQ processes of each run, oldest first, which is the order of their feedback.

    Each run has a ring of `size` entries, and all rings lie in the same flat arrays. An entry's
    transmission begins in `first_slot` and ends in `last_slot`. While it `is_pending`, it has been
    scheduled but not yet simulated, and `group` and `row` tell the Sender what it is. Afterwards
    they tell what must be sent next, and `answer` is 1 or 0 for a first round's ACK or NACK.
    """

    def __init__(self, runs: int, size: int) -> None:
        self.size, self.busy = size, np.zeros(runs, np.int64)
        self._starts = size * np.arange(runs)
        self.oldest = self._starts.copy()
        columns = np.zeros((5, runs * size), np.int64)
        self.group, self.row, self.first_slot, self.last_slot, self.answer = columns
        self.is_pending = np.zeros(runs * size, np.bool_)

    def add(self, runs: Array, slots: Array, lengths: Array, groups: Array, rows: Array) -> Array:
        """Schedule a transmission of `lengths` slots for each of `runs`. Returns the entries."""
        entries: Array = self._starts[runs] + (self.oldest[runs] + self.busy[runs]) % self.size
        self.busy[runs] += 1
        self.group[entries], self.row[entries], self.is_pending[entries] = groups, rows, True
        self.first_slot[entries], self.last_slot[entries] = slots, slots + lengths - 1
        return entries

    def remove_oldest(self, runs: Array) -> None:
        """Free the oldest process of each of `runs`."""
        self.oldest[runs] = self._starts[runs] + (self.oldest[runs] + 1) % self.size
        self.busy[runs] -= 1

    def pending_in(self, runs: Array, slots: Array) -> Array:
        """The pending entries of `runs` that end in each one's slot."""
        entries = self._starts[runs, None] + np.arange(self.size)
        found: Array = entries[
            self.is_pending[entries] & (self.last_slot[entries] == slots[:, None])
        ]
        return found
