"""Requests for transmissions of a chosen size, as tables and feedback plans make them."""

import bisect
import functools
import math
from collections.abc import Callable, Sequence

from ...blocks import Code
from ...blocks.core.introspection import cache_by_identity
from ..link.link import Link
from ..link.request import Part, Request

_FIRST_PART = Part(0)


def is_sizable(link: Link) -> bool:
    """Whether the link's transmissions can have any size. If not, it sends only whole RVs."""
    return link.code is not None and link.code.longest_transmission is not None


def sizable_code(link: Link) -> Code:
    """The link's code, if its transmissions can have any size."""
    if link.code is None or not is_sizable(link):
        raise TypeError(
            "Sizing needs a PolarCode or an LDPCCode, or another code whose transmissions can have "
            f"any length, but the link has {link.code or 'no block with a code'}"
        )
    return link.code


def length_unit(link: Link) -> int:
    """The number of bits that each transmission's length is a multiple of."""
    return math.lcm(sizable_code(link).length_unit, link.conditions.bits_per_symbol)


def sized_request(link: Link, part: Part = _FIRST_PART, history: Sequence[Request] = ()) -> Request:
    """The request for `part` after `history`: by default the code's own first transmission.

    A code that depends on the sizes, as a polar code does, is resized, and the request then moves
    the frames to a link with the new code.
    """
    if part.n is None and (history or not is_sizable(link)):
        return Request([part])
    parts = (*(request.parts[0] for request in history), part)
    return _request(link, part, tuple(each.n or sizable_code(link).n for each in parts))


def requests_for(
    messages: Sequence[Part | None], link: Link, history: Sequence[Request]
) -> list[Request | None]:
    """The `sized_request` for each message, made once for each distinct one. None stays None."""
    made = {part: part and sized_request(link, part, history) for part in set(messages)}
    return [made[message] for message in messages]


def first_uses(link: Link, n: int) -> int:
    """The channel uses of a first transmission of `n` bits."""
    return (sized_request(link, Part(0, n)).link or link).sizes(0, n).symbols


def _retransmission_uses(link: Link, n: int) -> int:
    code = sizable_code(link)
    resized = code.resized([code.n, n])
    return link.with_code(resized).sizes(resized.rv_order[:2][-1], n).symbols


retransmission_uses = cache_by_identity(_retransmission_uses, maxsize=8192)
"""The channel uses of a link's retransmission of `n` bits."""


def filled_lengths(link: Link, lengths: Sequence[int], uses: Callable[[int], int]) -> list[int]:
    """The ascending `lengths`, each raised to the most bits that take the same channel `uses`.

    In a slot those are whole PRBs, and elsewhere the lengths stay. None is raised beyond the last
    of `lengths`: it is dropped instead, unless that would leave nothing.
    """
    unit, uses = length_unit(link), functools.cache(uses)
    most = sizable_code(link).longest_transmission or 0
    filled = functools.partial(_filled, unit=unit, most=most, uses=uses)
    try:  # of two successive lengths, at most one ends a PRB
        has_room = any(filled(n) > n for n in (lengths[0], lengths[0] + unit) if n <= most)
    except ValueError:  # a block of the link takes only some lengths, so none can be raised
        has_room = False
    if not has_room:
        return list(lengths)
    found = [filled(lengths[0])]
    for n in lengths:
        if n > found[-1]:
            found.append(filled(n))
    return [n for n in found if n <= lengths[-1]] or [lengths[-1]]


def length_for_share(link: Link, share: float) -> int:
    """`share` of the first transmission's bits, rounded up to whole symbols or, in a slot, PRBs."""
    code, unit = sizable_code(link), length_unit(link)
    n = unit * max(math.ceil(share * code.n / unit - 1e-9), 1)
    if link.slot_ms is None:
        return n
    uses, first = functools.partial(retransmission_uses, link), _first_sizes(link)
    in_proportion = first.coded_bits * uses(n) // first.symbols // unit * unit  # mostly the answer
    n = in_proportion if in_proportion > n and uses(in_proportion) == uses(n) else n
    return _filled(n, unit, max(code.longest_transmission or 0, n), uses)


_first_sizes = cache_by_identity(Link.sizes, maxsize=256)


def _filled(n: int, unit: int, most: int, uses: Callable[[int], int]) -> int:
    """The longest length from `n` to `most`, in steps of `unit`, that has the `uses` of `n`."""
    stride = unit
    while n + stride <= most and uses(n + stride) == uses(n):
        stride *= 2
    longer = range(n, min(n + stride, most + 1), unit)
    return longer[bisect.bisect_right(longer, uses(n), key=uses) - 1]


def _new_request(link: Link, part: Part, lengths: tuple[int, ...]) -> Request:
    resized = link.with_code(sizable_code(link).resized(lengths))
    return Request([part], None if resized is link else resized)


# Policies ask in every chunk, and a new link would be built and checked each time.
_request = cache_by_identity(_new_request, maxsize=1024)
