"""Frames that move through HARQ together, and the tags that belong to them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags, is_per_frame, is_recording, only
from ..link.link import Link
from ..link.request import Request
from ..link.round import HarqState
from .policies.policy import Answer


class TagRows(Mapping[str, Any]):
    """The tags of some rows of a batch. They are cut out only when read, as some are large."""

    def __init__(self, tags: Tags, rows: Array | None = None) -> None:
        self._tags, self._rows = tags, rows

    def __getitem__(self, name: str) -> Any:
        if name not in self._tags and is_recording(name):
            raise KeyError(f"{name}: a policy sees only the probes in rx; for others, use keep=")
        value = self._tags[name]
        if self._rows is None or not is_per_frame(value) or len(self._rows) == len(value):
            return value
        return value[self._rows]

    def __contains__(self, name: object) -> bool:
        return name in self._tags

    def __iter__(self) -> Iterator[str]:
        return iter(self._tags)

    def __len__(self) -> int:
        return len(self._tags)

    def subset(self, rows: Array) -> "TagRows":
        """The tags of `rows`, which are ascending indices into these rows."""
        return TagRows(self._tags, rows if self._rows is None else self._rows[rows])


_NO_TAGS = TagRows({})


class Cohort(NamedTuple):
    """Unfinished `frames` with one history, by their indices in the batch, and their states.

    `receiver_tags` has all that the policy may see, and not only what the receiver carries.
    The other fields are as in HarqState.
    """

    frames: Array
    link: Link
    receiver_tags: TagRows = _NO_TAGS
    sender_state: TagRows = _NO_TAGS
    channel_state: TagRows = _NO_TAGS
    history: tuple[Request, ...] = ()
    round: int = 0

    @property
    def harq_state(self) -> HarqState:
        """The frames' state, as a Round takes it."""
        return HarqState(self.sender_state, self.receiver_tags, self.history, self.round, self.link)

    def subset(self, rows: Array) -> "Cohort":
        """The cohort of the ascending `rows`."""
        return self._replace(
            frames=self.frames[rows],
            receiver_tags=self.receiver_tags.subset(rows),
            sender_state=self.sender_state.subset(rows),
            channel_state=self.channel_state.subset(rows),
        )

    def split(self, answer: Answer, policy: str) -> list[tuple[Request, "Cohort"]]:
        """The frames for each distinct request in a policy's answer, less those given up."""
        if answer is None or isinstance(answer, Request):
            return [] if answer is None else [(answer, self)]
        if not isinstance(answer, list | tuple | np.ndarray) or len(answer) != len(self.frames):
            raise TypeError(
                f"{policy}.request must return a Request, None, or a list of them for each of "
                f"{len(self.frames)} frames, got {answer!r:.80}"
            )
        # Comparing requests can mean comparing links, so compare each object only once.
        rows_of_object: dict[int, list[int]] = {}
        for row, request in enumerate(answer):
            rows_of_object.setdefault(id(request), []).append(row)
        requests: list[Request] = []
        groups = np.full(len(self.frames), -1)
        for rows in rows_of_object.values():
            if (request := answer[rows[0]]) is None:
                continue
            if not isinstance(request, Request):
                raise TypeError(f"{policy}.request must give Requests or None, got {request!r:.80}")
            if request not in requests:
                requests.append(request)
            groups[rows] = requests.index(request)
        return [(r, self.subset(np.flatnonzero(groups == i))) for i, r in enumerate(requests)]

    def trimmed_for(self, request: Request) -> "Cohort":
        """The cohort with only the receiver's tags that `request` needs, to free memory."""
        if not self.receiver_tags:
            return self
        carried = (request.link or self.link).rx.carries if request.keep_state else ()
        return self._replace(receiver_tags=TagRows(only(self.receiver_tags, carried)))
