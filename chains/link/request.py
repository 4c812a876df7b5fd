"""What a sender is asked to transmit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...blocks.core.errors import TagError
from ...blocks.core.parameters import flag, instance, parameter, sequence, whole
from ...blocks.core.standard_tags import STANDARD_TAGS
from ...blocks.core.tags import Tags
from .link import Link


class Part(NamedTuple):
    """`n` bits of redundancy version `rv`; None means the code's own length."""

    rv: int
    n: int | None = None


def as_part(label: str, value: Any) -> Part:
    """Check an (rv, n) pair, or a bare RV."""
    rv, n = value if isinstance(value, tuple | list) and len(value) == 2 else (value, None)
    return Part(whole(0)(f"{label} rv", rv), None if n is None else whole(1)(f"{label} n", n))


def _request_tags(label: str, value: Any) -> dict[str, Any]:
    def shared(tag: Any) -> Any:
        plain = tag.tolist() if isinstance(tag, np.ndarray) else tag
        return tuple(map(shared, plain)) if isinstance(plain, list | tuple) else plain

    tags = {name: shared(tag) for name, tag in instance(Mapping)(label, value).items()}
    if taken := sorted(n for n in tags if STANDARD_TAGS[n].given_by in ("caller", "round")):
        raise TagError(f"{label} cannot set {taken[0]!r}, which the controller gives")
    return tags


@attrs.frozen
class Request:
    """One transmission: `parts` are (rv, n) pairs, or bare RVs, decoded once after the last.

    `link` moves the frames to another link from now on. They keep their soft buffer and other
    state unless `keep_state` is false, as for a step to a lower MCS. They stay on their channel,
    whatever `link` has.

    `tags` are given to the link's blocks for this transmission, such as a `code_block_mask` or a
    power boost for a block of your own. Each holds for all the request's frames, so a list or an
    array becomes a tuple.

    Parts share one slot, and so one fade. With `successive_slots`, each has a slot of its own.

    >>> Request([2, (3, 1000)]).parts
    (Part(rv=2, n=None), Part(rv=3, n=1000))
    """

    parts: Sequence[Any] = parameter(sequence(as_part))
    link: Link | None = parameter(instance(Link), default=None)
    keep_state: bool = parameter(flag, default=True)
    tags: Tags | None = parameter(_request_tags, default=None, kw_only=True, hash=False)
    successive_slots: bool = parameter(flag, default=False, kw_only=True)
