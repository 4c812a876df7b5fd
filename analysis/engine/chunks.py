"""Chunks: the unit of work, whose random stream depends only on seed, SNR and index."""

import itertools
from collections.abc import Iterator

import attrs

from ...chains import SlotController
from ..results.counts import Counts
from ..results.user_metrics import UserMetrics
from .chunk_size import Controller, chunk_frames
from .slot_chunks import count_runs
from .streams import chunk_rng, random_bits

__all__ = ["Chunk", "chunk_frames", "cut_into_chunks"]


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

    controller: Controller
    seed: int
    esn0_db: float
    index: int
    frames: int
    metrics: UserMetrics | None = attrs.field(default=None, kw_only=True)

    def __call__(self) -> Counts:
        rng = chunk_rng(self.seed, self.esn0_db, self.index)
        if isinstance(self.controller, SlotController):
            chunk = self.index, self.frames, self.metrics
            return count_runs(self.controller, self.esn0_db, rng, *chunk)
        bits = random_bits(rng, self.frames, self.controller.link.k)
        keep_rounds = bool(self.metrics)
        record = self.controller.run(bits, esn0_db=self.esn0_db, rng=rng, keep_rounds=keep_rounds)
        return Counts.of(record, metrics=self.metrics)
