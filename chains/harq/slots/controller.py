"""The controller that runs HARQ processes on one channel, slot by slot."""

import math
import statistics
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ....blocks.core.errors import TagError
from ....blocks.core.link_warning import collecting, warn
from ....blocks.core.parameters import flag, instance, parameter, sequence, whole
from ...link.checks import OLD_SOUNDING
from ...link.link import Link
from ...link.round import slot_duration
from ..cohort import Cohort
from ..controller import HarqController
from ..feedback_errors import FeedbackErrors
from ..policies.policy import Feedback, Policy
from ..policies.stop_and_wait import default_policy
from .adaptation import LinkAdaptation, Reporter
from .channels import needs_order
from .checks import channel_warnings, check_links, feedback_warnings
from .records import SlotRecord, SlotRuns
from .scheduler import NEVER, RunLengths, Scheduler, SlotSettings
from .sender import SenderSettings, slots_for
from .traffic import Arrivals

MAX_PROCESSES = 32
_SETTLING_PACKETS, _MOST_QUEUE_BLOCKS = 400, 5000  # a queue at 90 % load forgets in about 200


def _links(label: str, value: Any) -> Any:
    return sequence(instance(Link))(label, [value] if isinstance(value, Link) else value)


def _policies(label: str, value: Any) -> Any:
    check = instance(Policy)
    return (sequence(check) if isinstance(value, list | tuple) else check)(label, value)


@attrs.frozen
class SlotController:
    """One sender and one receiver with several HARQ processes, on a channel that runs on in time.

    In each slot the sender serves a process whose feedback has arrived: a retransmission first,
    else a new block. A slot has room for the longest first transmission. A request that needs more
    takes several slots in a row, and one that needs less leaves the rest to other users.

    Parameters
    ----------
    links
        A link, or a list on one channel for `adaptation` to choose from, as `mcs_links` gives.
    policy
        As for HarqController, or a list with a policy for each link.
    adaptation
        The rule that chooses each new block's link, such as OuterLoop().
    processes
        How many blocks can wait for their feedback at once, up to 32.
    rtt_slots
        From a transmission's last slot to the first in which the sender can act on its feedback.
    slot_ms
        The duration of a slot, for links without a grid.
    traffic
        Arrivals, or by default a full buffer.
    feedback_errors
        As for HarqController. Link adaptation goes by what the sender hears.
    feedback
        If False, each block gets only its first transmission, with any repetitions, and no process
        is waited for.
    settling_blocks
        Blocks that `simulate` leaves out at the start of each run; by default `blocks_to_settle`.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import standard_link
    >>> link = standard_link(LDPCCode(k=200, rate=1 / 2))
    >>> slots = SlotController(link, processes=4, rtt_slots=8, slot_ms=1)
    >>> found = slots.run(slots=80, esn0_db=10, rng=np.random.default_rng(0))
    >>> found.mbps, found.stalled_slots.tolist()
    (0.1, [40])
    """

    links: tuple[Link, ...] = parameter(_links)
    policy: Policy | tuple[Policy, ...] | None = parameter(_policies, default=None)
    adaptation: LinkAdaptation | None = parameter(
        instance(LinkAdaptation), default=None, kw_only=True
    )
    processes: int = parameter(whole(1, MAX_PROCESSES), default=16, kw_only=True)
    rtt_slots: int = parameter(whole(1, 10**6), default=8, kw_only=True)
    slot_ms: float | None = parameter(slot_duration, default=None, kw_only=True)
    traffic: Arrivals | None = parameter(instance(Arrivals), default=None, kw_only=True)
    feedback_errors: FeedbackErrors | None = parameter(
        instance(FeedbackErrors), default=None, kw_only=True
    )
    feedback: bool = parameter(flag, default=True, kw_only=True)
    settling_blocks: int | None = parameter(whole(0, 10**6), default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_links(self.links, self.adaptation)
        if isinstance(self.policy, tuple) and len(self.policy) != len(self.links):
            raise ValueError(
                f"SlotController needs one policy, or one for each of its {len(self.links)} links, "
                f"got {len(self.policy)}"
            )
        if not self.feedback and (self.feedback_errors or any(p.needs_gate for p in self.policies)):
            raise ValueError(
                "SlotController: with feedback=False nothing is sent again, so it takes neither "
                "feedback_errors nor a policy that skips decodes"
            )
        warn(*self._own_warnings)

    @property
    def link(self) -> Link:
        """The first of `links`."""
        return self.links[0]

    @cached_property
    def policies(self) -> tuple[Policy, ...]:
        """The policy of each link."""
        if isinstance(self.policy, tuple):
            return self.policy
        return tuple(self.policy or default_policy(link) for link in self.links)

    @property
    def slot_duration_ms(self) -> float:
        """`slot_ms`, or that of the links' grid."""
        if (duration := self.slot_ms or self.link.slot_ms) is None:
            raise ValueError(
                "SlotController needs slot_ms, since the link has no grid that says how long a "
                "slot lasts"
            )
        return duration

    @property
    def round_trip_time(self) -> float:
        """`rtt_slots` in milliseconds."""
        return self.rtt_slots * self.slot_duration_ms

    @property
    def blocks_in_flight(self) -> int:
        """The most blocks of a run that wait for their feedback at once."""
        return min(self.processes, self.rtt_slots) if self.feedback else 1

    @property
    def blocks_to_settle(self) -> int:
        """After so many blocks, the processes, link adaptation and the queue have settled."""
        if self.settling_blocks is not None:
            return self.settling_blocks
        blocks = 2 * self.blocks_in_flight
        if self.adaptation and self.feedback:
            name = f"{type(self.adaptation).__name__}: settling_blocks"
            blocks += whole(0, 10**6)(name, self.adaptation.settling_blocks)
        if self.traffic:
            blocks += min(_SETTLING_PACKETS * self._blocks_per_packet, _MOST_QUEUE_BLOCKS)
        return blocks

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each LinkWarning that was given for this controller or its links."""
        of_blocks = [text for link in self.links for text in link.block_warnings()]
        return tuple(dict.fromkeys([*of_blocks, *self._own_warnings]))

    def run(
        self,
        *,
        slots: int | None = None,
        blocks: int | None = None,
        runs: int = 1,
        settle: bool = False,
        keep_rounds: bool | Collection[str] = False,
        on_finished: Callable[[SlotRecord], object] | None = None,
        **tags: Any,
    ) -> SlotRuns:
        """Send random payloads on `runs` independent channels, and follow each block to its end.

        Parameters
        ----------
        slots, blocks
            One of the two. Each run begins blocks for so many slots, or the runs share so many.
        settle
            Whether each run first sends about `blocks_to_settle` blocks that are left out. Then
            the runs also begin at random times, if a block of yours goes by the time alone.
        on_finished, keep_rounds
            A function that gets each batch of finished blocks, with their `bits`, and with the
            blocks of the settling time among them. Its `receiver_tag` has all the tags if
            `keep_rounds` is True, or those that it names.
        tags
            `rng`, and usually `esn0_db`. A tag is shared, or has a value for each run.
        """
        lengths = self._run_lengths(slots, blocks, runs, settle)
        given = self.link.callers_tags(tags, lengths.blocks.shape, "SlotController")
        if "rng" not in given:
            raise TagError("SlotController needs the tag 'rng', to draw its payloads")
        # Which runs have a block more must not go with their place in the cycle.
        given["rng"].shuffle(lengths.settling)
        with collecting(list(self._own_warnings)):
            for each in self._settings.sender.exchanges:
                warn(*each.policy.run_slips(given.get("esn0_db"), each.errors))
            return Scheduler(self._settings, lengths, given, keep_rounds, on_finished).finish()

    @property
    def _blocks_per_packet(self) -> int:
        bits = self.traffic.bits if self.traffic else 1
        return math.ceil(bits / statistics.median(link.k for link in self.links))

    def _run_lengths(
        self, slots: int | None, blocks: int | None, runs: int, settle: bool
    ) -> RunLengths:
        if (slots is None) == (blocks is None):
            raise ValueError("SlotController.run needs exactly one of slots and blocks")
        order = np.arange(whole(1)("SlotController.run: runs", runs))
        # Stalls, retransmissions and long packets come in cycles, so runs begin all over a cycle.
        cycle = max(self.blocks_in_flight, min(self._blocks_per_packet, _MOST_QUEUE_BLOCKS))
        settling = self.blocks_to_settle + order * cycle // len(order)
        settling *= flag("SlotController.run: settle", settle) and self.blocks_to_settle > 0
        if blocks is None:
            slots = whole(1, 10**12)("SlotController.run: slots", slots)
            return RunLengths(settling, np.full(len(order), NEVER), slots, settle)
        each, more = divmod(whole(len(order))("SlotController.run: blocks", blocks), len(order))
        return RunLengths(settling, each + (order < more), NEVER, settle)

    @cached_property
    def _controllers(self) -> list[HarqController]:
        """A HarqController for each link, which checks it and its policy."""
        timing = {"rtt_ms": self.round_trip_time, "slot_ms": self.slot_duration_ms}
        with collecting(show=False):  # their warnings are given with this controller's own
            return [
                HarqController(link, policy, feedback_errors=self.feedback_errors, **timing)
                for link, policy in zip(self.links, self.policies, strict=True)
            ]

    @cached_property
    def _own_warnings(self) -> tuple[str, ...]:
        of_blocks = {text for link in self.links for text in link.block_warnings()}
        texts = [text for each in self._controllers for text in each.warnings]
        if self.adaptation:  # then an old estimate is the subject, and no mistake
            texts = [text for text in texts if not text.startswith(OLD_SOUNDING)]
        texts += channel_warnings(self.link, self.adaptation)
        texts += (t for each in self.policies for t in each.adaptation_warnings(self.adaptation))
        texts += feedback_warnings(self.adaptation, self.feedback)
        return tuple(dict.fromkeys(text for text in texts if text not in of_blocks))

    @cached_property
    def _settings(self) -> SlotSettings:
        exchanges = [each.exchange_settings for each in self._controllers]
        symbols = [link.sizes().symbols for link in self.links]
        first_slots = [_first_slots(e.round.link, e.policy, max(symbols)) for e in exchanges]
        sender = SenderSettings(
            exchanges, np.array(first_slots), max(symbols), self.rtt_slots, self.feedback
        )
        rule = self.adaptation
        return SlotSettings(
            sender,
            exchanges[symbols.index(max(symbols))].round,
            any(map(needs_order, self.links)),
            self.processes,
            self.slot_duration_ms,
            rule,
            Reporter(self.links, rule.cqi_table) if rule else None,
            self.traffic,
        )


def _first_slots(link: Link, policy: Policy, slot_symbols: int) -> int:
    """The slots of a first transmission. Without a sounding, they can depend on nothing else."""
    if link.sounding:
        return 1
    cohort = Cohort(np.zeros(1, np.int64), link)
    answer = policy.request(Feedback(cohort.frames, (), link, {}))
    asked = cohort.split(answer, type(policy).__name__)
    return slots_for(link, asked[0][0], slot_symbols) if asked else 1
