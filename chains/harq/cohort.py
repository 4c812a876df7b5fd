"""Frames that move through HARQ together, and the tags that belong to them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags, is_per_frame, is_recording, only
from ..link.link import Link
from .policies.policy import Answer, Feedback, Request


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


class Cohort(NamedTuple):
    """Unfinished frames with one history. `round` counts since their state was last dropped."""

    frames: Array
    link: Link
    receiver_tags: TagRows
    sender_state: TagRows
    channel_state: TagRows
    history: tuple[Request, ...] = ()
    round: int = 0

    def feedback(self, tags: Tags, misheard: Array | bool = False) -> Feedback:
        """What a policy may see, with the receiver's `tags`."""
        return Feedback(self.frames, self.history, self.link, tags, misheard=misheard)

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

    def redirected(self, request: Request) -> "Cohort":
        """The cohort about to get `request`: on its link, and with or without its state."""
        link, history = request.link or self.link, (*self.history, request)
        if link.k != self.link.k:
            raise ValueError(
                f"A request names a link with k = {link.k} for frames of {self.link.k} bits"
            )
        moved = self._replace(link=link, history=history)
        if request.keep_state:
            return moved._replace(receiver_tags=TagRows(only(self.receiver_tags, link.rx.carries)))
        return moved._replace(receiver_tags=TagRows({}), sender_state=TagRows({}), round=0)
