"""Requests for transmissions of a chosen size, as tables measure and send them."""

import math
from collections.abc import Sequence

from ...blocks import Code
from ...blocks.core.introspection import cache_by_identity
from ..link.link import Link
from .policies.policy import Request


def sizable_code(link: Link) -> Code:
    """The link's code, if its transmissions can have any size."""
    if link.code is None or link.code.longest_transmission is None:
        raise TypeError(
            "Sizing needs a PolarCode or an LDPCCode, or another code whose transmissions can have "
            f"any length, but the link has {link.code or 'no block with a code'}"
        )
    return link.code


def length_unit(link: Link) -> int:
    """The number of bits that each transmission's length is a multiple of."""
    return math.lcm(sizable_code(link).length_unit, link.conditions.bits_per_symbol)


def first_request(link: Link, n: int | None = None) -> Request:
    """A first transmission of `n` bits, by default the code's own."""
    return _request(link, 0, n, (n or sizable_code(link).n,))


def second_request(link: Link, rv: int, n: int) -> Request:
    """A second transmission of `n` bits, to follow `first_request(link)`."""
    return _request(link, rv, n, (sizable_code(link).n, n))


def next_request(link: Link, history: Sequence[Request], rv: int, n: int) -> Request:
    """A transmission of `n` bits to follow `history`, which began with `first_request`."""
    code = sizable_code(link)
    return _request(link, rv, n, (*(request.parts[0].n or code.n for request in history), n))


def _new_request(link: Link, rv: int, n: int | None, lengths: tuple[int, ...]) -> Request:
    resized = link.with_code(sizable_code(link).resized(lengths))
    return Request([(rv, n)], None if resized is link else resized)


# Policies ask in every chunk, and a new link would be built and checked each time.
_request = cache_by_identity(_new_request, maxsize=1024)
