"""CRC-aided successive-cancellation list (SCL) decoding, by Tal and Vardy (2015).

It is the LLR form of Balatsoukas-Stimming, Bastani Parizi and Burg (2015), with the min-sum rule
and the approximate path metric: a path's metric grows by |LLR| for each bit that goes against its
LLR, and the paths of least metric survive. It runs the steps that schedule.py lists.

A vector holds one value for each path of several code blocks: a group of adjacent lanes per
block. No path is ever copied. When paths replace others, each level of the decoding tree only notes
the permutation, and applies it when its values are next read. LLRs are stored as the bits of
float32, and code bits as float32 sign bits.
"""

from typing import NamedTuple

import numpy as np

from ..core.ports import Array
from ..simd.arithmetic import magnitude, maximum, minimum, reinterpret, select
from ..simd.jit import inlined, kernel, scratch
from ..simd.memory import load, pointer, store
from ..simd.shuffles import (
    any_lane,
    group_maximum,
    group_minimum,
    lane_count,
    lane_numbers,
    permute,
    splat,
)
from ..simd.vector import Lanes, Pointer, Vector
from .schedule import ALL_FROZEN, COMBINE, COPY, DECIDE, LEFT, RIGHT, Schedule

CERTAIN = 1e20
"""LLRs saturate here, so that no sum of them overflows."""

_SIGN = -(2**31)
_LARGEST = 2**31 - 1
_WORD = 32


class Workspace(NamedTuple):
    """The memory of one call. All but `received` have one vector to a row."""

    received: Array  # the blocks' LLRs, interleaved
    llrs: Array  # rows s to 2s belong to the node of size s at hand
    code_bits: Array  # a row per input
    permutations: Array  # per level, `origins`: the lane that holds each path's values there
    words: Array  # the decisions, 32 to a row
    links: Array  # per row of `words`: the lane that each path has in the row before
    winner: Array  # the chosen paths' words
    evidence: Array  # one row: 0 where the winner was picked among paths that all tie


class ListPaths(NamedTuple):
    """What each path keeps in registers, a vector of each."""

    metric: Vector
    syndrome: Vector  # see Schedule
    word: Vector  # the latest decisions
    link: Vector  # the path's lane in the last row of the words
    weakest: Vector  # the least |LLR| decided on in this lane, by any path


def make_workspace(schedule: Schedule, width: int) -> Workspace:
    """Allocate what `decode` needs."""
    length, words = schedule.length, len(schedule.message_bits) // _WORD + 1
    rows = (2 * length, length, length.bit_length() - 1, words, words, words, 1)
    received = np.zeros((length + 1) * width, np.float32)
    return Workspace(received, *(scratch(count * width, np.int32) for count in rows))


@inlined
def _row(memory: Pointer, row: int, width: Lanes) -> Vector:
    return load(memory, row * lane_count(width), width)


@inlined
def _set_row(memory: Pointer, row: int, values: Vector) -> None:
    store(memory, row * lane_count(values), values)


@inlined
def _read_blocks(
    llrs: Array, blocks: Array, schedule: Schedule, space: Workspace, width: Lanes, group: Lanes
) -> None:
    """Give every path of a group its block's LLRs. Spare groups repeat the last block."""
    length, block_count = schedule.length, len(width) // len(group)
    received, target = pointer(space.received, 0), pointer(space.llrs, 0)
    for member in range(block_count):
        source = pointer(llrs, (blocks[min(member, len(blocks) - 1)] + 1) * llrs.shape[1] - length)
        for at in range(length):
            received[at * block_count + member] = source[at]
        for at in schedule.shortened:
            received[at * block_count + member] = CERTAIN
    member_of_lane = lane_numbers(width) >> int(np.log2(len(group)))
    for at in range(length):
        values = minimum(maximum(load(received, at * block_count, width), -CERTAIN), CERTAIN)
        _set_row(target, length + at, permute(reinterpret(values, np.int32), member_of_lane))


@inlined
def _left(llrs: Pointer, size: int, width: Lanes) -> None:
    """The f function: sign(a) · sign(b) · min(|a|, |b|), for the halves a and b of the parent."""
    for at in range(size):
        a, b = _row(llrs, 2 * size + at, width), _row(llrs, 3 * size + at, width)
        _set_row(llrs, size + at, minimum(a & _LARGEST, b & _LARGEST) | ((a ^ b) & _SIGN))


@inlined
def _right(llrs: Pointer, size: int, left_bits: Pointer, origins: Vector) -> None:
    """The g function: b + a where the left child's code bit is 0, and b - a where it is 1."""
    for at in range(size):
        a = permute(_row(llrs, 2 * size + at, origins), origins) ^ _row(left_bits, at, origins)
        b = permute(_row(llrs, 3 * size + at, origins), origins)
        total = reinterpret(a, np.float32) + reinterpret(b, np.float32)
        _set_row(llrs, size + at, reinterpret(total, np.int32))


@inlined
def _combine(bits: Pointer, size: int, origins: Vector) -> None:
    """The partial sums: XOR the right child's code bits into the left child's."""
    for at in range(size):
        _set_row(
            bits,
            at,
            permute(_row(bits, at, origins), origins) ^ _row(bits, size + at, origins),
        )


@inlined
def _keys(metrics: Vector, group: Lanes) -> Vector:
    """Integers ordered as the metrics are, whose last bits say which lane of the group."""
    return (reinterpret(metrics, np.int32) & -len(group)) | (
        lane_numbers(metrics) & (len(group) - 1)
    )


@inlined
def _lane_of(keys: Vector, group: Lanes) -> Vector:
    return (lane_numbers(keys) & -len(group)) | (keys & (len(group) - 1))


@inlined
def _prune(metrics: Vector, flipped: Vector, in_list: Vector, group: Lanes) -> Vector:
    """Which path each lane continues: its own, or another one with the less likely bit.

    The best flipped path replaces the worst kept one for as long as it is better. That rarely
    takes more than two passes, so it beats a sort.
    """
    kept, challengers = select(in_list, _keys(metrics, group), -1), _keys(flipped, group)
    parents = lane_numbers(metrics)
    while True:
        best, worst = group_minimum(challengers, group), group_maximum(kept, group)
        better = (best | (len(group) - 1)) < worst
        if not any_lane(better):
            return parents
        replaced = better & (kept == worst)
        parents = select(replaced, _lane_of(best, group), parents)
        kept = select(replaced, -1, kept)
        challengers = select(challengers == best, _LARGEST, challengers)


@inlined
def _store_word(space: Workspace, row: int, paths: ListPaths) -> ListPaths:
    """Move the latest decisions to `row` of the words, and begin a new word."""
    _set_row(pointer(space.words, 0), row, paths.word)
    _set_row(pointer(space.links, 0), row, paths.link)
    own = lane_numbers(paths.word)
    return ListPaths(paths.metric, paths.syndrome, own & 0, own, paths.weakest)


@inlined
def _decide(
    space: Workspace, paths: ListPaths, term: int, decided: int, in_list: Vector, group: Lanes
) -> tuple[ListPaths, Vector]:
    """Extend every path by the next message bit and keep the best. Also returns their bits."""
    metric, syndrome, word, link, weakest = paths
    own, permutations = lane_numbers(metric), pointer(space.permutations, 0)
    llr = reinterpret(_row(pointer(space.llrs, 0), 1, own), np.float32)
    ones, flipped = select(llr < 0, -1, own & 0), metric + magnitude(llr)
    parents = _prune(metric, flipped, in_list, group)
    replaced = parents != own
    if any_lane(replaced):
        metric = select(replaced, permute(flipped, parents), metric)
        ones = select(replaced, permute(ones, parents) ^ -1, ones)
        syndrome, word = permute(syndrome, parents), permute(word, parents)
        link = permute(link, parents)
        for level in range(len(space.permutations) // lane_count(own)):
            _set_row(permutations, level, permute(_row(permutations, level, own), parents))
    word |= ones & (1 << decided % _WORD)
    paths = ListPaths(
        metric, syndrome ^ (ones & term), word, link, minimum(weakest, magnitude(llr))
    )
    if decided % _WORD == _WORD - 1:
        paths = _store_word(space, decided // _WORD, paths)
    return paths, ones & _SIGN


@inlined
def _earlier_decision(space: Workspace, paths: ListPaths, wanted: int, decided: int) -> Vector:
    """Each path's decision number `wanted`, as a sign bit."""
    word, link = paths.word, paths.link
    if wanted // _WORD < decided // _WORD:
        for row in range(decided // _WORD - 1, wanted // _WORD, -1):
            link = permute(_row(pointer(space.links, 0), row, link), link)
        word = permute(_row(pointer(space.words, 0), wanted // _WORD, link), link)
    return (word << (_WORD - 1 - wanted % _WORD)) & _SIGN


@inlined
def _freeze(paths: ListPaths, llrs: Pointer, bits: Pointer, size: int, values: Vector) -> ListPaths:
    """Give a node of `size` the code bits `values`, and charge each path where it disagrees."""
    metric = paths.metric
    for at in range(size):
        metric += maximum(0 - reinterpret(_row(llrs, size + at, values) ^ values, np.float32), 0)
        _set_row(bits, at, values)
    return ListPaths(metric, paths.syndrome, paths.word, paths.link, paths.weakest)


@inlined
def _start(schedule: Schedule, space: Workspace, own: Vector, group: Lanes) -> ListPaths:
    """One live path in each group."""
    for level in range(len(space.permutations) // lane_count(own)):
        _set_row(pointer(space.permutations, 0), level, own)
    for at in range(schedule.leading_frozen):  # the steps skip these inputs
        _set_row(pointer(space.code_bits, 0), at, own & 0)
    infinite = splat(np.float32(np.inf), own)
    return ListPaths(
        select((own & (len(group) - 1)) == 0, 0, infinite), own & 0, own & 0, own, infinite
    )


@inlined
def _run_steps(schedule: Schedule, space: Workspace, in_list: Vector, group: Lanes) -> ListPaths:
    llrs, permutations = pointer(space.llrs, 0), pointer(space.permutations, 0)
    own = lane_numbers(in_list)
    paths, decided = _start(schedule, space, own, group), 0
    for index in range(len(schedule.steps)):
        step = pointer(schedule.steps, 4 * index)
        operation, level, position, argument = step[0], step[1], step[2], step[3]
        size, bits = 1 << level, pointer(space.code_bits, position * lane_count(own))
        if operation == LEFT:
            _left(llrs, size, own)
            _set_row(permutations, level, own)
        elif operation == RIGHT:
            _right(llrs, size, bits, _row(permutations, level, own))
            _set_row(permutations, level, own)
        elif operation == COMBINE:
            _combine(bits, size, _row(permutations, level, own))
        elif operation == DECIDE:
            paths, values = _decide(space, paths, argument, decided, in_list, group)
            _set_row(bits, 0, values)
            decided += 1
        elif operation == ALL_FROZEN:
            paths = _freeze(paths, llrs, bits, size, own & 0)
        elif operation == COPY:  # frozen, for each path, to what it decided earlier
            paths = _freeze(
                paths, llrs, bits, 1, _earlier_decision(space, paths, argument, decided)
            )
        else:  # PARITY: frozen, for each path, to a sum that its syndrome has kept
            paths = _freeze(
                paths, llrs, bits, 1, (paths.syndrome << (_WORD - 1 - argument)) & _SIGN
            )
    return _store_word(space, decided // _WORD, paths)


@inlined
def _trace_winners(schedule: Schedule, space: Workspace, paths: ListPaths, group: Lanes) -> None:
    """Trace back the best path that passes the CRC, or else the best of all."""
    keys, alive = _keys(paths.metric, group), paths.metric < np.inf
    passes = alive & ((paths.syndrome & schedule.crc_mask) == schedule.crc_constant)
    best_passing = group_minimum(select(passes, keys, _LARGEST), group)
    best = select(best_passing < _LARGEST, best_passing, group_minimum(keys, group))
    winner, lanes = pointer(space.winner, 0), _lane_of(best, group)
    for row in range(len(schedule.message_bits) // _WORD, -1, -1):
        _set_row(winner, row, permute(_row(pointer(space.words, 0), row, lanes), lanes))
        lanes = permute(_row(pointer(space.links, 0), row, lanes), lanes)
    # If a bit had an LLR of 0 and the whole list ties, paths were dropped for no reason.
    worst_alive = group_maximum(select(alive, paths.metric, 0), group)
    all_tie = worst_alive == group_minimum(paths.metric, group)
    guessed = all_tie & (group_minimum(paths.weakest, group) == 0)
    store(space.evidence, 0, select(guessed, lanes & 0, 1))


@kernel
def decode(
    llrs: Array,
    chosen: Array,
    schedule: Schedule,
    space: Workspace,
    list_size: int,
    width: Lanes,
    group: Lanes,
    messages: Array,
    has_evidence: Array,
) -> None:
    """Decode the rows `chosen` of `llrs` into the same rows of `messages` and `has_evidence`.

    It reads the last `schedule.length` LLRs of a row, since an incremental code grows at the
    front. `group` has at least `list_size` lanes.
    """
    block_count, count = len(width) // len(group), len(schedule.message_bits)
    in_list = (lane_numbers(width) & (len(group) - 1)) < list_size
    message_bits = pointer(schedule.message_bits, 0)
    for first in range(0, len(chosen), block_count):
        blocks = chosen[first : first + block_count]
        _read_blocks(llrs, blocks, schedule, space, width, group)
        _trace_winners(schedule, space, _run_steps(schedule, space, in_list, group), group)
        for member in range(len(blocks)):
            winner = pointer(space.winner, member * len(group))
            message = pointer(messages, blocks[member] * count)
            for at in range(count):
                message[message_bits[at]] = (winner[at // _WORD * len(width)] >> at % _WORD) & 1
            has_evidence[blocks[member]] = space.evidence[member * len(group)]
