"""What a transmission costs, as the sender's blocks declare it in tags."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...blocks.core.ports import Array
from ...blocks.core.standard_tags import check_tag
from ...blocks.core.tags import Tags

_ROUNDING = 1e-6  # of a ratio such as 2192 / 2048, which a float holds only nearly


class Sizes(NamedTuple):
    """What one transmission costs per frame: the bits modulated, and the uses of the channel."""

    coded_bits: int
    symbols: int


def cost_of(sent: Array, tags: Tags, written: Collection[str]) -> Sizes:
    """The cost of `sent`, the (frames, length) output of a sender that lists the tags `written`.

    The coded bits are the tag `coded_bits`, or the output itself where the channel modulates.
    The channel uses are the length over the tag `values_per_use`, and a begun one counts whole.

    >>> cost_of(np.ones((1, 400), np.complex64), {"coded_bits": 200, "values_per_use": 4}, ())
    Sizes(coded_bits=200, symbols=100)
    """
    coded_bits = uses = sent.shape[1]
    if sent.dtype.type is not np.uint8 or "coded_bits" in written:
        coded_bits = int(tags.get("coded_bits", coded_bits))
    if "values_per_use" in tags:
        values_per_use = check_tag("values_per_use", tags["values_per_use"], "The link's tx")
        uses = math.ceil(uses / values_per_use - _ROUNDING)
    return Sizes(coded_bits, uses)
