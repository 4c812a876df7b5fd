"""One batch of frames on its way through all its HARQ rounds."""

from collections import deque
from collections.abc import Collection
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...blocks.core.errors import TagError, suggestion
from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags, is_per_frame, only, without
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
    """Takes the 2-D `bits` through their rounds under `settings`, and keeps their `record`.

    Frames run in cohorts, which have had the same requests and so can share a call of the Round.
    `finish` runs them all, each on a channel of its own. A controller that has other channels and
    times calls the steps itself: `first_cohort`, and then `ask_policy`, `without_false_acks`,
    `send` and `heard_as_failed` in turn.

    `keep` and `keep_rounds` are as in `HarqController.run`, but the second may name the tags.
    """

    def __init__(
        self,
        settings: ExchangeSettings,
        bits: Array,
        keep: Collection[str] = (),
        keep_rounds: bool | Collection[str] = False,
    ) -> None:
        self._round, self._policy, self._rtt_ms, self._errors = settings
        self._bits, self._keep, self._keep_rounds = bits, keep, keep_rounds
        self._soundings_hidden_tags: Tags = {}
        self._failures = 0  # in the last round
        self.record = Record.blank(*bits.shape)
        if keep_rounds:
            self.record = attrs.evolve(self.record, round_tags=RoundTags())

    def finish(self, tags: Tags) -> Record:
        """Run rounds, one round-trip time apart, until every frame is acknowledged or lost."""
        waiting, rng = deque[Cohort](), tags.get("rng")
        if len(self._bits):
            waiting.append(self.first_cohort({**tags, **self._time(-1)}, {}))
        while waiting:
            for request, asked in self.ask_policy(waiting.popleft()):
                if frames := len((cohort := self.without_false_acks(asked, rng)).frames):
                    own = tags if frames == len(self._bits) else TagRows(tags, cohort.frames)
                    outcome = self.send(cohort, request, {**own, **self._time(len(cohort.history))})
                    waiting.extend(self.heard_as_failed(cohort, outcome, rng))
        return self.final_record()

    def final_record(self) -> Record:
        """The record, once all rounds are over."""
        count_bit_errors(self.record, self._bits)
        return self.record

    def first_cohort(self, tags: Tags, channel_state: Tags) -> Cohort:
        """All frames, after any sounding of the link's, which gets these two arguments."""
        link, frames = self._round.link, np.arange(len(self._bits))
        if link.sounding is None:
            return Cohort(frames, link)
        found = self._round.sound_batch(len(frames), channel_state, tags)
        self._soundings_hidden_tags = found.hidden_tags  # not for the policy, but for `keep`
        return Cohort(frames, link, TagRows(found.tags), channel_state=TagRows(found.channel_state))

    def ask_policy(self, cohort: Cohort) -> list[tuple[Request, Cohort]]:
        """The frames that go on, by request."""
        # A frame that is accepted and yet still here had its ACK heard as a NACK.
        name, misheard = type(self._policy).__name__, self.record.accepted[cohort.frames]
        feedback = Feedback(
            cohort.frames, cohort.history, cohort.link, cohort.receiver_tags, misheard=misheard
        )
        groups = cohort.split(self._policy.request(feedback), name)
        if groups and len(cohort.history) == MAX_TRANSMISSIONS:
            raise ValueError(f"{name} has not given up after {MAX_TRANSMISSIONS} rounds")
        return [(request, group.trimmed_for(request)) for request, group in groups]

    def without_false_acks(self, cohort: Cohort, rng: Any) -> Cohort:
        """The frames for which a request to send again is heard. The others are lost."""
        if not (cohort.history and self._errors.nack_to_ack):
            return cohort
        lost = _misheard(self._errors.nack_to_ack, len(cohort.frames), rng)
        lost &= ~self.record.accepted[cohort.frames]
        self.record.false_ack[cohort.frames] = lost
        return cohort.subset(np.flatnonzero(~lost))

    def send(
        self, cohort: Cohort, request: Request, tags: Tags, successive_slots: bool = False
    ) -> Outcome:
        """Run one round and record it. The last two arguments are as for `Round.run_batch`."""
        frames, link = cohort.frames, request.link or cohort.link
        history = (*cohort.history, request)
        if link is not cohort.link:
            check_gate(self._policy, link)
        # Frames whose ACK was misheard come again, and are not decoded again.
        decode = ~self.record.accepted[frames] if self._errors.ack_to_nack else np.True_

        def policys_choice(at_gate: Tags) -> Any:
            """Which frames to decode, from the tags at the DecodeGate before the decoder."""
            return self._policy.decode(Feedback(frames, history, link, at_gate))

        outcome = self._round.run_batch(
            self._bits if len(frames) == len(self._bits) else self._bits[frames],
            request,
            cohort.harq_state,
            cohort.channel_state,
            tags,
            decode,
            policys_choice if self._policy.needs_gate else None,
            successive_slots,
        )
        self._failures = count_round(self.record, frames, outcome)
        if self._keep or self._keep_rounds:
            self._record_tags(outcome, frames)
        return outcome

    def heard_as_failed(self, cohort: Cohort, outcome: Outcome, rng: Any) -> list[Cohort]:
        """Any frames of the last `send` for which the sender hears a NACK."""
        if not (self._failures or self._errors.ack_to_nack):
            return []
        frames, state = cohort.frames, outcome.harq_state
        is_nack = ~self.record.accepted[frames]
        if self._errors.ack_to_nack:
            is_nack |= _misheard(self._errors.ack_to_nack, len(frames), rng)
        (failed,) = is_nack.nonzero()
        if not len(failed):
            return []
        # The policy acts for the sender, who has heard a NACK whatever the CRC said.
        heard = {**outcome.tags, "crc_ok": np.zeros(len(frames), np.bool_)}
        after = Cohort(
            frames,
            state.history[-1].link or cohort.link,
            receiver_tags=TagRows(heard),  # with the soft buffer
            sender_state=TagRows(state.sender),
            channel_state=TagRows(outcome.channel_state),
            history=state.history,
            round=state.round,
        )
        return [after.subset(failed)]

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
            kept = self.record.first_round.get(name)
            if kept is None:
                kept = np.zeros((len(self._bits), *entry), value.dtype)
            # An earlier cohort may have had whole numbers where this one has fractions.
            kept = kept.astype(np.result_type(kept, value), copy=False)
            kept[frames], self.record.first_round[name] = value, kept
        if self.record.round_tags is not None:
            names = self._keep_rounds
            chosen = without(tags, ["rng"]) if isinstance(names, bool) else only(tags, names)
            self.record.round_tags.received.append(ReceivedTags(transmission, frames, chosen))


def _misheard(probability: float, frames: int, rng: np.random.Generator | None) -> Array:
    if rng is None:
        raise TagError("HarqController needs the tag 'rng' to draw its feedback_errors")
    return rng.random(frames) < probability
