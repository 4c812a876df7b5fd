"""Moves bits from a codeword's positions into a transmission, and their LLRs back.

An interleaver deals a few runs of the codeword out in turn, one bit of each to a symbol. So most
tiles of a transmission are small transposed matrices, which move as vectors. Any other tile moves
bit by bit.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import select
from ..simd.jit import inlined, kernel
from ..simd.memory import copy_transposed, load, pointer, stack_memory, store
from ..simd.shuffles import lane_count
from ..simd.vector import Lanes, Pointer, lanes

_RUN = 16
_RUN_LANES = lanes(_RUN)
_MAX_RUNS = 12
_MIN_BITS_PER_GAP = 256
_MAX_TILE = _RUN * _MAX_RUNS


class Selection(NamedTuple):
    """The `positions` that are sent, -1 for padding, and whether each tile is `runs` runs.

    `gaps` has the start and end of each stretch that is not sent. It is empty if positions repeat,
    or leave many gaps: then a whole row is cleared, and added to.
    """

    positions: Array
    runs: Lanes
    is_regular: Array
    gaps: Array

    @classmethod
    def of(cls, positions: Array, bits_per_symbol: int) -> Self:
        """Tiles with a run for each bit of a symbol, or with one run if that fits better."""
        gaps = _gaps(positions)
        counts = dict.fromkeys([1, min(bits_per_symbol, _MAX_RUNS)])
        options = [cls(positions, lanes(n), _regular_tiles(positions, n), gaps) for n in counts]
        return max(options, key=lambda option: option.is_regular.mean())

    def pick(self, codewords: Array) -> Array:
        """The bits to send, for each row of `codewords`."""
        sent = np.empty((len(codewords), len(self.positions)), np.uint8)
        _pick(codewords, self.positions, self.runs, self.is_regular, sent)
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


def _gaps(positions: Array) -> Array:
    sent = np.sort(positions[positions >= 0]).astype(np.int64)
    starts, ends = np.append(0, sent + 1), np.append(sent, np.iinfo(np.int64).max)
    gaps: Array = np.stack([starts, ends], axis=1)[starts < ends]
    return gaps[:0] if (starts > ends).any() or len(gaps) * _MIN_BITS_PER_GAP > len(sent) else gaps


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


@inlined
def _clear(row: Pointer, start: int, end: int) -> None:
    for at in range(start, end):
        row[at] = 0


@kernel
def _put_back(
    llrs: Array, positions: Array, runs: Lanes, is_regular: Array, gaps: Array, recovered: Array
) -> None:
    n, size, tile = len(positions), _RUN * lane_count(runs), stack_memory(llrs, _MAX_TILE)
    places, width, adds = pointer(positions, 0), recovered.shape[1], len(gaps) == 0
    for frame in range(len(llrs)):
        source, target = pointer(llrs, frame * n), pointer(recovered, frame * width)
        _clear(target, 0, width if adds else 0)
        for gap in range(len(gaps)):
            _clear(target, gaps[gap, 0], min(gaps[gap, 1], width))
        for start in range(0, n, size):
            if is_regular[start // size]:
                copy_transposed(tile, pointer(source, start), _RUN_LANES, runs)
                for run in range(lane_count(runs)):
                    place, total = places[start + run], load(tile, run * _RUN, _RUN_LANES) + 0
                    if adds:
                        total += load(target, place, _RUN_LANES)
                        total = select(total == total, total, 0)
                    store(target, place, total)
                continue
            for at in range(start, min(start + size, n)):
                if places[at] >= 0:
                    earlier: Any = target[places[at]] if adds else np.float32(0)
                    target[places[at]] = add_llrs(earlier, source[at])
