"""One HARQ round on a link: a transmission, its reception and its decoding."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from ...blocks import Signal
from ...blocks.core.all_zero import has_all_zero_row
from ...blocks.core.binding import Batch
from ...blocks.core.errors import LengthError, TagError, suggestion
from ...blocks.core.link_warning import warn
from ...blocks.core.parameters import instance, number, parameter, whole
from ...blocks.core.ports import Array
from ...blocks.core.standard_tags import check_tag
from ...blocks.core.tags import Tags, is_per_frame, only, without
from ...blocks.ldpc.mcs import MAX_PRBS
from .bound import BoundLink, bind
from .checks import (
    channel_remembers,
    combining_warnings,
    link_warnings,
    on_channel_of,
    several_parts_warnings,
)
from .cost import Sizes
from .link import Link, part_tags
from .request import Request

DecodeRule = Callable[[Tags], Any]
_NO_TAGS: Tags = {}
_NEVER_ZERO_BITS = 12
"""From this payload size on, the shortest that NR gives a CRC, all zeros is rare by chance."""
_NEW_CHANNEL = (
    "A retransmission has no channel_state, so it meets a new channel, which gives more diversity "
    "than this one has: pass the last outcome's channel_state, or {} if a new channel is meant"
)
_TOO_WIDE = (
    f"A transmission fills more than NR's {MAX_PRBS} PRBs, counting all its parts, which share one "
    "slot. No real slot is so wide: ask for fewer bits at a time"
)
_NO_SLOT_TIME = (
    "A request is for successive slots, but the link has no grid that says how long a slot lasts, "
    "so they all meet the channel at one time: give slot_ms"
)
slot_duration = number(1e-9, 1e9)
"""The check of a parameter `slot_ms`."""


class HarqState(NamedTuple):
    """What both ends remember of some frames. `HarqState()` is that of frames not yet sent.

    `sender` and `receiver` have the tags that their blocks carry, such as the soft buffer.
    `history` has the requests so far, and `round` counts those since the state was last dropped.
    `link` is the one that a request has moved the frames to, if any. `k` is their payload size.
    """

    sender: Tags = _NO_TAGS
    receiver: Tags = _NO_TAGS
    history: tuple[Request, ...] = ()
    round: int = 0
    link: Link | None = None
    k: int | None = None


class Outcome(NamedTuple):
    """The result of a round, with an entry per frame in each array.

    `bits` is the receiver's output, and counts only where the frame was `decoded`. It is `accepted`
    if its CRC passed too, unless it came out as all zeros and was not sent so. `sizes` is what the
    round cost for each frame. `tags` is all that a policy may know, and `hidden_tags` has the
    rest, such as a Probe's recordings in the sender. Both are from the request's last part.
    `harq_state` and `channel_state` are for the next round.
    """

    bits: Array
    decoded: Array
    accepted: Array
    sizes: Sizes
    tags: Tags
    hidden_tags: Tags
    harq_state: HarqState
    channel_state: Tags

    def of_frames(self, rows: Any) -> Self:
        """The outcome of those frames that `rows`, a mask, a slice or indices, picks."""
        chosen = np.atleast_1d(np.arange(len(self.bits))[rows])

        def picked(tags: Tags) -> Tags:
            return {name: v[chosen] if is_per_frame(v) else v for name, v in tags.items()}

        harq = self.harq_state
        return type(self)(
            self.bits[chosen],
            self.decoded[chosen],
            self.accepted[chosen],
            self.sizes,
            picked(self.tags),
            picked(self.hidden_tags),
            harq._replace(sender=picked(harq.sender), receiver=picked(harq.receiver)),
            picked(self.channel_state),
        )


class Sounding(NamedTuple):
    """What a link's sounding found. The fields are as in Outcome."""

    tags: Tags
    hidden_tags: Tags
    channel_state: Tags


@attrs.frozen
class Round:
    """Runs single HARQ rounds on `link`, for a controller or for a loop of your own.

    It keeps nothing between calls: the caller holds the HARQ state and the channel's state, and so
    decides which frames share a channel and when they are sent. The link's blocks are bound once.
    Built-in ones are then checked once for each RV and size, and any others on every call.

    `slot_ms` is the time between a request's `successive_slots`, on a link without a grid.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import standard_link
    >>> send = Round(standard_link(LDPCCode(k=200, rate=1 / 2)))
    >>> bits, rng = np.ones((1, 200)), np.random.default_rng(0)
    >>> first = send.run(bits, Request([0]), esn0_db=-1, rng=rng)
    >>> second = send.run(bits, Request([2]), first.harq_state, esn0_db=1, rng=rng)
    >>> first.accepted.tolist(), second.accepted.tolist(), second.sizes
    ([False], [True], Sizes(coded_bits=400, symbols=200))
    """

    link: Link = parameter(instance(Link))
    slot_ms: float | None = parameter(slot_duration, default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.slot_ms and self.link.slot_ms not in (None, self.slot_ms):
            raise ValueError(
                f"slot_ms is {self.slot_ms:g}, but a slot of the link's grid lasts "
                f"{self.link.slot_ms:g} ms: leave slot_ms out"
            )
        warn(*link_warnings(self.link))

    def run(
        self,
        bits: Any,
        request: Request | None = None,
        harq_state: HarqState | None = None,
        channel_state: Tags | None = None,
        *,
        time_ms: Any = None,
        decode: Any = True,
        decode_rule: DecodeRule | None = None,
        **tags: Any,
    ) -> Outcome:
        """Send the (frames, k) `bits` as `request` says, by default as RV 0, and receive them.

        `harq_state` is from the last round of the same payloads, or None for new ones.
        `channel_state` is from the last round on the same channels, or None to draw new ones.
        `time_ms` is when the transmission starts, which a channel with Doppler needs.

        `decode` is false for frames to leave undecoded. `decode_rule` makes the same choice from
        the tags at the receiver's DecodeGate. `tags` are usually `esn0_db` and `rng`. Each of these
        is one value for all frames, or has one for each.
        """
        payload, batch_shape = self.link.payloads(bits, "Round")
        if len(batch_shape) != 1:
            raise ValueError(
                f"Round needs bits of shape (frames, {self.link.k}), got {np.shape(bits)}; "
                "one frame is bits[None]"
            )
        request = instance(Request)("Round: request", Request([0]) if request is None else request)
        if not isinstance(harq := harq_state or HarqState(), HarqState):
            raise TypeError(f"Round: harq_state must be a HarqState, got a {type(harq).__name__}")
        self._check_states(harq, channel_state or {}, len(payload))
        if harq.history and channel_state is None and channel_remembers(self.link):
            warn(_NEW_CHANNEL)
        if (
            self.link.tx.carries
        ):  # the state may hold the payloads, whose array the caller may reuse
            payload = payload.copy()
        if decode_rule is not None and "decode_rule" not in self._link_for(request, harq).rx.reads:
            raise ValueError("Round: for a decode_rule, rx needs a DecodeGate before its decoder")
        given = self._given(tags, time_ms, batch_shape)
        decode = check_tag("decode", np.asarray(decode), "Round")
        if np.shape(decode) not in ((), batch_shape):
            raise TagError(
                f"Round: decode must be one boolean, or one for each of {len(payload)} frames"
            )
        return self.run_batch(
            payload, request, harq, channel_state or {}, given, decode, decode_rule
        )

    def sound(
        self, frames: int, channel_state: Tags | None = None, *, time_ms: Any = None, **tags: Any
    ) -> Sounding:
        """Run the link's sounding for so many `frames`. The other arguments are as for `run`."""
        frames = whole(0)("Round: frames", frames)
        self._check_states(HarqState(), channel_state or {}, frames)
        return self.sound_batch(frames, channel_state or {}, self._given(tags, time_ms, (frames,)))

    def sound_batch(self, frames: int, channel_state: Tags, tags: Tags) -> Sounding:
        """`sound`, for `tags` as `run_batch` takes them."""
        if (sounding := self.link.sounding) is None:
            raise ValueError("Round: the link has no sounding chain")
        given = only({**tags, **channel_state}, sounding.reads)
        silence = Signal(np.zeros((frames, 0), np.complex64), given)
        found = only(sounding.run_batch(silence).tags, sounding.writes)
        state = {**channel_state, **only(found, self.link.channel.carries)}
        # Tags declared to end before the policy are hidden, but a sounding may tell `esn0_db`.
        secrets = [n for n in found if sounding.tag_rules[n].reaches != "policy" and n != "esn0_db"]
        return Sounding(without(found, [*state, *secrets]), only(found, secrets), state)

    def estimate_batch(self, bits: Array, channel_state: Tags, tags: Tags) -> Sounding:
        """What the receiver estimates of the channel from RV 0 of `bits`, which it does not decode.

        The arguments are as for `run_batch`.
        """
        bound, given = bind(self.link), {**tags, **part_tags(0, None), "round": 0, "part": 0}
        batch = Batch(bits, given, is_checked=True)
        bound.send(batch, given, _NO_TAGS)
        channel_state = bound.propagate(batch, given, channel_state)
        hidden = bound.estimate(batch, given)
        return Sounding(batch.tags, hidden, channel_state)

    def run_batch(
        self,
        bits: Array,
        request: Request,
        harq: HarqState,
        channel_state: Tags,
        tags: Tags,
        decode: Any,
        decode_rule: DecodeRule | None,
        successive_slots: bool = False,
    ) -> Outcome:
        """`run`, for `bits` and `tags` that `Link.payloads` and `Link.callers_tags` have checked.

        `tags` also has any `time_ms`. `decode` is a NumPy boolean, or an array of them.
        `successive_slots` gives each part a slot of its own, even if the request does not.
        """
        link, history = self._link_for(request, harq), (*harq.history, request)
        bound = self._bound(link)
        sender, receiver, index = harq.sender, harq.receiver, harq.round
        if not request.keep_state:
            sender, receiver, index = _NO_TAGS, _NO_TAGS, 0
        if index or len(request.parts) > 1:
            rvs = {part.rv for each in history[-index - 1 :] for part in each.parts}
            warn(*combining_warnings(bound.link, rvs))
        from_request, coded_bits, symbols = bound.requests_tags(request), 0, 0
        in_slots = successive_slots or request.successive_slots
        if len(request.parts) > 1 and not in_slots:
            warn(*several_parts_warnings(bound.link))
        for part, (rv, n) in enumerate(request.parts):
            bound.link.check_part(rv, n)
            checked = {**tags, **part_tags(rv, n), "round": index, "part": part}
            if in_slots and part and "time_ms" in tags:
                checked["time_ms"] = tags["time_ms"] + part * self._slot_duration_ms()
            batch = Batch(bits, checked, is_checked=True)
            given = {**checked, **from_request} if from_request else checked
            sender, sizes = bound.send(batch, given, sender)
            if in_slots:  # to the channel, each slot is a new transmission
                channel_state = bound.propagate(batch, {**given, "part": 0}, channel_state)
                batch.tags.pop("part", None)
            else:
                channel_state = bound.propagate(batch, given, channel_state)
            now = decode if part == len(request.parts) - 1 else np.False_
            hidden = bound.receive(batch, given, receiver, now, decode_rule)
            receiver = only(hidden | batch.tags if hidden else batch.tags, bound.receiver_carries)
            coded_bits, symbols = coded_bits + sizes.coded_bits, symbols + sizes.symbols
        if symbols > bound.most_symbols * (len(request.parts) if in_slots else 1):
            warn(_TOO_WIDE)
        decoded, accepted = _verdicts(bits, batch)
        moved_to = None if link is self.link else link
        state = HarqState(sender, receiver, history, index + 1, moved_to, bits.shape[1])
        sizes = Sizes(coded_bits, symbols)
        return Outcome(
            batch.data, decoded, accepted, sizes, batch.tags, hidden, state, channel_state
        )

    def _slot_duration_ms(self) -> float:
        slot_ms = self.slot_ms or self.link.slot_ms
        if slot_ms is None and self.link.timed_blocks:
            warn(_NO_SLOT_TIME)
        return slot_ms or 0.0

    def _link_for(self, request: Request, harq: HarqState) -> Link:
        return request.link or harq.link or self.link

    def _bound(self, link: Link) -> BoundLink:
        """The ends of `link`, around the channel that the frames began on."""
        if link is not self.link:
            if link.k != self.link.k:
                raise ValueError(
                    f"A request names a link with k = {link.k} for frames of {self.link.k} bits"
                )
            link, texts = on_channel_of(self.link, link)
            warn(*texts)
        return bind(link)

    def _given(self, tags: Tags, time_ms: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        given = self.link.callers_tags(tags, shape, "Round")
        if time_ms is not None:
            flat = self.link.chain.tag_rules.flatten("time_ms", time_ms, shape, "Round")
            given["time_ms"] = check_tag("time_ms", flat, "Round")
        elif timed := self.link.timed_blocks:
            raise TagError(f"{timed[0].name} changes with time, so Round needs time_ms")
        return given

    def _check_states(self, harq: HarqState, channel_state: Tags, frames: int) -> None:
        """A state that does not fit would be ignored, or broadcast over the frames."""
        if harq.k not in (None, self.link.k):
            raise ValueError(
                f"Round: harq_state is for payloads of {harq.k} bits, not {self.link.k}"
            )
        carried = self.link.channel.carries
        if not isinstance(channel_state, Mapping):
            raise TypeError(
                f"Round: channel_state must be a dict, got a {type(channel_state).__name__}"
            )
        for name in channel_state:
            if name not in carried:
                raise TagError(
                    f"Round: channel_state has the tag {name!r}, which the link's channel does not "
                    f"carry; {suggestion(name, carried)}"
                )
        for state in (harq.sender, harq.receiver, channel_state):
            for name, value in state.items():
                if is_per_frame(value) and len(value) != frames:
                    raise TagError(
                        f"Round: the state {name!r} is for {len(value)} frames, not {frames}; "
                        "pick those that go on with outcome.of_frames"
                    )


def _verdicts(sent: Array, received: Batch) -> tuple[Array, Array]:
    """Which frames were decoded, and which of those are accepted."""
    frames, k = sent.shape
    if received.data.shape != sent.shape:
        raise LengthError(
            f"rx must give {k} bits for each of {frames} frames, got shape {received.data.shape}"
        )
    decoded = np.empty(frames, np.bool_)
    decoded[:] = received.tags["decode"]
    accepted = decoded & np.asarray(received.tags["crc_ok"], bool)
    # A receiver that knows nothing gives all zeros, which pass every CRC. Such a frame is refused
    # here by a look at the bits sent. That hides no undetected errors, since a decoder that
    # converges on a wrong codeword hardly ever finds this one.
    if k >= _NEVER_ZERO_BITS and has_all_zero_row(received.data):
        accepted &= received.data.any(axis=1) | ~sent.any(axis=1)
    return decoded, accepted
