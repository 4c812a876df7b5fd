"""How far the decoding of each code block has come, and the tag that carries this."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from ..core.errors import TagError
from ..core.ports import Array
from .graph import LiftedGraph

_RECORD_FIELDS = ("stages", "strains", "llrs", "beliefs", "messages")
"""DecoderState's fields as the tag names them. Users may have stored such tags, so these stay."""


class BlockStatus:
    """The format of a code block's beliefs and messages. Sum-product has only the first two."""

    NOT_STARTED = 0
    FULL_PRECISION = 1  # floats, or the steps of 16-bit min-sum
    EIGHT_BITS = 2  # in the steps of 8-bit min-sum
    NEEDS_16_BITS = 3  # the same, but its next iteration needs 16 bits


class DecoderState(NamedTuple):
    """A row for each code block, in the numbers of its decoder. See KernelTask for the layouts."""

    statuses: Array  # a BlockStatus
    saturations: Array
    llrs: Array  # the input that the beliefs include
    beliefs: Array
    messages: Array

    def as_tag(self, shape: tuple[int, ...]) -> Array:
        """A record for each code block, in an array of `shape`, so that frames can be cut out."""
        records = np.empty(len(self.statuses), self._record_type())
        for name, values in zip(_RECORD_FIELDS, self, strict=True):
            records[name] = values
        records[self.statuses == BlockStatus.NOT_STARTED] = np.zeros((), records.dtype)
        return records.reshape(shape)

    def loaded(self, tag: Any, shape: tuple[int, ...], owner: str) -> Self:
        """A copy of the state in `tag`, which must have the types and sizes of this one."""
        if not isinstance(tag, np.ndarray) or tag.dtype != self._record_type():
            raise TagError(
                f"{owner}: tag 'decoder_state' must come from a decoder of the same class, "
                "schedule and code"
            )
        if tag.shape != shape:
            raise TagError(
                f"{owner}: tag 'decoder_state' needs a record for each of {shape[1]} code blocks "
                f"per frame, got shape {tag.shape[1:]} per frame"
            )
        return type(self)(*(tag.reshape(-1)[name].copy() for name in _RECORD_FIELDS))

    def _record_type(self) -> np.dtype[Any]:
        fields = zip(_RECORD_FIELDS, self, strict=True)
        return np.dtype([(name, values.dtype, values.shape[1:]) for name, values in fields])


def blank_state(
    graph: LiftedGraph, llrs: Array, belief_type: DTypeLike, message_type: DTypeLike
) -> DecoderState:
    """The state before any decoding.

    Beliefs and messages are not initialised, since most calls touch little of their memory.
    """
    blocks, size = len(llrs), graph.lifting_size
    statuses, saturations = np.zeros(blocks, np.int8), np.zeros(blocks, np.int32)
    beliefs = np.empty((blocks, graph.column_count * size), belief_type)
    messages = np.empty((blocks, len(graph.columns) * size), message_type)
    return DecoderState(statuses, saturations, llrs, beliefs, messages)
