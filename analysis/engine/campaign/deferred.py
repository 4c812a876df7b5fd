"""Policies that a campaign must design before it can run them."""

from abc import abstractmethod
from pathlib import Path

from ....chains import HarqController, Policy
from ..workers.pool import Workers


class DeferredPolicy(Policy):
    """Stands in a scenario for a policy that takes a simulation of its own to design.

    A folder resumes by this stand-in's parameters, so they must decide the design.
    """

    @abstractmethod
    def design(self, controller: HarqController, pool: Workers, file: Path | None) -> Policy:
        """The policy for the link and timing of `controller`, also stored in any `file`."""

    @abstractmethod
    def load(self, file: Path) -> Policy:
        """The policy that `design` has stored."""

    def for_offset(self, offset_db: float, other_db: float) -> "DeferredPolicy":
        """This stand-in, had its SNRs come from Eb/N0 by adding `other_db` and not `offset_db`."""
        return self
