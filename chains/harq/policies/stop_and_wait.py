"""The classic policy."""

import attrs
import numpy as np

from ....blocks.coding.code import USUAL_RV_ORDER, default_rv_order
from ....blocks.core.introspection import cache_by_identity
from ....blocks.core.parameters import number, one_of, parameter, sequence, whole
from ....blocks.core.ports import Array
from ...link.link import Link
from ...link.request import Part, Request
from ..resizing import length_for_share, sized_request
from .policy import Answer, Feedback, Policy, check_rv_order


@attrs.frozen(repr=False)
class StopAndWait(Policy):
    """Sends the next RV of `rv_order` after each failed decode. (0, 0, 0, 0) is Chase combining.

    Parameters
    ----------
    rv_order
        An RV for each transmission. For a PolarCode these are its increments: (0, 1) for two.
    code_block_groups
        2, 4, 6 or 8: only the groups with a failed code block are sent again (TS 38.214 5.1.7.1).
        One group is the whole transport block.
    sizes
        Each transmission's size as a share of the first's, so the list begins with 1. A size is
        rounded up to whole symbols or, in a slot, whole PRBs.
    repetitions
        Each transmission takes so many successive slots, and is decoded after the last. The RVs
        go round `rv_order` from slot to slot, as in TS 38.214 5.1.2.1.

    >>> StopAndWait(rv_order=[0, 2], sizes=[1, 0.25])
    StopAndWait(rv_order=(0, 2), sizes=(1.0, 0.25))
    """

    rv_order: tuple[int, ...] = parameter(sequence(whole(0)), default=USUAL_RV_ORDER)
    code_block_groups: int | None = parameter(one_of((1, 2, 4, 6, 8)), default=None, kw_only=True)
    sizes: tuple[float, ...] | None = parameter(
        sequence(number(1e-9, 64)), default=None, kw_only=True
    )
    repetitions: int = parameter(whole(1, 64), default=1, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.sizes and (len(self.sizes) != len(self.rv_order) or self.sizes[0] != 1):
            raise ValueError(
                f"StopAndWait: sizes needs a share for each RV of {self.rv_order}, beginning with "
                f"1 for the first transmission itself, got {self.sizes}"
            )

    @property
    def slots_per_transmission(self) -> int:
        return self.repetitions

    def request(self, feedback: Feedback) -> Answer:
        if feedback.round >= len(self.rv_order):
            return None
        whole_block = self._whole_block(feedback.link, feedback.round)
        if (self.code_block_groups or 1) == 1 or "blocks_passed" not in feedback.tags:
            return whole_block
        masks = failed_groups(feedback.tags["blocks_passed"], self.code_block_groups or 1)
        distinct, chosen = np.unique(masks, axis=0, return_inverse=True)
        requests = [attrs.evolve(whole_block, tags={"code_block_mask": mask}) for mask in distinct]
        return [requests[index] for index in chosen.ravel()]

    def check(self, link: Link) -> None:
        if self.sizes:
            self._check_sizes(link)
        else:
            check_rv_order(link, self.rv_order, type(self).__name__)
        is_segmented = link.code is None or link.code.code_blocks > 1
        if self.code_block_groups and is_segmented and "blocks_passed" not in link.rx.carries:
            raise ValueError(
                "StopAndWait: code_block_groups needs a receiver with one Desegmenter, which says "
                "which code blocks have passed"
            )

    def rv_orders(self) -> tuple[tuple[int, ...], ...]:
        return (self.rv_order,)

    def __repr__(self) -> str:
        given = {"code_block_groups": self.code_block_groups, "sizes": self.sizes}
        options = "".join(f", {name}={value}" for name, value in given.items() if value)
        repeated = f", repetitions={self.repetitions}" if self.repetitions > 1 else ""
        return f"{type(self).__name__}(rv_order={self.rv_order}{options}{repeated})"

    def _whole_block(self, link: Link, sent: int) -> Request:
        return _request(link, self.rv_order, self.sizes, self.repetitions, sent)

    def _check_sizes(self, link: Link) -> None:
        try:
            for sent in range(len(self.rv_order)):
                request = self._whole_block(link, sent)
                link = request.link or link
                for part in request.parts:
                    link.check_part(*part)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self!r} cannot send its sizes: {error}") from None


def _new_request(
    link: Link, rvs: tuple[int, ...], sizes: tuple[float, ...] | None, slots: int, sent: int
) -> Request:
    """The request after `sent` transmissions of so many `slots` each."""
    parts = []
    for slot in range((sent + 1) * slots):
        n = length_for_share(link, sizes[slot // slots]) if sizes and slot >= slots else None
        parts.append(Part(rvs[slot % len(rvs)], n))
    earlier = [Request([part]) for part in parts[:-1]]
    resized = sized_request(link, parts[-1], earlier).link if sizes and sent else None
    return Request(parts[-slots:], resized, successive_slots=slots > 1)


_request = cache_by_identity(_new_request, maxsize=1024)


def failed_groups(blocks_passed: Array, groups: int) -> Array:
    """Which code blocks to send again, (frames, code blocks), if they form at most `groups` groups.

    The first groups are the longer ones. If all blocks have passed, the frame's own CRC has
    failed, and all are sent.

    >>> failed_groups(np.array([[True, False, True, True, True]]), 2).tolist()
    [[True, True, True, False, False]]
    """
    members = np.array_split(blocks_passed, min(groups, blocks_passed.shape[1]), axis=1)
    passed = np.hstack([each & each.all(axis=1, keepdims=True) for each in members])
    again: Array = ~passed | passed.all(axis=1, keepdims=True)
    return again


def default_policy(link: Link) -> StopAndWait:
    """Stop-and-wait with the RVs of the link's code, or with the usual ones if it names none."""
    policy = StopAndWait(default_rv_order(link.code))
    try:
        for rv in policy.rv_order:
            link.check_part(rv, None)
    except ValueError:
        return StopAndWait((0,))
    return policy
