"""The interface between a HARQ controller and its policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from types import MethodType
from typing import Any, ClassVar

import attrs
import numpy as np

from ....blocks import Block, Code
from ....blocks.core.errors import TagError
from ....blocks.core.ports import Array
from ....blocks.core.tags import Tags, receiver_esn0_db
from ....blocks.core.walk import find
from ....blocks.harq.prediction import PREDICTION_TAGS
from ....predictors.conditions import Conditions, working_blocks
from ...link.containers import keeps_soft_values
from ...link.link import Link
from ...link.request import Request
from ..feedback_errors import FeedbackErrors


@attrs.frozen(eq=False)
class Feedback:
    """What the receiver knows about unfinished frames that have all been sent the same way.

    `frames` are their indices in the batch, `history` the requests so far and `link` the one in
    use. `tags` are the receiver's from the last round or, before the first, the sounding's.

    With errors in the feedback, `misheard` marks the frames whose ACK was heard as a NACK. A policy
    that models richer feedback can answer for them with a message that nobody sent.
    """

    frames: Array
    history: tuple[Request, ...]
    link: Link
    tags: Tags
    misheard: Array | bool = attrs.field(default=False, kw_only=True)

    @property
    def round(self) -> int:
        """How many transmissions the frames have had."""
        return len(self.history)

    @property
    def esn0_db(self) -> Array:
        """Each frame's Es/N0 as the receiver sees it: the mean of |gain|² / noise_var."""
        if "noise_var" not in self.tags:
            cause = "the receiver has none" if self.history else "the link has no sounding chain"
            raise TagError(f"The policy needs the tag 'noise_var' for the SNR, but {cause}")
        seen = receiver_esn0_db(self.tags["noise_var"], self.tags.get("gain", 1.0))
        return np.broadcast_to(seen, len(self.frames))


Answer = Request | None | Sequence[Request | None]


class Policy(ABC):
    """Decides what to send next and when to decode. It holds no state: threads share it.

    A subclass sets `needs_predictor`, `needs_sounding`, `needs_combiner` or `needs_gate` to say
    what it needs of a link. A controller then refuses a link without it, and a scenario file adds
    the first two.

    >>> class TwoThenTwo(Policy):
    ...     def request(self, feedback):
    ...         return [Request([0, 2]), Request([3, 1]), None][feedback.round]
    """

    needs_predictor: ClassVar[bool] = False
    needs_sounding: ClassVar[bool] = False
    needs_combiner: ClassVar[bool] = False

    @abstractmethod
    def request(self, feedback: Feedback) -> Answer:
        """The next transmission, or None to give up: one answer for all, or a list per frame.

        It is also asked for the first transmission, with an empty history.
        """

    def decode(self, feedback: Feedback) -> bool | Array:
        """Whether to decode: one answer for all, or an array per frame.

        It is asked at the receiver's DecodeGate, and the history includes this transmission.
        """
        return True

    def check(self, link: Link) -> None:  # noqa: B027 (optional, so not abstract)
        """Raise an error if the policy cannot run on `link`. Called once, before any frame."""

    def link_warnings(self, link: Link) -> Iterable[str]:
        """The text of a LinkWarning for each way in which `link` runs, but does not suit it."""
        return ()

    def run_warnings(self, esn0_db: Any, errors: FeedbackErrors) -> Iterable[str]:
        """The same for a batch's tag `esn0_db`, which may be None, and its feedback `errors`."""
        return ()

    def adaptation_warnings(self, adaptation: Any) -> Iterable[str]:
        """The same for a SlotController's link `adaptation`, which may be None."""
        return ()

    def slips(self, link: Link) -> Iterable[str]:
        """The older name of `link_warnings`. Controllers call it, so either may be overridden."""
        return self.link_warnings(link)

    def run_slips(self, esn0_db: Any, errors: FeedbackErrors) -> Iterable[str]:
        """The older name of `run_warnings`, likewise."""
        return self.run_warnings(esn0_db, errors)

    @classmethod
    def own_predictor(cls, code: Code | None) -> Block | None:
        """A block that it needs before the DecodeGate, for a scenario file to put there."""
        return None

    @property
    def made_for(self) -> Conditions | None:
        """The conditions that it was designed under, if those include the time between rounds."""
        return None

    @property
    def slots_per_transmission(self) -> int:
        """If all its requests are for `successive_slots`, how many. They add to the latency."""
        return 1

    def other_links(self) -> Sequence[Link]:
        """The links that it may move frames to, if they are known before the run."""
        return ()

    # Policies written for releases 0.1 and 0.2 declare neither of the next two, so the defaults
    # work them out.

    def rv_orders(self) -> tuple[tuple[int, ...], ...]:
        """The orders in which it sends whole RVs: by default any `rv_order` and `other_orders`."""
        orders = (getattr(self, "rv_order", ()), *getattr(self, "other_orders", ()))
        return tuple(tuple(order) for order in orders if len(order))

    @property
    def needs_gate(self) -> bool:
        """Whether it chooses which frames to decode: by default, if it has its own `decode`."""
        return self.decode != MethodType(Policy.decode, self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"  # results keep this text, so it has no address


def check_needs(policy: Policy, link: Link) -> None:
    """Raise an error unless `link` has what `policy` needs before its first transmission."""
    name = type(policy).__name__
    if policy.needs_predictor and not predicts(link):
        raise ValueError(
            f"{name} needs a predictor before the receiver's DecodeGate, such as "
            "standard_link(code, predictor=FeaturePredictor.pretrained(code))"
        )
    if policy.needs_sounding and link.sounding is None:
        raise ValueError(
            f"{name} needs the SNR before it sends, so the link needs a sounding chain, "
            "such as sounding=AWGN() or PilotInserter() >> AWGN() >> SNREstimator()"
        )
    if policy.needs_combiner:
        check_combines(link, name)


def check_gate(policy: Policy, link: Link) -> None:
    """Raise an error if `policy` chooses which frames to decode, but `link` cannot ask it."""
    if policy.needs_gate and "decode_rule" not in link.rx.reads:
        raise ValueError(
            f"{type(policy).__name__} chooses which frames to decode, so rx needs a "
            "DecodeGate before its decoder"
        )


def check_combines(link: Link, owner: str) -> None:
    """Raise an error unless the receiver keeps the first transmission for the second."""
    if not any(map(keeps_soft_values, working_blocks(link.rx))):
        raise ValueError(f"{owner}: rx needs a HarqCombiner, to keep the first transmission")


def predicts(link: Link) -> bool:
    """Whether the link's receiver has a predictor."""
    return any(name in link.rx.writes for name in PREDICTION_TAGS)


def check_rv_order(link: Link, rv_order: Sequence[int], owner: str) -> None:
    """Raise an error in the name of `owner` unless `link` can send every RV of `rv_order`."""
    try:
        for rv in rv_order:
            link.check_part(rv, None)
    except ValueError as error:
        raise type(error)(f"{owner} cannot send rv_order {tuple(rv_order)}: {error}") from None
    for block in find(link.chain, Block):
        block.check_rv_order(tuple(rv_order))
