"""The HARQ controller: runs a link round by round, as a policy directs."""

import math
from collections import deque
from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from ..blocks import Block, Port, Signal
from ..blocks.core.errors import LengthError, TagError, suggestion
from ..blocks.core.parameters import instance, number, parameter
from ..blocks.core.ports import Array, to_array
from ..blocks.core.tags import Tags, check_tag, flatten_tag, is_per_frame
from ..blocks.simd.jit import kernel
from ..blocks.simd.memory import pointer
from .cohort import Cohort, TagRows, only
from .link import Link, part_tags
from .policies.policy import Policy, Request, check_needs
from .policies.stop_and_wait import default_policy
from .record import Record

MAX_TRANSMISSIONS = 1000
"""A frame that gets this far has a policy that never gives up."""

_SENDER_ONLY = ("esn0_db",)


def _default(controller: "HarqController") -> Policy:
    return default_policy(instance(Link)("HarqController: link", controller.link))


@attrs.frozen
class HarqController:
    """Runs `link` until each frame's CRC passes or `policy` gives it up.

    The default policy is stop-and-wait with the code's `rv_order`. `rtt` is the round-trip time,
    in the unit that latency is to have. Receivers and policies never see the sent bits or the
    true SNR.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import StopAndWait, standard_link
    >>> harq = HarqController(standard_link(LDPCCode(k=200, rate=1 / 2)), StopAndWait((0, 2)))
    >>> record = harq.run(np.ones((2, 200)), esn0_db=[10, -20], rng=np.random.default_rng(0))
    >>> record.transmissions.tolist(), record.delivered.tolist()
    ([1, 2], [True, False])
    """

    link: Link = parameter(instance(Link))
    policy: Policy = parameter(instance(Policy), default=attrs.Factory(_default, takes_self=True))
    rtt: float = parameter(number(1e-30, 1e30), default=1.0)

    def __attrs_post_init__(self) -> None:
        check_needs(self.policy, self.link)
        self.policy.check(self.link)
        self._check_gate(self.link)

    def run(self, bits: Any, *, keep: Collection[str] = (), **tags: Any) -> Record:
        """Send (..., k) `bits` to the end. `tags` are usually `esn0_db` and `rng`.

        A tag is shared or per frame, and holds for all rounds. `keep` names receiver tags of the
        first round, such as "soft_buffer", to put in the record.
        """
        array = to_array(bits, "HarqController")
        if array.shape[-1:] != (self.link.k,):
            hint = ": pass its transpose (.T)" if array.shape[:1] == (self.link.k,) else ""
            raise LengthError(
                f"HarqController needs {self.link.k} bits along the last axis, "
                f"got shape {array.shape}{hint}"
            )
        batch = array.shape[:-1]
        payload = Port("bits").convert(
            array.reshape(math.prod(batch), self.link.k), "HarqController"
        )
        exchange = _Exchange(self, payload, self._flatten(tags, batch), keep)
        return exchange.finish().reshaped(batch)

    def _flatten(self, tags: Tags, batch: tuple[int, ...]) -> dict[str, Any]:
        link = self.link
        known = {"rng", *link.chain.reads, *(link.sounding.reads if link.sounding else ())}
        known -= {"rv", "n", "round", "part", "decode", "decode_rule", *link.chain.carries}
        for name in tags:
            if name not in known:
                raise TagError(f"HarqController takes no tag {name!r}; {suggestion(name, known)}")
        return {
            name: check_tag(
                name, flatten_tag(name, value, batch, "HarqController"), "HarqController"
            )
            for name, value in tags.items()
        }

    def _check_gate(self, link: Link) -> None:
        if type(self.policy).decode is not Policy.decode and "decode_rule" not in link.rx.reads:
            raise ValueError(
                f"{type(self.policy).__name__} chooses which frames to decode, so rx needs a "
                "DecodeGate before its decoder"
            )


class _Exchange:
    """One batch on its way through all its rounds."""

    def __init__(
        self, harq: HarqController, bits: Array, tags: Tags, keep: Collection[str]
    ) -> None:
        self._harq, self._bits, self._tags, self._keep = harq, bits, TagRows(tags), keep
        self._record = Record.blank(*bits.shape)

    def finish(self) -> Record:
        policy, name = self._harq.policy, type(self._harq.policy).__name__
        waiting = deque([self._sound()] if len(self._bits) else [])
        while waiting:
            cohort = waiting.popleft()
            for request, group in cohort.split(policy.request(cohort.feedback), name):
                if len(group.history) == MAX_TRANSMISSIONS:
                    raise ValueError(f"{name} has not given up after {MAX_TRANSMISSIONS} rounds")
                failed = self._play_round(group.redirected(request), request)
                if len(failed.frames):
                    waiting.append(failed)
        _count_differences(self._bits, self._record.bits, self._record.bit_errors)
        return self._record

    def _sound(self) -> Cohort:
        link, frames = self._harq.link, len(self._bits)
        found: Tags = {}
        if link.sounding is not None:
            silence = Signal(np.zeros((frames, 0), np.complex64))
            found = only(_run(link.sounding, silence, self._tags).tags, link.sounding.writes)
        state = only(found, link.channel.carries)
        heard = only(found, found.keys() - state.keys())
        return Cohort(np.arange(frames), link, TagRows(heard), TagRows({}), TagRows(state))

    def _play_round(self, cohort: Cohort, request: Request) -> Cohort:
        """Send one request and record the outcome. Returns the frames that were not accepted."""
        if request.link is not None:
            self._harq._check_gate(request.link)
        for index, (rv, n) in enumerate(request.parts):
            cohort.link.check_part(rv, n)
            tags = {**part_tags(rv, n), "round": cohort.round, "part": index}
            cohort, received = self._send_part(cohort, tags, index == len(request.parts) - 1)
        accepted = self._note_outcome(cohort, received)
        return attrs.evolve(cohort, round=cohort.round + 1).subset(np.flatnonzero(~accepted))

    def _send_part(self, cohort: Cohort, part: Tags, is_last: bool) -> tuple[Cohort, Signal]:
        link, frames = cohort.link, cohort.frames
        given = {**self._tags.subset(frames), **part}
        bits = self._bits if len(frames) == len(self._bits) else self._bits[frames]
        sent, sizes = link.transmit(bits, given | only(cohort.sender_state, link.tx.carries))
        sent = Signal(sent.data, only(sent.tags, link.tx.writes))
        arrived = _run(link.channel, sent, given | only(cohort.channel_state, link.channel.carries))
        self._record.parts[frames] += 1
        self._record.coded_bits[frames] += sizes.coded_bits
        self._record.symbols[frames] += sizes.symbols

        # The true state of the channel and of the sender is not the receiver's to know.
        hidden = {*_SENDER_ONLY, *link.tx.carries, *link.channel.carries}
        known = given | arrived.tags
        known = only(known, known.keys() - hidden) | only(cohort.receiver_tags, link.rx.carries)

        def rule(at_gate: Tags) -> Any:
            return self._harq.policy.decode(attrs.evolve(cohort.feedback, tags=at_gate))

        known |= {"decode": is_last, "decode_rule": rule}
        received = link.rx.run_batch(Signal(arrived.data, known))
        return attrs.evolve(
            cohort,
            receiver_tags=TagRows(only(received.tags, received.tags.keys() - {"decode_rule"})),
            sender_state=TagRows(only(sent.tags, link.tx.carries)),
            channel_state=TagRows(only(arrived.tags, link.channel.carries)),
        ), received

    def _note_outcome(self, cohort: Cohort, received: Signal) -> Array:
        record, frames, tags = self._record, cohort.frames, received.tags
        Port("bits", cohort.link.k).check_length(received.data.shape[1], "HarqController, from rx,")
        decoded = np.broadcast_to(tags["decode"], len(frames))
        accepted: Array = decoded & np.asarray(tags["crc_ok"], bool)
        if decoded.all():
            record.bits[frames] = received.data
        else:
            record.bits[frames[decoded]] = received.data[decoded]
        record.accepted[frames] = accepted
        record.transmissions[frames] += 1
        record.decoder_runs[frames] += decoded
        record.iterations[frames] += tags.get("iterations", 0)
        if len(cohort.history) == 1:
            self._keep_tags(frames, tags)
        return accepted

    def _keep_tags(self, frames: Array, tags: Tags) -> None:
        for name in self._keep:
            if name not in tags:
                raise TagError(f"HarqController cannot keep {name!r}; {suggestion(name, tags)}")
            value = np.asarray(tags[name])
            entry = value.shape[1:] if is_per_frame(tags[name]) else value.shape
            if name not in self._record.first_round:
                self._record.first_round[name] = np.zeros((len(self._bits), *entry), value.dtype)
            self._record.first_round[name][frames] = value


def _run(block: Block, signal: Signal, tags: Tags) -> Signal:
    """Run `block` on `signal`, with those of `tags` that it reads."""
    return block.run_batch(Signal(signal.data, only(tags, block.reads) | signal.tags))


@kernel
def _count_differences(sent: Array, received: Array, counts: Array) -> None:
    k = sent.shape[1]
    for frame in range(len(sent)):
        first, second = pointer(sent, frame * k), pointer(received, frame * k)
        count = 0
        for at in range(k):
            count += first[at] ^ second[at]
        counts[frame] = count
