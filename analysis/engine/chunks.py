"""Chunks: the unit of work, whose random stream depends only on seed, SNR and index."""

import itertools
from collections.abc import Iterator

import attrs

from ...blocks import Block
from ...blocks.core.walk import find
from ...chains import HarqController, Link
from ..results.counts import Counts
from ..results.user_metrics import UserMetrics
from .streams import chunk_rng, random_bits

# Changing any of these changes every seeded result.
_VALUES_PER_CHUNK = 2**20
_MAX_CHUNK_FRAMES = 2048
_MOST_GROWTH = 8
_MAX_CHUNK_BYTES = 2**28
_BYTES_PER_VALUE = 16  # as sent and as received, in complex64


def chunk_frames(link: Link) -> int:
    """Frames in a full chunk: enough to hide Python's overhead, in a few megabytes.

    A decoder may work on several frames at once, one in each lane of a vector. A chunk that would
    fill less than half of those lanes grows to fill them, by at most `_MOST_GROWTH` times. One
    whose waveforms and channel state would take over `_MAX_CHUNK_BYTES` shrinks to fit.
    """
    lengths = (block.output.length or 0 for block in link.chain)
    widest = max(link.k, *link.sizes(), *lengths)
    frames = max(1, min(_VALUES_PER_CHUNK // widest, _MAX_CHUNK_FRAMES))
    side_by_side = link.code.frames_side_by_side if link.code else 1
    if 2 * frames < side_by_side:
        frames = min(side_by_side, _MOST_GROWTH * frames)
    return max(1, min(frames, _MAX_CHUNK_BYTES // _frame_bytes(link)))


def _frame_bytes(link: Link) -> int:
    """The memory of a frame that its bits and symbols do not show, as with oversampling."""
    blocks: list[Block] = find(link.chain, Block)
    working = sum(block.working_bytes for block in blocks)
    return working + _BYTES_PER_VALUE * max(link.frame_length(), 1)


def cut_into_chunks(size: int, frames: int | None, done: int = 0) -> Iterator[tuple[int, int]]:
    """The index and the frames of each chunk after the first `done` frames, up to any `frames`.

    >>> list(cut_into_chunks(100, 250, done=100))
    [(1, 100), (2, 50)]
    """
    for start in itertools.count(done, size) if frames is None else range(done, frames, size):
        yield start // size, size if frames is None else min(size, frames - start)


@attrs.frozen
class Chunk:
    """The job that sends `frames` random payloads through `controller`, and gives their Counts."""

    controller: HarqController
    seed: int
    esn0_db: float
    index: int
    frames: int
    metrics: UserMetrics | None = attrs.field(default=None, kw_only=True)

    def __call__(self) -> Counts:
        rng = chunk_rng(self.seed, self.esn0_db, self.index)
        bits = random_bits(rng, self.frames, self.controller.link.k)
        keep_rounds = bool(self.metrics)
        record = self.controller.run(bits, esn0_db=self.esn0_db, rng=rng, keep_rounds=keep_rounds)
        return Counts.of(record, metrics=self.metrics)
