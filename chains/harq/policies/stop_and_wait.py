"""The classic policy."""

import functools

import attrs
import numpy as np

from ....blocks.coding.code import USUAL_RV_ORDER, default_rv_order
from ....blocks.core.parameters import one_of, parameter, sequence, whole
from ....blocks.core.ports import Array
from ...link.link import Link
from ...link.request import Request
from .policy import Answer, Feedback, Policy, check_rv_order


@attrs.frozen(repr=False)
class StopAndWait(Policy):
    """Sends the next RV of `rv_order` after each failed decode. (0, 0, 0, 0) is Chase combining.

    For a PolarCode the RVs are its increments: (0, 1) for two lengths. With `code_block_groups`,
    2, 4, 6 or 8, only the groups with a failed code block are sent again (TS 38.214 5.1.7.1).
    One group is the whole transport block.

    >>> StopAndWait(rv_order=[0, 2])
    StopAndWait(rv_order=(0, 2))
    """

    rv_order: tuple[int, ...] = parameter(sequence(whole(0)), default=USUAL_RV_ORDER)
    code_block_groups: int | None = parameter(one_of((1, 2, 4, 6, 8)), default=None, kw_only=True)

    def request(self, feedback: Feedback) -> Answer:
        remaining = self.rv_order[feedback.round :]
        if not remaining:
            return None
        if (self.code_block_groups or 1) == 1 or "blocks_passed" not in feedback.tags:
            return _whole_block(remaining[0])
        masks = failed_groups(feedback.tags["blocks_passed"], self.code_block_groups or 1)
        distinct, chosen = np.unique(masks, axis=0, return_inverse=True)
        requests = [Request(remaining[:1], tags={"code_block_mask": mask}) for mask in distinct]
        return [requests[index] for index in chosen.ravel()]

    def check(self, link: Link) -> None:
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
        groups = f", code_block_groups={self.code_block_groups}" if self.code_block_groups else ""
        return f"{type(self).__name__}(rv_order={self.rv_order}{groups})"


@functools.lru_cache(maxsize=64)
def _whole_block(rv: int) -> Request:
    return Request([rv])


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
