"""A user's own order of a polar transform's inputs, and the mistakes that can be seen in one.

On any channel, an input gets more reliable when a 0 in its index becomes a 1, and when a 1 moves
to a higher place. A true order follows both rules nearly always, so they show its direction.
"""

import hashlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.parameters import sequence, whole
from ..core.ports import Array
from .reliability import mother_length

MAX_INPUTS = 2**16

Order = tuple[int, ...]


def check_order(label: str, value: Any) -> Order:
    """Each of the inputs 0 to N - 1 once."""
    if isinstance(value, str | os.PathLike):
        raise TypeError(f"{label} must be a list; for a file, use PolarCode.read_reliability(path)")
    return permutation(label, sequence(whole(0))(label, value))


def order_warnings(order: Order) -> Iterator[str]:
    """A warning unless `order` seems to be least reliable first, for our transform."""
    if rising_share(order) < 0.5:
        yield "reliability must be least reliable first, but looks best first: reverse it"
    elif _share_in_order(order, weaker=0b01, stronger=0b10, width=2) < 0.5:
        yield (
            "reliability looks made for a transform with bit reversal, and harqflow's has none: "
            "reverse the bits of each entry"
        )


def permutation(label: str, order: Order) -> Order:
    """`order`, if it lists each input of a transform once."""
    size = len(order)
    if not 1 <= size <= MAX_INPUTS or size != mother_length(size):
        raise ValueError(
            f"{label} must list all inputs of a transform, a power of two up to {MAX_INPUTS:,}, "
            f"but has {size:,} entries"
        )
    if missing := set(range(size)).difference(order):
        hint = "; subtract 1 if it counts from 1" if missing == {0} and size in order else ""
        raise ValueError(
            f"{label} must list each of the inputs 0 to {size - 1} once, but lacks "
            f"{min(missing)}{hint}"
        )
    return order


def rising_share(order: Order) -> float:
    """Near 1 for an order that is least reliable first, and near 0 for one that is best first."""
    return _share_in_order(order, weaker=0b0, stronger=0b1, width=1)


def order_digest(order: Order) -> str:
    """A hash of the order."""
    return hashlib.sha256(np.array(order, "<i8").tobytes()).hexdigest()[:32]


def _share_in_order(order: Order, weaker: int, stronger: int, width: int) -> float:
    """How often `order` ranks the bit pattern `weaker` before `stronger`.

    It looks at all pairs of inputs that differ only in those patterns of `width` adjacent bits.
    """
    ranks: Array = np.argsort(order)
    places = range(len(order).bit_length() - width)
    by_field = (ranks.reshape(-1, 2**width, 2**place) for place in places)
    shares = [np.mean(each[:, weaker] < each[:, stronger]) for each in by_field]
    return float(np.mean(shares)) if shares else 1.0
