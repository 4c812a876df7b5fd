"""One batch of frames on its way through all its HARQ rounds."""

from collections import deque
from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from ...blocks import Block, Port, Signal
from ...blocks.core.all_zero import is_all_zero
from ...blocks.core.errors import TagError, suggestion
from ...blocks.core.link_warning import warn
from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags, is_per_frame, is_recording, only, without
from ...blocks.simd.jit import kernel
from ...blocks.simd.memory import load, pointer
from ...blocks.simd.shuffles import count_lanes
from ...blocks.simd.vector import lanes
from ..link.checks import combining_slips, on_channel_of
from ..link.link import Link, part_tags
from .cohort import Cohort, TagRows
from .feedback_errors import FeedbackErrors
from .policies.policy import GIVEN_TAGS, Policy, Request, check_gate
from .record import Record
from .round_tags import Reception, RoundTags

MAX_TRANSMISSIONS = 1000
"""A frame that gets this far has a policy that never gives up."""

_SENDER_ONLY = ("esn0_db",)
_NEVER_ZERO_BITS = 12  # the shortest payload of an NR code with a CRC
_WIDTH = 64
_LANES = lanes(_WIDTH)


@attrs.frozen
class Rules:
    """What a controller has fixed for all its batches."""

    link: Link
    policy: Policy
    rtt_ms: float | None
    errors: FeedbackErrors


class Exchange:
    """Sends the 2-D `bits` under `rules`. The other arguments are those of `run`."""

    def __init__(
        self, rules: Rules, bits: Array, tags: Tags, keep: Collection[str], keep_rounds: bool
    ) -> None:
        self._link, self._policy = rules.link, rules.policy
        self._rtt_ms, self._errors = rules.rtt_ms, rules.errors
        self._bits, self._tags, self._keep = bits, TagRows(tags), keep
        self._sounded: Tags = {}
        self._record = Record.blank(*bits.shape)
        if keep_rounds:
            self._record = attrs.evolve(self._record, round_tags=RoundTags())

    def finish(self) -> Record:
        waiting = deque([self._sound()] if len(self._bits) else [])
        while waiting:
            for cohort in self._ask_policy(waiting.popleft()):
                if len((going := self._without_false_acks(cohort)).frames):
                    waiting.extend(self._play_round(going))
        _count_differences(self._bits, self._record.bits, self._record.bit_errors)
        return self._record

    def _ask_policy(self, cohort: Cohort) -> list[Cohort]:
        """The frames that go on, by request. The last round's arrays are freed for the next."""
        name = type(self._policy).__name__
        feedback = cohort.feedback(cohort.receiver_tags, self._record.accepted[cohort.frames])
        groups = cohort.split(self._policy.request(feedback), name)
        if groups and len(cohort.history) == MAX_TRANSMISSIONS:
            raise ValueError(f"{name} has not given up after {MAX_TRANSMISSIONS} rounds")
        return [group.redirected(request) for request, group in groups]

    def _sound(self) -> Cohort:
        link, frames = self._link, len(self._bits)
        found: Tags = {}
        if link.sounding is not None:
            silence = Signal(np.zeros((frames, 0), np.complex64))
            found = only(
                _run(link.sounding, silence, {**self._tags, **self._time(-1)}).tags,
                link.sounding.writes,
            )
        state = only(found, link.channel.carries)
        self._sounded = only(found, list(filter(is_recording, found)))
        heard = without(found, {*state, *self._sounded})
        return Cohort(np.arange(frames), link, TagRows(heard), TagRows({}), TagRows(state))

    def _play_round(self, cohort: Cohort) -> list[Cohort]:
        """Send the last request and record the outcome. Returns any frames heard as failed."""
        link, request = self._checked_link(cohort), cohort.history[-1]
        shared = {**_asked_for(request, link), **self._time(len(cohort.history) - 1)}
        for index, (rv, n) in enumerate(request.parts):
            link.check_part(rv, n)
            tags = {**part_tags(rv, n), "round": cohort.round, "part": index, **shared}
            cohort, received = self._send_part(cohort, link, tags, index == len(request.parts) - 1)
        accepted = self._note_outcome(cohort, received)
        (rows,) = (~accepted | self._misheard(self._errors.ack_to_nack, len(accepted))).nonzero()
        if not len(rows):
            return []
        # The policy acts for the sender, who has heard a NACK whatever the CRC said.
        heard = TagRows({**cohort.receiver_tags, "crc_ok": np.zeros(len(accepted), np.bool_)})
        return [cohort._replace(round=cohort.round + 1, receiver_tags=heard).subset(rows)]

    def _without_false_acks(self, cohort: Cohort) -> Cohort:
        """The frames for which a request to send again is heard. The others are lost."""
        if not (len(cohort.history) > 1 and self._errors.nack_to_ack):
            return cohort
        lost = self._misheard(self._errors.nack_to_ack, len(cohort.frames))
        lost &= ~self._record.accepted[cohort.frames]
        self._record.false_ack[cohort.frames] = lost
        return cohort.subset(np.flatnonzero(~lost))

    def _misheard(self, probability: float, frames: int) -> Array:
        if not probability:
            return np.zeros(frames, np.bool_)
        if "rng" not in self._tags:
            raise TagError("HarqController needs the tag 'rng' to draw its feedback_errors")
        misheard: Array = self._tags["rng"].random(frames) < probability
        return misheard

    def _time(self, transmission: int) -> Tags:
        """The tag for when this transmission starts. A sounding is number -1."""
        return {} if self._rtt_ms is None else {"time_ms": transmission * self._rtt_ms}

    def _checked_link(self, cohort: Cohort) -> Link:
        """The cohort's link, on the channel that its frames began on."""
        link = cohort.link
        if link is not self._link:
            check_gate(self._policy, link)
            link, texts = on_channel_of(self._link, link)
            warn(*texts)
        combined = cohort.history[-cohort.round - 1 :]
        warn(*combining_slips(link, {part.rv for request in combined for part in request.parts}))
        return link

    def _rows(self, frames: Array) -> Array | slice:
        """An index for the record's `frames`. A slice is much faster than their numbers."""
        return slice(None) if len(frames) == len(self._bits) else frames

    def _send_part(
        self, cohort: Cohort, link: Link, part: Tags, is_last: bool
    ) -> tuple[Cohort, Signal]:
        given = {**self._tags.subset(cohort.frames), **part}
        signal, sender_state = self._transmit(cohort, link, given)
        signal = _run(
            link.channel, signal, given | only(cohort.channel_state, link.channel.carries)
        )
        channel_state = only(signal.tags, link.channel.carries)

        # The true state of the channel and of the sender is not the receiver's to know.
        recorded = only(signal.tags, list(filter(is_recording, signal.tags)))
        hidden = {*_SENDER_ONLY, *link.tx.carries, *link.channel.carries}
        hidden |= recorded.keys() - link.rx.reads
        not_for_policy = {"decode_rule", *(recorded.keys() - link.rx.writes)}
        known = without(given | signal.tags, hidden) | only(cohort.receiver_tags, link.rx.carries)

        def rule(at_gate: Tags) -> Any:
            return self._policy.decode(cohort.feedback(without(at_gate, not_for_policy)))

        done = self._record.accepted[cohort.frames]  # their ACK was misheard
        decode = is_last & ~done if np.count_nonzero(done) else is_last
        # With no name left for them here, the symbols' memory is reused while it is in the cache.
        arriving = [signal.with_tags(known | {"decode": decode, "decode_rule": rule})]
        del signal
        signal = link.rx.run_batch(arriving.pop())
        return cohort._replace(
            receiver_tags=TagRows(without(signal.tags, not_for_policy)),
            sender_state=TagRows(sender_state),
            channel_state=TagRows(channel_state),
        ), Signal(signal.data, recorded | signal.tags)

    def _transmit(self, cohort: Cohort, link: Link, given: dict[str, Any]) -> tuple[Signal, Tags]:
        """Run `tx` and count what it sends. Returns that, and the tags that `tx` carries."""
        record, rows = self._record, self._rows(cohort.frames)
        sent, sizes = link.transmit(
            self._bits[rows], given | only(cohort.sender_state, link.tx.carries)
        )
        record.parts[rows] += 1
        record.coded_bits[rows] += sizes.coded_bits
        record.symbols[rows] += sizes.symbols
        written = only(sent.tags, link.tx.writes)
        return sent.with_tags(written), only(written, link.tx.carries)

    def _note_outcome(self, cohort: Cohort, received: Signal) -> Array:
        record, frames, tags = self._record, cohort.frames, received.tags
        if (length := received.data.shape[1]) != cohort.link.k:
            Port("bits", cohort.link.k).check_length(length, "HarqController, from rx,")
        done, rows = record.accepted[frames], self._rows(frames)
        decoded = tags["decode"] & ~done
        accepted: Array = decoded & np.asarray(tags["crc_ok"], bool)
        accepted &= ~self._is_lost_to_zero(frames, received.data)
        if np.count_nonzero(decoded) == len(frames):
            record.bits[rows] = received.data
        else:
            record.bits[frames[decoded]] = received.data[decoded]
        accepted |= done
        record.accepted[rows] = accepted
        record.transmissions[rows] += 1
        record.needless[rows] += done
        record.decoder_runs[rows] += decoded
        record.iterations[rows] += tags.get("iterations", 0) * ~done
        if len(cohort.history) == 1:
            tags = {**TagRows(self._sounded, frames), **tags} if self._sounded else tags
            self._keep_tags(frames, tags)
        if record.round_tags is not None:
            values = without(tags, {"rng", "decode_rule"})
            record.round_tags.receptions.append(Reception(len(cohort.history), frames, values))
        return accepted

    def _is_lost_to_zero(self, frames: Array, bits: Array) -> Array:
        """Which frames came out as the all-zero word without being it, whatever made the output.

        That word passes every CRC, and is what a receiver gives when it knows nothing. Hardly
        any true decoding error ends there, so refusing it does not lower the undetected rate.
        """
        lost: Array = is_all_zero(bits) & (bits.shape[1] >= _NEVER_ZERO_BITS)
        if np.count_nonzero(lost):
            lost[lost] = self._bits[frames[lost]].any(axis=1)
        return lost

    def _keep_tags(self, frames: Array, tags: Tags) -> None:
        for name in self._keep:
            if name not in tags:
                raise TagError(f"HarqController cannot keep {name!r}; {suggestion(name, tags)}")
            value = np.asarray(tags[name])
            entry = value.shape[1:] if is_per_frame(tags[name]) else value.shape
            if name not in self._record.first_round:
                self._record.first_round[name] = np.zeros((len(self._bits), *entry), value.dtype)
            self._record.first_round[name][frames] = value


def _asked_for(request: Request, link: Link) -> Tags:
    """The request's own tags. One that no block reads would be ignored without a word."""
    for name in request.tags or ():
        if name not in (known := link.chain.reads - link.chain.carries - GIVEN_TAGS):
            raise TagError(
                f"A request has the tag {name!r}, which no block takes from it; "
                f"{suggestion(name, known)}"
            )
    return request.tags or {}


def _run(block: Block, signal: Signal, tags: Tags) -> Signal:
    """Run `block` on `signal`, with those of `tags` that it reads."""
    return block.run_batch(signal.with_tags(only(tags, block.reads) | signal.tags))


@kernel
def _count_differences(sent: Array, received: Array, counts: Array) -> None:
    k = sent.shape[1]
    for frame in range(len(sent)):
        first, second = pointer(sent, frame * k), pointer(received, frame * k)
        count = 0
        for at in range(0, k - k % _WIDTH, _WIDTH):
            count += count_lanes(load(first, at, _LANES) != load(second, at, _LANES))
        for at in range(k - k % _WIDTH, k):
            count += first[at] != second[at]
        counts[frame] = count
