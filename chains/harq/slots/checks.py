"""Errors and warnings for the set-up of a SlotController."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....predictors.conditions import describe, working_blocks
from ...link import trial_runs
from ...link.link import Link
from .adaptation import REPORT_CHECKS, LinkAdaptation, OuterLoop
from .channels import stepping_blocks


def check_links(links: Sequence[Link], adaptation: LinkAdaptation | None) -> None:
    """Raise an error unless the links share one channel, and something chooses among them."""
    if len(links) > 1 and adaptation is None:
        raise ValueError(
            f"SlotController has {len(links)} links, but nothing that chooses among them: give it "
            "adaptation=OuterLoop(), or one link"
        )
    first = links[0]
    for index, link in enumerate(links):
        channels = (describe(working_blocks(each.channel)) for each in (first, link))
        if link.channel != first.channel and next(channels) != next(channels):
            raise ValueError(
                f"SlotController: all links must have the same channel, but links[0] has "
                f"{first.channel!r} and links[{index}] has {link.channel!r}"
            )
        if link.slot_ms != first.slot_ms:
            raise ValueError(
                f"SlotController: all links must have the same slots, but the grids of links[0] "
                f"and links[{index}] differ"
            )
    if isinstance(adaptation, OuterLoop) and not hasattr(adaptation, "step_db"):
        raise TypeError(
            f"{type(adaptation).__name__} has not run OuterLoop's constructor: declare it with "
            "@attrs.frozen and not as a dataclass, or call super().__init__()"
        )
    for name, check in REPORT_CHECKS.items() if adaptation else ():
        check(f"{type(adaptation).__name__}: {name}", getattr(adaptation, name))


def feedback_warnings(adaptation: LinkAdaptation | None, has_feedback: bool) -> Iterator[str]:
    """A warning for a rule that would learn from answers which never come."""
    if adaptation is None or has_feedback:
        return
    updated = adaptation.update(adaptation.start(2), np.array([True, False]))
    if not np.array_equal(updated, adaptation.start(2)):
        yield (
            f"{type(adaptation).__name__} learns from ACKs and NACKs, but with feedback=False it "
            "hears none, and steers towards no target: use OuterLoop(step_db=0), or a rule that "
            "goes by the CQI alone"
        )


def channel_warnings(link: Link, adaptation: LinkAdaptation | None) -> Iterator[str]:
    """Warnings for a channel that does not know the time between slots."""
    for block in stepping_blocks(link):
        trial = link.tx, link.k, block
        fades = trial_runs.fades_of(*trial)
        is_correlated = fades and not fades.hold_to_next_round and trial_runs.remembers(*trial)
        if is_correlated and not trial_runs.follows_time(*trial):
            yield (
                f"{block.name} changes once in every slot, and not once in a round trip as under "
                "HarqController, so its rounds are less alike than its correlation says: let it "
                "go by the time, as with doppler_hz"
            )
    fades = link.fades
    is_drawn_anew = fades and not fades.hold_to_next_round and not link.timed_blocks
    if adaptation and adaptation.cqi_delay_slots == 0 and is_drawn_anew:
        yield (
            "With a cqi_delay_slots of 0, the report should show the fade that the block meets, "
            "but this channel draws another for each call: give it a Doppler"
        )
