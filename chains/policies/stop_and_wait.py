"""The classic policy."""

import attrs

from ...blocks import Code
from ...blocks.coding.code import USUAL_RV_ORDER
from ...blocks.core.parameters import parameter, sequence, whole
from ..link import Link
from .policy import Answer, Feedback, Policy, Request, check_rv_order


@attrs.frozen
class StopAndWait(Policy):
    """Sends the next RV of `rv_order` after each failed decode. (0, 0, 0, 0) is Chase combining.

    For a PolarCode the RVs are its increments: (0, 1) for two lengths.

    >>> StopAndWait(rv_order=[0, 2])
    StopAndWait(rv_order=(0, 2))
    """

    rv_order: tuple[int, ...] = parameter(sequence(whole(0)), default=USUAL_RV_ORDER)

    def request(self, feedback: Feedback) -> Answer:
        remaining = self.rv_order[feedback.round :]
        return Request(remaining[:1]) if remaining else None

    def check(self, link: Link) -> None:
        check_rv_order(link, self.rv_order, type(self).__name__)


def default_policy(link: Link) -> StopAndWait:
    """Stop-and-wait with the RVs of the link's code, or with the usual ones if it names none."""
    code = link.code
    # A code without an encoder of its own was written before codes gave their RV order.
    gives_order = code is not None and type(code).encoder is not Code.encoder
    policy = StopAndWait(code.rv_order if code and gives_order else USUAL_RV_ORDER)
    try:
        for rv in policy.rv_order:
            link.check_part(rv, None)
    except ValueError:
        return StopAndWait((0,))
    return policy
