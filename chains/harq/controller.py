"""The HARQ controller: runs a link round by round, as a policy directs."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import attrs

from ...blocks.core.link_warning import collecting, warn
from ...blocks.core.parameters import instance, number, parameter
from ..link.checks import link_warnings, on_channel_of
from ..link.link import Link
from ..link.round import Round, slot_duration
from .checks import order_warnings, timing_warnings
from .exchange import Exchange, ExchangeSettings
from .feedback_errors import FeedbackErrors
from .policies.policy import Policy, check_gate, check_needs
from .policies.stop_and_wait import default_policy
from .record import Record


def _default(controller: "HarqController") -> Policy:
    return default_policy(instance(Link)("HarqController: link", controller.link))


@attrs.frozen
class HarqController:
    """Runs `link` until each frame's CRC passes or `policy` gives it up.

    The default policy is stop-and-wait with the code's `rv_order`. `rtt` is the round-trip time,
    in the unit that latency is to have. `rtt_ms` is the same in milliseconds, and also tells blocks
    the `time_ms` of each transmission, which a channel with Doppler needs. `feedback_errors` makes
    the sender mishear some answers. With repetitions, `rtt_ms` counts from a transmission's last
    slot, and a link without a grid needs `slot_ms` to tell the time of each.

    Receivers and policies never see the sent bits or the true SNR. A set-up that is almost surely
    a mistake gets a LinkWarning, which `warnings` keeps.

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
    rtt_ms: float | None = parameter(number(1e-30, 1e30), default=None, kw_only=True)
    feedback_errors: FeedbackErrors | None = parameter(
        instance(FeedbackErrors), default=None, kw_only=True
    )
    slot_ms: float | None = parameter(slot_duration, default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        self._check_time()
        check_needs(self.policy, self.link)
        self.policy.check(self.link)
        check_gate(self.policy, self.link)
        _ = self.exchange_settings  # which checks slot_ms
        warn(*self._own_warnings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each LinkWarning that was given for this controller or its links."""
        links = (self.link, *self.policy.other_links())
        of_blocks = [text for link in links for text in link.block_warnings()]
        return tuple(dict.fromkeys([*of_blocks, *self._own_warnings]))

    @property
    def round_trip_time(self) -> float:
        """From one transmission to the next: `rtt_ms` and any repeated slots, or else `rtt`."""
        if self.rtt_ms is None:
            return self.rtt
        slot_ms = self.slot_ms or self.link.slot_ms or 0
        return self.rtt_ms + (self.policy.slots_per_transmission - 1) * slot_ms

    def run(
        self, bits: Any, *, keep: Collection[str] = (), keep_rounds: bool = False, **tags: Any
    ) -> Record:
        """Send (..., k) `bits` to the end. `tags` are usually `esn0_db` and `rng`.

        A tag is shared or per frame, and holds for all rounds. `keep` names tags of the first
        round to put in the record: the receiver's, such as "soft_buffer", or any Probe's.
        `keep_rounds` keeps all those tags of every round, for the record's `receiver_tag`.
        """
        payload, batch = self.link.payloads(bits, "HarqController")
        flat_tags = self.link.callers_tags(tags, batch, "HarqController")
        settings = self.exchange_settings
        with collecting(list(self._own_warnings)):
            warn(*self.policy.run_slips(flat_tags.get("esn0_db"), settings.errors))
            record = Exchange(settings, payload, keep, bool(keep_rounds)).finish(flat_tags)
        return record if len(batch) == 1 else record.reshaped(batch)

    @cached_property
    def exchange_settings(self) -> ExchangeSettings:
        """What is fixed for all its batches."""
        with collecting(show=False):  # the link's warnings were given with the controller's own
            round_ = Round(self.link, slot_ms=self.slot_ms)
        errors = self.feedback_errors or FeedbackErrors()
        return ExchangeSettings(round_, self.policy, self.rtt_ms and self.round_trip_time, errors)

    @cached_property
    def _own_warnings(self) -> tuple[str, ...]:
        links, texts = [self.link], list(link_warnings(self.link))
        for other in self.policy.other_links():
            moved, more = on_channel_of(self.link, other)
            links.append(moved)
            texts += more
        for link in links:
            texts += (*self.policy.slips(link), *timing_warnings(link, self.policy, self.rtt_ms))
            texts += (t for order in self.policy.rv_orders() for t in order_warnings(link, order))
        return tuple(dict.fromkeys(texts))

    def _check_time(self) -> None:
        if self.rtt_ms is not None and self.rtt not in (1, self.rtt_ms):
            raise ValueError("HarqController: give rtt or rtt_ms, not both")
        if self.rtt_ms is None and (timed := self.link.timed_blocks):
            raise ValueError(
                f"{timed[0].name} changes with time, as with any Doppler, so it must know the "
                "time between rounds: give rtt_ms"
            )
