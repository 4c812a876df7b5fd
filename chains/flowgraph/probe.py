"""A block that records what passes."""

from collections.abc import Collection
from typing import Any

import attrs

from ...blocks import Port, Signal
from ...blocks.core.block import SameLengthBlock
from ...blocks.core.errors import TagError
from ...blocks.core.parameters import instance, parameter, sequence
from ...blocks.core.ports import Array
from ...blocks.core.tags import RECORDING_PREFIX


@attrs.frozen(repr=False)
class Probe(SameLengthBlock):
    """Passes (..., length) values of any kind on unchanged, and records them in a tag.

    The tag is "probe.LABEL". Each of `tags` is recorded too, as "probe.LABEL.TAG". A probe may
    stand in a chain, or end a branch of a Flowgraph.

    >>> from harqflow.blocks import QPSK, Demapper
    >>> chain = QPSK() >> Probe("sent", tags=["coded_bits"])
    >>> tags = chain.process([0, 0, 1, 1]).tags
    >>> tags["probe.sent"].shape, tags["probe.sent.coded_bits"]
    ((2,), 4)
    """

    label: str = parameter(instance(str))
    tags: tuple[str, ...] = parameter(sequence(instance(str), may_be_empty=True), default=())
    input = output = Port("any")

    @property
    def reads(self) -> Collection[str]:
        return self.tags

    @property
    def writes(self) -> Collection[str]:
        return (
            RECORDING_PREFIX + self.label,
            *(f"{RECORDING_PREFIX}{self.label}.{name}" for name in self.tags),
        )

    def work(self, values: Array, **tags: Any) -> Signal:
        for name in self.tags:
            if name not in tags:
                raise TagError(f"Probe {self.label!r} needs the tag {name!r}")
        recorded = (values, *(tags[name] for name in self.tags))
        return Signal(values, dict(zip(self.writes, recorded, strict=True)))
