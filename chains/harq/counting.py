"""Adding a round's outcome to a Record. In NumPy, the calls would cost more than a short frame."""

from typing import Any

import numpy as np

from ...blocks.core.ports import Array
from ...blocks.core.tags import as_column
from ...blocks.simd.jit import kernel
from ...blocks.simd.memory import copy, load, pointer
from ...blocks.simd.shuffles import count_lanes
from ...blocks.simd.vector import lanes
from ..link.round import Outcome
from .record import Record

_WIDTH = 64
_LANES = lanes(_WIDTH)


def count_round(record: Record, frames: Array, outcome: Outcome) -> int:
    """Add the `outcome` of a round to the entries `frames` of `record`. Returns how many failed."""
    iterations = of_all_blocks = _for_each(frames, outcome.tags.get("iterations", 0))
    if "block_iterations" in outcome.tags:
        of_all_blocks = _for_each(frames, as_column(outcome.tags["block_iterations"]).sum(axis=1))
    bits = np.ascontiguousarray(outcome.bits, np.uint8)
    return _count_round(
        frames,
        (len(outcome.harq_state.history[-1].parts), *outcome.sizes),
        (bits, outcome.decoded, outcome.accepted, iterations, of_all_blocks),
        (record.transmissions, record.parts, record.coded_bits, record.symbols, record.needless),
        (record.bits, record.decoder_runs, record.accepted),
        (record.iterations, record.block_iterations),
    )


def _for_each(frames: Array, counts: Any) -> Array:
    """`counts` as the kernel takes them: one int64 for each of `frames`."""
    if isinstance(counts, np.ndarray) and counts.dtype.kind == "i" and counts.shape == frames.shape:
        return counts.astype(np.int64)
    found = np.empty(len(frames), np.int64)
    np.copyto(found, counts)
    return found


def count_bit_errors(record: Record, sent: Array) -> None:
    """Fill in the record's `bit_errors`, once all rounds are over."""
    _count_differences(sent, record.bits, record.bit_errors)


@kernel
def _count_round(
    frames: Array,
    cost: tuple[int, ...],
    found: tuple[Array, ...],
    sent_so_far: tuple[Array, ...],
    found_so_far: tuple[Array, ...],
    work_so_far: tuple[Any, ...],
) -> int:
    bits, decoded, accepted, iterations, of_all_blocks = found
    transmissions, parts, coded_bits, symbols, needless = sent_so_far
    last_bits, decoder_runs, was_accepted = found_so_far
    all_iterations, block_iterations = work_so_far
    k, failed = last_bits.shape[1], 0
    for row, frame in enumerate(frames):
        transmissions[frame] += 1
        parts[frame] += cost[0]
        coded_bits[frame] += cost[1]
        symbols[frame] += cost[2]
        if was_accepted[frame]:  # its ACK was misheard, and the receiver keeps what it had
            needless[frame] += 1
            continue
        was_accepted[frame] = accepted[row]
        failed += not accepted[row]
        all_iterations[frame] += iterations[row]
        block_iterations[frame] += of_all_blocks[row]
        if decoded[row]:
            decoder_runs[frame] += 1
            copy(last_bits, frame * k, bits, row * k, k)
    return failed


@kernel
def _count_differences(sent: Array, received: Array, counts: Array) -> None:
    k = sent.shape[1]
    for frame in range(len(sent)):
        first, second = pointer(sent, frame * k), pointer(received, frame * k)
        count = 0
        for at in range(0, k - k % _WIDTH, _WIDTH):
            count += count_lanes(load(first, at, _LANES) != load(second, at, _LANES))
        for at in range(k - k % _WIDTH, k):
            count += first[at] != second[at]
        counts[frame] = count
