"""Policies that a campaign must design before it can run them."""

from abc import abstractmethod
from pathlib import Path

from ....chains import Policy, SlotController
from ..chunk_size import Controller
from ..workers.pool import Workers


class DeferredPolicy(Policy):
    """Stands in a scenario for a policy that takes a simulation of its own to design.

    A folder resumes by this stand-in's parameters, so they must decide the design. Under link
    adaptation one design covers all links, and may change the rule too. So it gives a controller.
    """

    @abstractmethod
    def design(self, controller: Controller, pool: Workers, file: Path | None) -> Controller:
        """`controller` with the design for its links and timing, also stored in any `file`."""

    @abstractmethod
    def load(self, controller: Controller, file: Path) -> Controller:
        """`controller` with what `design` has stored."""

    def for_offset(self, offset_db: float, other_db: float) -> "DeferredPolicy":
        """This stand-in, had its SNRs come from Eb/N0 by adding `other_db` and not `offset_db`."""
        return self


def deferred_policy(controller: Controller) -> DeferredPolicy | None:
    """The stand-in that `controller` has for its policy, if it has one."""
    policy = controller.policies[0] if isinstance(controller, SlotController) else controller.policy
    return policy if isinstance(policy, DeferredPolicy) else None
