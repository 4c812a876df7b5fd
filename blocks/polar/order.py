"""A user's own order of a polar transform's inputs, or frozen set, and the mistakes seen in them.

On any channel, an input gets more reliable when a 0 in its index becomes a 1, and when a 1 moves
to a higher place. A true order follows both rules nearly always, so they show its direction.
"""

import hashlib
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core.parameters import sequence, whole
from ..core.ports import Array
from .reliability import mother_length

MAX_INPUTS = 2**16
_CLEAR_SHARE = 0.75  # a shuffled order has 0.5
_CLEAR_DEVIATIONS = 4
_CLEAR_RATIO = 4

Order = tuple[int, ...]
"""The inputs, least reliable first. Or else a mask, with 0 for frozen inputs and 1 for others."""


def check_order(label: str, value: Any) -> Order:
    """Each of the inputs 0 to N - 1 once, or a mask that marks either the frozen or the others."""
    if isinstance(value, str | os.PathLike):
        raise TypeError(f"{label} must be a list; for a file, use PolarCode.read_reliability(path)")
    entries = sequence(_entry)(label, value)
    return information_mask(label, entries) if is_mask(entries) else permutation(label, entries)


def order_warnings(order: Order) -> Iterator[str]:
    """A warning unless `order` seems to be least reliable first, for our transform."""
    ranks = np.array(order) if is_mask(order) else np.argsort(order)
    if not is_mask(order) and (direction(order) or _rising_share(ranks) - 0.5) < 0:
        yield "reliability must be least reliable first, but looks best first: reverse it"
    elif len(order) >= 8 and order == tuple(range(len(order))):  # from 8 on, it is no true order
        yield "reliability only counts up, as a column of ranks does: give the inputs in that order"
    elif _share_in_order(ranks, weaker=0b01, stronger=0b10, width=2) < 0.5:
        yield (
            "reliability looks made for a transform with bit reversal, and harqflow's has none: "
            f"reverse the bits of each {'index' if is_mask(order) else 'entry'}"
        )
    elif not is_mask(order) and is_better(inverse(order), order):
        yield (
            "reliability must list the inputs, but looks like the rank of each input: give "
            "numpy.argsort of it"
        )


def permutation(label: str, order: Order) -> Order:
    """`order`, if it lists each input of a transform once."""
    size = _checked_size(label, order)
    if missing := set(range(size)).difference(order):
        hint = "; subtract 1 if it counts from 1" if missing == {0} and size in order else ""
        raise ValueError(
            f"{label} must list each of the inputs 0 to {size - 1} once, but lacks "
            f"{min(missing)}{hint}"
        )
    return order


def is_mask(entries: Order) -> bool:
    """Whether `entries` are zeros and ones, and too many to be an order."""
    return len(entries) > 2 and max(entries) <= 1


def information_mask(label: str, mask: Order) -> Order:
    """`mask` with 0 for the frozen inputs, whether it marks those with 0 or with 1."""
    _checked_size(label, mask)
    share = _rising_share(np.array(mask))
    if len(set(mask)) == 1 or max(share, 1 - share) < _CLEAR_SHARE:
        raise ValueError(
            f"{label} is a mask, but neither its zeros nor its ones look like a frozen set: inputs "
            "with more ones in their index are the more reliable. If it is meant so, give a list "
            "of the frozen inputs followed by the others"
        )
    return mask if share > 0.5 else tuple(1 - entry for entry in mask)


def check_mask_fits(mask: Order, message_length: int, lengths: Sequence[int]) -> None:
    """Refuse sizes other than those of the one code that a mask describes."""
    if len(lengths) > 1 or mother_length(lengths[0]) != len(mask):
        raise ValueError(
            f"PolarCode: a mask of {len(mask)} inputs serves one length, above {len(mask) // 2} "
            f"and up to {len(mask)}, got {tuple(lengths)}: for others, give an order of the inputs"
        )
    if sum(mask) != message_length:
        raise ValueError(
            f"PolarCode: the mask leaves {sum(mask)} of {len(mask)} inputs unfrozen, but k and the "
            f"CRC have {message_length} bits"
        )
    if mask.index(1) < (punctured := len(mask) - lengths[0]):
        raise ValueError(
            f"PolarCode: a length of {lengths[0]} needs the first {punctured} inputs frozen, but "
            f"the mask uses input {mask.index(1)}"
        )


def direction(order: Order) -> int:
    """1 if `order` is clearly least reliable first, -1 if it is clearly best first, and else 0.

    An order made for a very good or a very poor channel is arbitrary among its many inputs of
    equal quality. Then the mean number of ones in its first and last N / 32 entries still tells.
    """
    share = _rising_share(np.argsort(order))
    if max(share, 1 - share) >= _CLEAR_SHARE:
        return 1 if share > 0.5 else -1
    count, places = max(len(order) // 32, 1), len(order).bit_length() - 1
    first, last = (sum(map(int.bit_count, end)) for end in (order[:count], order[-count:]))
    deviation = math.sqrt(count * places / 2)  # of last - first, in a shuffled order
    return int(np.sign(last - first)) if abs(last - first) >= _CLEAR_DEVIATIONS * deviation else 0


def is_better(order: Order, other: Order, *, clearly: bool = True) -> bool:
    """Whether `order` breaks the two rules less often than `other`. Both are weakest first."""
    return (_CLEAR_RATIO if clearly else 1) * _share_broken(order) < _share_broken(other)


def inverse(order: Order) -> Order:
    """The place of each of 0 to N - 1 in `order`. For a mask, an order that agrees with it."""
    return tuple(np.argsort(order, kind="stable").tolist())


def order_digest(order: Order) -> str:
    """A hash of the order."""
    return hashlib.sha256(np.array(order, "<i8").tobytes()).hexdigest()[:32]


def _entry(label: str, value: Any) -> Any:
    return int(value) if isinstance(value, bool | np.bool_) else whole(0)(label, value)


def _checked_size(label: str, entries: Order) -> int:
    size = len(entries)
    if not 1 <= size <= MAX_INPUTS or size != mother_length(size):
        raise ValueError(
            f"{label} must list all inputs of a transform, a power of two up to {MAX_INPUTS:,}, "
            f"but has {size:,} entries"
        )
    return size


def _share_broken(order: Order) -> float:
    ranks = np.argsort(order)
    return 2 - _rising_share(ranks) - _share_in_order(ranks, weaker=0b01, stronger=0b10, width=2)


def _rising_share(ranks: Array) -> float:
    """Near 1 if the more reliable inputs have the higher `ranks`, and near 0 if the lower."""
    return _share_in_order(ranks, weaker=0b0, stronger=0b1, width=1)


def _share_in_order(ranks: Array, weaker: int, stronger: int, width: int) -> float:
    """How often the bit pattern `weaker` has a lower rank than `stronger`, of those not tied.

    It looks at all pairs of inputs that differ only in those patterns of `width` adjacent bits.
    """
    rising = falling = 0
    for place in range(len(ranks).bit_length() - width):
        by_field = ranks.reshape(-1, 2**width, 2**place)
        rising += int(np.count_nonzero(by_field[:, weaker] < by_field[:, stronger]))
        falling += int(np.count_nonzero(by_field[:, weaker] > by_field[:, stronger]))
    return rising / (rising + falling) if rising + falling else 1.0
