"""A link's sender, channel and receiver as bound steps, and which tags each of them gets."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...blocks import Block, Chain, SlotMapper, walk
from ...blocks.core.binding import Batch, Steps
from ...blocks.core.errors import TagError, suggestion
from ...blocks.core.introspection import cache_by_identity
from ...blocks.core.tags import Tags, only, without
from ...blocks.core.walk import find
from ...blocks.harq.gate import decode_all
from ...blocks.ldpc.mcs import MAX_PRBS
from .cost import Sizes, cost_of
from .link import Link
from .request import Request


class BoundLink:
    """What a round can work out about `link` once.

    `send`, `propagate` and `receive` each take a batch one station further, in place. Their `given`
    are the tags of the caller, the round and the request, and `state` is what that station carries.
    """

    def __init__(self, link: Link) -> None:
        self.link, self._rules = link, link.chain.tag_rules
        self._tx, self._channel, self._rx = map(_steps, (link.tx, link.channel, link.rx))
        self._sender_writes, self._channel_reads = tuple(link.tx.writes), tuple(link.channel.reads)
        self._sender_carries, self._channel_carries = tuple(link.tx.carries), link.channel.carries
        self.receiver_carries = tuple(link.rx.carries)

        slots = find(link.tx, SlotMapper)
        self.most_symbols = (
            slots[0].grid.elements_per_prb * MAX_PRBS if len(slots) == 1 else math.inf
        )

        written = {name for place in walk(link.chain) for name in place.node.writes}
        names = written | {tag.name for tag in self._rules}
        for_channel, for_receiver = (
            {name for name in names if self._rules[name].reaches == last}
            for last in ("channel", "receiver")
        )
        self._ending_at_channel = tuple(for_channel & written)
        # The true state of the channel and of the sender is not the receiver's to know. A receiver
        # that reads a Probe from before it has been warned, and gets it.
        self._beyond_receiver = for_channel.difference(link.rx.reads).union(
            self._sender_carries, self._channel_carries
        )
        # What the receiver sets itself, as with a Probe of its own, is no secret of the channel's.
        self._beyond_policy = for_receiver | for_channel.difference(link.rx.writes)

    def requests_tags(self, request: Request) -> Tags:
        """The request's own tags. One that no block reads would be ignored without a word."""
        if not request.tags:
            return {}
        chain = self.link.chain
        known = [
            n for n in chain.reads - chain.carries if self._rules[n].given_by in (None, "request")
        ]
        for name in request.tags:
            if self._rules[name].given_by == "caller":
                raise TagError(f"A request has the tag {name!r}, which only the caller may give")
            if name not in known:
                raise TagError(
                    f"A request has the tag {name!r}, which no block takes from it; "
                    f"{suggestion(name, known)}"
                )
        return {name: value for name, value in request.tags.items() if value is not None}

    def send(self, batch: Batch, given: Tags, state: Tags) -> tuple[Tags, Sizes]:
        """Run the sender, and keep only the tags that it sets. Returns its state, and the cost."""
        batch.tags = {**given, **only(state, self._sender_carries)}
        self._tx.run(batch)
        sizes = cost_of(batch.data, batch.tags, self._sender_writes)
        batch.tags = only(batch.tags, self._sender_writes)
        return only(batch.tags, self._sender_carries), sizes

    def propagate(self, batch: Batch, given: Tags, state: Tags) -> Tags:
        """Run the channel. Returns its state."""
        offered = {**given, **only(state, self._channel_carries)}
        batch.tags = only(offered, self._channel_reads) | batch.tags
        self._channel.run(batch)
        return only(batch.tags, self._channel_carries)

    def receive(
        self, batch: Batch, given: Tags, state: Tags, decode: Any, rule: Any
    ) -> dict[str, Any]:
        """Run the receiver, and keep the tags that a policy may see. Returns the others."""
        return self._receive(self._rx, batch, given, state, decode, rule)

    def estimate(self, batch: Batch, given: Tags) -> dict[str, Any]:
        """`receive`, but only up to the last block that sets the gain or the noise."""
        return self._receive(self._estimators, batch, given, {}, np.False_, None)

    @cached_property
    def _estimators(self) -> Steps:
        blocks = list(Chain(self.link.rx))
        while blocks and {"gain", "noise_var"}.isdisjoint(blocks[-1].writes):
            blocks.pop()
        return Steps(blocks)

    def _receive(
        self, steps: Steps, batch: Batch, given: Tags, state: Tags, decode: Any, rule: Any
    ) -> dict[str, Any]:
        hidden = only(batch.tags, self._ending_at_channel)
        batch.tags = without({**given, **batch.tags}, self._beyond_receiver)
        batch.tags.update(only(state, self.receiver_carries))
        batch.tags["decode"] = batch.checked_tags["decode"] = decode
        batch.tags["decode_rule"] = decode_all if rule is None else partial(self._ask, rule)
        steps.run(batch)
        batch.tags.pop("decode_rule", None)
        for name in self._beyond_policy:
            if name in batch.tags:
                hidden[name] = batch.tags.pop(name)
        return hidden

    def _ask(self, rule: Callable[[Tags], Any], at_gate: Tags) -> Any:
        return rule(without(at_gate, self._beyond_policy))


bind = cache_by_identity(BoundLink, maxsize=1024)
"""The BoundLink of a link, made on first use."""


def _steps(block: Block) -> Steps:
    return Steps(block.blocks if type(block) is Chain else [block])
