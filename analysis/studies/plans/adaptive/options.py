"""What a message can ask for on each link, and which bits of the codeword that repeats."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .....blocks.core.ports import Array
from .....chains import Link
from .....chains.harq.resizing import is_sizable, length_for_share, retransmission_uses
from .....chains.link.request import Part
from ..stage_model import usable_rvs

_SHARES = (np.arange(2, 37) / 36) ** 1.25  # of the first transmission: every width up to 28 PRBs
_PIECES = 128


class Options(NamedTuple):
    """The retransmissions after one round. Arrays are (links, options), padded with repeats.

    Each of `parts` has so many `bits` and `symbols`, and its RV is number `rv_index` of its link's.
    The codeword is cut into equal pieces. An option sends `piece_bits` of each, and so has
    `coverage`, from 0 to 1. Those two have a third axis for the pieces.
    """

    parts: list[list[Part]]
    bits: Array
    symbols: Array
    rv_index: Array
    piece_bits: Array
    coverage: Array

    @classmethod
    def first(cls, links: Sequence[Link]) -> Self:
        """The first transmission, as the only option."""
        return cls._of(links, [[Part(0)] for _ in links])

    def next_round(self, links: Sequence[Link], sent: int, max_length: int | None) -> Self:
        """Each RV at each size up to the first transmission's, after `sent` transmissions."""
        parts = [
            [Part(rv, n) for rv in usable_rvs(link, sent) for n in _sizes(link, max_length)]
            for link in links
        ]
        most = max(map(len, parts))
        padded = [(own * most)[:most] for own in parts]
        return self if padded == self.parts else self._of(links, padded)

    @classmethod
    def _of(cls, links: Sequence[Link], parts: list[list[Part]]) -> Self:
        columns = [_columns(link, own) for link, own in zip(links, parts, strict=True)]
        return cls(parts, *map(np.array, zip(*columns, strict=True)))


def _sizes(link: Link, max_length: int | None) -> list[int | None]:
    if not is_sizable(link):
        return [None]
    first = link.sizes().coded_bits
    sizes = sorted({min(length_for_share(link, share), first) for share in _SHARES})
    if not (allowed := [n for n in sizes if n <= (max_length or n)]):
        raise ValueError(f"design_feedback: max_length must be at least {sizes[0]} on these links")
    return list(allowed)


def _columns(link: Link, parts: list[Part]) -> tuple[Array, ...]:
    rvs, code = list(dict.fromkeys(part.rv for part in parts)), link.code
    by_length = {n: retransmission_uses(link, n) for n in {part.n for part in parts} if n}
    bits = [part.n or link.sizes(part.rv).coded_bits for part in parts]
    symbols = [by_length[part.n] if part.n else link.sizes(part.rv).symbols for part in parts]
    piece_bits, coverage = np.zeros((2, len(parts), _PIECES), np.float32)
    if code is not None and not code.grows_at_front:  # a code that grows sends only new bits
        for index, (rv, n) in enumerate(parts):
            positions = code.sent_positions(rv, code.transmission_length(rv, n))
            places = positions[positions >= 0] % code.codeword_length
            piece_bits[index] = np.bincount(places * _PIECES // code.codeword_length, None, _PIECES)
        coverage = np.minimum(piece_bits * _PIECES / (code.codeword_length * code.code_blocks), 1)
    rv_index = np.array([rvs.index(part.rv) for part in parts])
    return np.array(bits), np.array(symbols), rv_index, piece_bits, coverage
