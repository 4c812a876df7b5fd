"""Compiles a polar code to the flat list of steps that the list decoder runs.

The steps are successive cancellation's depth-first walk of the decoding tree, whose leaves are the
transform's inputs. A subtree of frozen inputs (a rate-0 node) is one step.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..coding.polynomial import CRC, syndrome_terms
from ..core.ports import Array
from .layout import FROZEN, Layout

# A step is (operation, level, position, argument). Its node, or each child, has 2^level inputs.
LEFT = 0  # LLRs of the left child (the f function)
RIGHT = 1  # LLRs of the right child, given the left child's code bits (the g function)
COMBINE = 2  # code bits of the node, from both children's
ALL_FROZEN = 3
DECIDE = 4  # a message bit; the argument is the bit's syndrome term
COPY = 5  # a repeat of one; the argument is the number of the earlier decision
PARITY = 6  # a parity-check bit; the argument is the bit of the syndrome that holds the value


class Schedule(NamedTuple):
    """A compiled code.

    Each path keeps a syndrome, the XOR of the terms of its bits that are set. The CRC holds if
    its bits in `crc_mask` equal `crc_constant`; the bits above accumulate the parity checks.
    """

    steps: Array
    message_bits: Array  # the message bit that each decision gives
    shortened: Array
    length: int
    leading_frozen: int
    crc_mask: int
    crc_constant: int


@functools.lru_cache(maxsize=1024)
def compile_schedule(layout: Layout, crc: CRC) -> Schedule:
    """The steps that decode `layout`, whose message ends in the parity bits of `crc`."""
    terms, constant = syndrome_terms(crc, int(layout.sources.max()) + 1)
    terms = terms.copy()
    leaves: dict[int, tuple[int, int]] = {}
    for bit, (position, summed) in enumerate(layout.parity_checks.items(), start=crc.length):
        terms[summed] |= np.uint32(1 << bit)
        leaves[position] = PARITY, bit
    decisions: dict[int, int] = {}
    for position in np.flatnonzero(layout.sources != FROZEN).tolist():
        source = int(layout.sources[position])
        if source in decisions:
            leaves[position] = COPY, decisions[source]
        else:
            leaves[position] = DECIDE, int(terms[source])
            decisions[source] = len(decisions)
    length = len(layout.sources)
    return Schedule(
        steps=np.array(_walk_tree(leaves, length), np.uint32).view(np.int32),
        message_bits=np.array(list(decisions)),
        shortened=np.array(layout.shortened, np.int64),
        length=length,
        leading_frozen=min(leaves),
        crc_mask=2**crc.length - 1,
        crc_constant=constant,
    )


def _walk_tree(leaves: dict[int, tuple[int, int]], length: int) -> list[tuple[int, int, int, int]]:
    leaves_before = np.searchsorted(sorted(leaves), np.arange(length + 1)).tolist()
    steps = []

    def visit(level: int, start: int) -> None:
        end = start + (1 << level)
        if leaves_before[start] == leaves_before[end]:
            steps.append((ALL_FROZEN, level, start, 0))
        elif level == 0:
            steps.append((leaves[start][0], 0, start, leaves[start][1]))
        else:
            middle = (start + end) // 2
            if leaves_before[middle]:  # before the first decision, there is nothing to compare
                steps.append((LEFT, level - 1, start, 0))
                visit(level - 1, start)
            steps.append((RIGHT, level - 1, start, 0))
            visit(level - 1, middle)
            if end < length:  # nothing reads the code bits of the last nodes
                steps.append((COMBINE, level - 1, start, 0))

    visit(length.bit_length() - 1, 0)
    return steps
