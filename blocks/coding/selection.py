"""Moves bits from a codeword's positions into a transmission, and their LLRs back.

An interleaver deals a few runs of the codeword out in turn, one bit of each to a symbol. So most
tiles of a transmission are small transposed matrices, which move as vectors. Any other tile moves
bit by bit.
"""

from typing import NamedTuple, Self

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import select
from ..simd.jit import inlined, kernel
from ..simd.memory import copy_transposed, load, pointer, stack_memory, store
from ..simd.shuffles import lane_count
from ..simd.vector import Lanes, lanes

_RUN = 16
_RUN_LANES = lanes(_RUN)
_MAX_RUNS = 12
_MAX_TILE = _RUN * _MAX_RUNS


class Selection(NamedTuple):
    """The `positions` that are sent, -1 for padding, and whether each tile is `runs` runs."""

    positions: Array
    runs: Lanes
    is_regular: Array

    @classmethod
    def of(cls, positions: Array, bits_per_symbol: int) -> Self:
        """Tiles with a run for each bit of a symbol, or with one run if that fits better."""
        counts = dict.fromkeys([1, min(bits_per_symbol, _MAX_RUNS)])
        options = [cls(positions, lanes(runs), _regular_tiles(positions, runs)) for runs in counts]
        return max(options, key=lambda option: option.is_regular.mean())

    def pick(self, codewords: Array) -> Array:
        """The bits to send, for each row of `codewords`."""
        sent = np.empty((len(codewords), len(self.positions)), np.uint8)
        _pick(codewords, *self, sent)
        return sent

    def put_back(self, llrs: Array, width: int) -> Array:
        """Rows of `width`, with the sum of the `llrs` for each position."""
        recovered = np.empty((len(llrs), width), np.float32)
        _put_back(llrs, *self, recovered)
        return recovered


def _regular_tiles(positions: Array, runs: int) -> Array:
    """It ends with a False, for the bits that do not fill a tile."""
    tiles = positions[: len(positions) - len(positions) % (_RUN * runs)].reshape(-1, _RUN * runs)
    is_regular = (tiles[:, runs:] - tiles[:, :-runs] == 1).all(axis=1)
    return np.append(is_regular & (tiles[:, :runs] >= 0).all(axis=1), False)


@inlined
def add_llrs(first: float, second: float) -> float:
    """The sum of two LLRs, in which opposite infinities give 0 and not NaN."""
    total = first + second
    return total if total == total else np.float32(0)  # type: ignore[return-value]


@kernel
def _pick(codewords: Array, positions: Array, runs: Lanes, is_regular: Array, sent: Array) -> None:
    n, size, tile = len(positions), _RUN * lane_count(runs), stack_memory(sent, _MAX_TILE)
    places = pointer(positions, 0)
    for frame in range(len(sent)):
        source, target = pointer(codewords, frame * codewords.shape[1]), pointer(sent, frame * n)
        for start in range(0, n, size):
            if is_regular[start // size]:
                for run in range(lane_count(runs)):
                    store(tile, run * _RUN, load(source, places[start + run], _RUN_LANES))
                copy_transposed(pointer(target, start), tile, runs, _RUN_LANES)
                continue
            for at in range(start, min(start + size, n)):
                target[at] = source[places[at]] if places[at] >= 0 else 0


@kernel
def _put_back(
    llrs: Array, positions: Array, runs: Lanes, is_regular: Array, recovered: Array
) -> None:
    n, size, tile = len(positions), _RUN * lane_count(runs), stack_memory(llrs, _MAX_TILE)
    places, width = pointer(positions, 0), recovered.shape[1]
    for frame in range(len(llrs)):
        source, target = pointer(llrs, frame * n), pointer(recovered, frame * width)
        for at in range(width):
            target[at] = 0
        for start in range(0, n, size):
            if is_regular[start // size]:
                copy_transposed(tile, pointer(source, start), _RUN_LANES, runs)
                for run in range(lane_count(runs)):
                    place = places[start + run]
                    total = load(target, place, _RUN_LANES) + load(tile, run * _RUN, _RUN_LANES)
                    store(target, place, select(total == total, total, 0))
                continue
            for at in range(start, min(start + size, n)):
                if places[at] >= 0:
                    target[places[at]] = add_llrs(target[places[at]], source[at])
