"""The policy of a feedback plan: a few bits of feedback say how much more to send."""

import hashlib
import itertools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from ....blocks import Code
from ....blocks.core.errors import TagError
from ....blocks.core.parameters import (
    ADVISORY,
    decibels,
    instance,
    number,
    optional,
    parameter,
    sequence,
)
from ....blocks.core.ports import Array
from ....blocks.core.walk import find
from ....predictors import InformationMeter
from ....predictors.conditions import Conditions, as_conditions, describe_channel
from ...link.link import Link
from ...link.request import Part, as_part
from ..feedback_errors import FeedbackErrors
from .policy import Feedback
from .thresholds import SEND_FIRST, ThresholdPolicy, Thresholds

_information = number(0, 1e30)

_SAME_DB = 0.05  # allows for the rounding of an end that was given as Eb/N0


@attrs.frozen
class Stage:
    """What the receiver does after one transmission, by the frame's `information_per_bit`.

    Below `skip_below` it does not decode. After a failure it sends one of `messages`: the first
    below `edges[0]`, the next from there, and so on. A message is a size with its RV, or None to
    give up.
    """

    skip_below: float = parameter(_information, default=0.0)
    edges: tuple[float, ...] = parameter(sequence(_information, may_be_empty=True), default=())
    messages: tuple[Part | None, ...] = parameter(sequence(optional(as_part)), default=(None,))

    def __attrs_post_init__(self) -> None:
        is_sorted = all(low < high for low, high in itertools.pairwise(self.edges))
        if not is_sorted or len(self.messages) != len(self.edges) + 1:
            raise ValueError("Stage needs ascending edges, and one message more than it has edges")

    @property
    def menu(self) -> list[Part | None]:
        """The distinct messages."""
        return list(dict.fromkeys(self.messages))


@attrs.frozen(repr=False)
class PlannedFeedback(ThresholdPolicy):
    """After each transmission, asks for as many more bits as the frame's soft buffer calls for.

    `design_feedback` makes it, as `plan.policy`. The link needs `plan.predictor` before its
    DecodeGate. An ACK that is misheard arrives as any of that stage's other messages, at random.

    Parameters
    ----------
    stages
        One for each transmission. The last must give up.
    conditions, esn0_db, nack_to_ack
        The link, the ends of the SNR range and the rate of false ACKs that it was designed for.
        They serve only to warn of a use outside them.
    shortfall
        The warning to give, if it did not meet its target there.
    """

    stages: tuple[Stage, ...] = parameter(sequence(instance(Stage)))
    conditions: Conditions | None = parameter(as_conditions, default=None, metadata=ADVISORY)
    shortfall: str | None = parameter(instance(str), default=None, metadata=ADVISORY)
    esn0_db: tuple[float, ...] | None = parameter(
        sequence(decibels), default=None, metadata=ADVISORY
    )
    nack_to_ack: float | None = parameter(number(0, 1), default=None, metadata=ADVISORY)
    needs_combiner = True

    def __attrs_post_init__(self) -> None:
        if self.stages[-1].menu != [None]:
            raise ValueError("PlannedFeedback: the last stage must give up")

    @classmethod
    def own_predictor(cls, code: Code | None) -> InformationMeter:
        return InformationMeter(code.code_blocks if code else 1)

    @property
    def made_for(self) -> Conditions | None:
        return self.conditions

    def decode(self, feedback: Feedback) -> Array:
        return information_per_bit(feedback) >= self.stages[feedback.round - 1].skip_below

    def check(self, link: Link) -> None:
        if "information" not in link.rx.writes:
            raise ValueError(
                "A plan's policy needs its predictor before the receiver's DecodeGate, as in "
                "standard_link(code, predictor=plan.predictor)"
            )
        self._check_sizes(link, 1, "plan")

    def link_warnings(self, link: Link) -> Iterator[str]:
        yield from filter(None, [self.shortfall])
        own = self.own_predictor(link.code)
        for meter in find(link.rx, InformationMeter):
            if link.code and meter.code_blocks != own.code_blocks:
                yield (
                    f"The plan goes by the information that {own!r} measures, but the link has "
                    f"{meter!r}, so its sizes may miss their target: use plan.controller(link)"
                )
        if self.conditions is None:
            return
        found, remedy = with_whole_channel(link.conditions, link), "Design one for this link"
        yield from self.conditions.mismatch_warnings(found, "The plan", remedy).values()
        if other := self.conditions.differences(found).get("code"):
            yield (
                f"The plan was made for another code: {other.stored}, where the link has "
                f"{other.found}. {remedy}"
            )

    def run_warnings(self, esn0_db: Any, errors: FeedbackErrors) -> Iterator[str]:
        if self.esn0_db is not None and esn0_db is not None and np.size(esn0_db):
            low, high = self.esn0_db[0], self.esn0_db[-1]
            if np.min(esn0_db) < low - _SAME_DB or np.max(esn0_db) > high + _SAME_DB:
                yield (
                    f"The plan runs outside its range, Es/N0 {low:.3g} to {high:.3g} dB, where it "
                    "may lose every frame: design one for the whole range"
                )
        if self.nack_to_ack is not None and errors.nack_to_ack > self.nack_to_ack:
            yield (
                f"The plan was made for a nack_to_ack of {self.nack_to_ack:g}, so at "
                f"{errors.nack_to_ack:g} it may miss its target: give design_feedback a controller "
                "with these feedback_errors"
            )

    def _statistic(self, feedback: Feedback) -> Array:
        return information_per_bit(feedback)

    def _thresholds(self, link: Link, transmissions: int) -> Thresholds:
        if not transmissions:
            return SEND_FIRST
        return self.stages[transmissions - 1].edges, self.stages[transmissions - 1].messages

    def _as_heard(self, messages: list[Part | None], feedback: Feedback) -> list[Part | None]:
        menu = self.stages[feedback.round - 1].menu
        for row in np.flatnonzero(feedback.misheard):
            messages[row] = menu[feedback.tags["rng"].integers(len(menu))]
        return messages

    def __repr__(self) -> str:
        menus = ", ".join(f"{len(stage.menu)} messages" for stage in self.stages[:-1])
        digest = hashlib.sha256(repr(self.stages).encode()).hexdigest()[:12]
        return f"PlannedFeedback(<{menus or 'one transmission'}; {digest}>)"


def information_per_bit(feedback: Feedback) -> Array:
    """The mutual information in each frame's soft buffer, per payload bit."""
    if "information" not in feedback.tags:
        raise TagError("A plan's policy needs its predictor before the DecodeGate, not after it")
    return np.broadcast_to(feedback.tags["information"] / feedback.link.k, len(feedback.frames))


def with_whole_channel(conditions: Conditions, link: Link) -> Conditions:
    """`conditions` with every block of the link's channel named, also a fade that holds still.

    A table ignores such a fade, since its rows hold at each frame's own SNR. A plan's target is a
    mean over the fades, so it depends on their distribution.
    """
    return attrs.evolve(conditions, channel=describe_channel(link.channel))
