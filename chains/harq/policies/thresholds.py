"""The policy that tables and feedback plans share: thresholds on a number choose what to send."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ....blocks.core.ports import Array
from ...link.link import Link
from ...link.request import Part
from ..resizing import requests_for, sized_request
from .policy import Answer, Feedback, Policy

Thresholds = tuple[Sequence[float], Sequence[Part | None]]
"""Ascending edges, and one message more than those: message i holds from edge i - 1 to below edge
i. A message is the part to send, or None to give up."""

SEND_FIRST: Thresholds = (), (Part(0),)
STOP: Thresholds = (), (None,)


class ThresholdPolicy(Policy):
    """Quantises a statistic of each frame, by default its SNR, to the next round's message."""

    @abstractmethod
    def _thresholds(self, link: Link, transmissions: int) -> Thresholds:
        """The thresholds for frames that have had so many `transmissions`."""

    def request(self, feedback: Feedback) -> Answer:
        edges, messages = self._thresholds(feedback.link, feedback.round)
        if not edges:
            return requests_for(messages, feedback.link, feedback.history)[0]
        intervals = np.searchsorted(edges, self._statistic(feedback), side="right")
        heard = self._as_heard([messages[index] for index in intervals], feedback)
        return requests_for(heard, feedback.link, feedback.history)

    def _statistic(self, feedback: Feedback) -> Array:
        """The number for each frame that is compared with the edges."""
        return feedback.esn0_db

    def _as_heard(self, messages: list[Part | None], feedback: Feedback) -> list[Part | None]:
        """Each frame's message, as it reaches the sender."""
        return messages

    def _check_sizes(self, link: Link, transmissions: int, source: str) -> None:
        """Raise an error unless `link` can send each message after 0 or 1 `transmissions`."""
        history = [sized_request(link)] * transmissions
        for part in filter(None, dict.fromkeys(self._thresholds(link, transmissions)[1])):
            try:
                (sized_request(link, part, history).link or link).check_part(*part)
            except ValueError as error:
                what = f"length {part.n} with RV {part.rv}" if part.n else f"RV {part.rv}"
                name = type(self).__name__
                raise ValueError(f"{name} cannot send the {source}'s {what}: {error}") from error
