"""One batch of frames on its way through all its HARQ rounds."""

from collections import deque
from collections.abc import Collection
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...blocks.core.errors import TagError, suggestion
from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags, is_per_frame, without
from ..link.request import Request
from ..link.round import Outcome, Round
from .cohort import Cohort, TagRows
from .counting import count_bit_errors, count_round
from .feedback_errors import FeedbackErrors
from .policies.policy import Feedback, Policy, check_gate
from .record import Record
from .round_tags import ReceivedTags, RoundTags

MAX_TRANSMISSIONS = 1000
"""A frame that gets this far has a policy that never gives up."""


class ExchangeSettings(NamedTuple):
    """What a controller has fixed for all its batches."""

    round: Round
    policy: Policy
    rtt_ms: float | None
    errors: FeedbackErrors


class Exchange:
    """Sends the 2-D `bits` under `settings`. The other arguments are as in `HarqController.run`.

    Each frame has a channel of its own, and its transmissions are one round-trip time apart.
    Frames run in cohorts, which have had the same requests and so can share a call of the Round.
    """

    def __init__(
        self,
        settings: ExchangeSettings,
        bits: Array,
        tags: Tags,
        keep: Collection[str],
        keep_rounds: bool,
    ) -> None:
        self._round, self._policy, self._rtt_ms, self._errors = settings
        self._bits, self._tags, self._keep = bits, tags, keep
        self._soundings_hidden_tags: Tags = {}
        self._record = Record.blank(*bits.shape)
        if keep_rounds:
            self._record = attrs.evolve(self._record, round_tags=RoundTags())

    def finish(self) -> Record:
        """Run rounds until every frame is acknowledged, given up or lost."""
        waiting = deque([self._first_cohort()] if len(self._bits) else [])
        while waiting:
            for request, cohort in self._ask_policy(waiting.popleft()):
                if len((going := self._without_false_acks(cohort)).frames):
                    waiting.extend(self._run_round(going, request))
        count_bit_errors(self._record, self._bits)
        return self._record

    def _first_cohort(self) -> Cohort:
        """All frames, after the link's sounding if it has one."""
        link, frames = self._round.link, np.arange(len(self._bits))
        if link.sounding is None:
            return Cohort(frames, link)
        tags = {**self._tags, **self._time(-1)}
        found = self._round.sound_batch(len(frames), channel_state={}, tags=tags)
        self._soundings_hidden_tags = found.hidden_tags  # not for the policy, but for `keep`
        return Cohort(frames, link, TagRows(found.tags), channel_state=TagRows(found.channel_state))

    def _ask_policy(self, cohort: Cohort) -> list[tuple[Request, Cohort]]:
        """The frames that go on, by request."""
        # A frame that is accepted and yet still here had its ACK heard as a NACK.
        name, misheard = type(self._policy).__name__, self._record.accepted[cohort.frames]
        feedback = Feedback(
            cohort.frames, cohort.history, cohort.link, cohort.receiver_tags, misheard=misheard
        )
        groups = cohort.split(self._policy.request(feedback), name)
        if groups and len(cohort.history) == MAX_TRANSMISSIONS:
            raise ValueError(f"{name} has not given up after {MAX_TRANSMISSIONS} rounds")
        return [(request, group.trimmed_for(request)) for request, group in groups]

    def _run_round(self, cohort: Cohort, request: Request) -> list[Cohort]:
        """Send `request` and record the outcome. Returns any frames that are heard as failed."""
        frames, link = cohort.frames, request.link or cohort.link
        history = (*cohort.history, request)
        if link is not cohort.link:
            check_gate(self._policy, link)
        is_whole_batch = len(frames) == len(self._bits)  # then nothing need be cut out
        bits = self._bits if is_whole_batch else self._bits[frames]
        tags = self._tags if is_whole_batch else TagRows(self._tags, frames)
        # Frames whose ACK was misheard come again, and are not decoded again.
        decode = ~self._record.accepted[frames] if self._errors.ack_to_nack else np.True_

        def policys_choice(at_gate: Tags) -> Any:
            """Which frames to decode, from the tags at the DecodeGate before the decoder."""
            return self._policy.decode(Feedback(frames, history, link, at_gate))

        outcome = self._round.run_batch(
            bits,
            request,
            cohort.harq_state,
            cohort.channel_state,
            {**tags, **self._time(len(cohort.history))},
            decode,
            policys_choice if self._policy.needs_gate else None,
        )
        failures = count_round(self._record, frames, outcome)
        if self._keep or self._record.round_tags is not None:
            self._record_tags(outcome, frames)
        if not (failures or self._errors.ack_to_nack):
            return []
        is_nack = ~self._record.accepted[frames]
        if self._errors.ack_to_nack:
            is_nack |= self._misheard(self._errors.ack_to_nack, len(frames))
        (failed,) = is_nack.nonzero()
        if not len(failed):
            return []
        # The policy acts for the sender, who has heard a NACK whatever the CRC said.
        heard = {**outcome.tags, "crc_ok": np.zeros(len(frames), np.bool_)}
        after = Cohort(
            frames,
            link,
            receiver_tags=TagRows(heard),  # with the soft buffer
            sender_state=TagRows(outcome.harq_state.sender),
            channel_state=TagRows(outcome.channel_state),
            history=history,
            round=outcome.harq_state.round,
        )
        return [after.subset(failed)]

    def _without_false_acks(self, cohort: Cohort) -> Cohort:
        """The frames for which a request to send again is heard. The others are lost."""
        if not (cohort.history and self._errors.nack_to_ack):
            return cohort
        lost = self._misheard(self._errors.nack_to_ack, len(cohort.frames))
        lost &= ~self._record.accepted[cohort.frames]
        self._record.false_ack[cohort.frames] = lost
        return cohort.subset(np.flatnonzero(~lost))

    def _misheard(self, probability: float, frames: int) -> Array:
        if "rng" not in self._tags:
            raise TagError("HarqController needs the tag 'rng' to draw its feedback_errors")
        misheard: Array = self._tags["rng"].random(frames) < probability
        return misheard

    def _time(self, transmission: int) -> Tags:
        """The tag for when this transmission starts. The first is number 0, and a sounding -1."""
        return {} if self._rtt_ms is None else {"time_ms": np.float64(transmission * self._rtt_ms)}

    def _record_tags(self, outcome: Outcome, frames: Array) -> None:
        tags = {**outcome.hidden_tags, **outcome.tags}
        transmission = len(outcome.harq_state.history)
        if transmission == 1 and self._soundings_hidden_tags:
            tags = {**TagRows(self._soundings_hidden_tags, frames), **tags}
        for name in self._keep if transmission == 1 else ():
            if name not in tags:
                raise TagError(f"HarqController cannot keep {name!r}; {suggestion(name, tags)}")
            value = np.asarray(tags[name])
            entry = value.shape[1:] if is_per_frame(tags[name]) else value.shape
            kept = self._record.first_round.get(name)
            if kept is None:
                kept = np.zeros((len(self._bits), *entry), value.dtype)
            # An earlier cohort may have had whole numbers where this one has fractions.
            kept = kept.astype(np.result_type(kept, value), copy=False)
            kept[frames], self._record.first_round[name] = value, kept
        if self._record.round_tags is not None:
            received = ReceivedTags(transmission, frames, without(tags, ["rng"]))
            self._record.round_tags.received.append(received)
