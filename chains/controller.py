"""The HARQ controller: runs a link round by round, as a policy directs."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any

import attrs

from ..blocks import Port
from ..blocks.core.errors import LengthError, TagError, suggestion
from ..blocks.core.parameters import instance, number, parameter
from ..blocks.core.ports import to_array
from ..blocks.core.slips import collecting, warn
from ..blocks.core.tags import Tags, check_tag, flatten_tag
from .checks import combining_slips, link_slips, on_channel_of
from .exchange import Exchange
from .link import Link
from .policies.policy import Policy, check_gate, check_needs
from .policies.stop_and_wait import default_policy
from .record import Record


def _default(controller: "HarqController") -> Policy:
    return default_policy(instance(Link)("HarqController: link", controller.link))


@attrs.frozen
class HarqController:
    """Runs `link` until each frame's CRC passes or `policy` gives it up.

    The default policy is stop-and-wait with the code's `rv_order`. `rtt` is the round-trip time,
    in the unit that latency is to have. Receivers and policies never see the sent bits or the
    true SNR. A set-up that is almost surely a slip gets a LinkWarning, which `warnings` keeps.

    >>> import numpy as np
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
        check_gate(self.policy, self.link)
        warn(*self._own_slips)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each LinkWarning that was given for this controller or its codes."""
        codes = (link.code for link in (self.link, *self.policy.other_links()))
        of_codes = (text for code in codes if code for text in code.slips())
        return tuple(dict.fromkeys([*of_codes, *self._own_slips]))

    def run(self, bits: Any, *, keep: Collection[str] = (), **tags: Any) -> Record:
        """Send (..., k) `bits` to the end. `tags` are usually `esn0_db` and `rng`.

        A tag is shared or per frame, and holds for all rounds. `keep` names tags of the first
        round to put in the record: the receiver's, such as "soft_buffer", or any Probe's.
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
        exchange = Exchange(self.link, self.policy, payload, self._flatten(tags, batch), keep)
        with collecting(list(self._own_slips)):
            return exchange.finish().reshaped(batch)

    @cached_property
    def _own_slips(self) -> tuple[str, ...]:
        links, texts = [self.link], list(link_slips(self.link))
        for other in self.policy.other_links():
            moved, more = on_channel_of(self.link, other)
            links.append(moved)
            texts += more
        for link in links:
            texts += self.policy.slips(link)
            texts += (t for order in self.policy.rv_orders() for t in combining_slips(link, order))
        return tuple(dict.fromkeys(texts))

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
