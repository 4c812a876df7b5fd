"""The integer counts that every metric is derived from."""

import itertools
from typing import Any, Self

import attrs
import numpy as np

from ...blocks.core.parameters import whole
from ...chains.record import Record


@attrs.frozen
class Round:
    """How the frames sent in one round ended. One that was not decoded counts as `detected`."""

    frames: int = 0
    delivered: int = 0
    detected: int = 0
    undetected: int = 0

    def __add__(self, other: "Round") -> "Round":
        return Round(*map(sum, zip(attrs.astuple(self), attrs.astuple(other), strict=True)))


@attrs.frozen
class Counts:
    """Totals over some frames. Those of separate frames add up.

    `rounds` end when a frame is accepted; `needless_transmissions` are those that followed.
    """

    frames: int = 0
    bit_errors: int = 0
    coded_bits: int = 0
    symbols: int = 0
    decoder_runs: int = 0
    iterations: int = 0
    rounds: tuple[Round, ...] = ()
    false_acks: int = attrs.field(default=0, kw_only=True)
    needless_transmissions: int = attrs.field(default=0, kw_only=True)

    @classmethod
    def of(cls, record: Record) -> Self:
        """The totals of a HARQ run."""
        sent = (record.transmissions - record.needless).ravel()
        ended = np.bincount(sent, minlength=1)
        reached = np.cumsum(ended[::-1])[::-1]
        good, wrong = (
            np.bincount(sent[outcome.ravel()], minlength=len(ended))
            for outcome in (record.delivered, record.undetected)
        )
        table = np.column_stack([reached, good, reached - good - wrong, wrong])[1:]
        totals = {name: int(getattr(record, name).sum()) for name in _SUMMED}
        totals["false_acks"] = int(record.false_ack.sum())
        totals["needless_transmissions"] = int(record.needless.sum())
        return cls(sent.size, rounds=tuple(Round(*row) for row in table.tolist()), **totals)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `attrs.asdict`. Other keys are ignored."""
        totals = {name: whole(0)(name, stored[name]) for name in ("frames", *_SUMMED)}
        totals |= {name: whole(0)(name, stored.get(name, 0)) for name in _FROM_FEEDBACK}
        return cls(rounds=tuple(Round(**entry) for entry in stored["rounds"]), **totals)

    @property
    def delivered(self) -> int:
        """Frames that arrived right."""
        return sum(entry.delivered for entry in self.rounds)

    @property
    def block_errors(self) -> int:
        """Frames that were given up, lost to a false ACK, or accepted with wrong bits."""
        return self.frames - self.delivered

    @property
    def undetected_errors(self) -> int:
        """Frames accepted with wrong bits, in any round."""
        return sum(entry.undetected for entry in self.rounds)

    def __add__(self, other: "Counts") -> "Counts":
        pairs = itertools.zip_longest(self.rounds, other.rounds, fillvalue=Round())
        totals = {
            name: getattr(self, name) + getattr(other, name) for name in (*_SUMMED, *_FROM_FEEDBACK)
        }
        return Counts(self.frames + other.frames, rounds=tuple(a + b for a, b in pairs), **totals)


_SUMMED = ("bit_errors", "coded_bits", "symbols", "decoder_runs", "iterations")
_FROM_FEEDBACK = ("false_acks", "needless_transmissions")
