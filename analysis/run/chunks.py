"""Chunks: the unit of work, whose random stream depends only on seed, SNR and index."""

import math

import attrs
import numpy as np

from ...blocks.core.ports import Array
from ...chains.controller import HarqController
from ...chains.link import Link
from ..results.counts import Counts

# Changing either constant changes every seeded result.
_VALUES_PER_CHUNK = 2**20
_MAX_CHUNK_FRAMES = 2048


def chunk_frames(link: Link) -> int:
    """Frames in a full chunk: enough to hide Python's overhead, in a few megabytes."""
    lengths = (block.output.length or 0 for block in link.chain)
    widest = max(link.k, *link.sizes(), *lengths)
    return max(1, min(_VALUES_PER_CHUNK // widest, _MAX_CHUNK_FRAMES))


def chunk_rng(seed: int, esn0_db: float, index: int, *stream: int) -> np.random.Generator:
    """The generator of one chunk. Further numbers in `stream` give independent ones."""
    microdecibels = round(esn0_db * 1e6) % 2**32
    sequence = np.random.SeedSequence(seed, spawn_key=(microdecibels, index, *stream))
    return np.random.Generator(np.random.SFC64(sequence))


def random_bits(rng: np.random.Generator, frames: int, k: int) -> Array:
    """Uniform payloads of shape (frames, k)."""
    words = rng.integers(0, 2**64, math.ceil(frames * k / 64), np.uint64)
    return np.unpackbits(words.view(np.uint8), count=frames * k).reshape(frames, k)


@attrs.frozen
class Chunk:
    """Some frames at one SNR. Calling it simulates them, on any thread or machine."""

    controller: HarqController
    seed: int
    esn0_db: float
    index: int
    frames: int

    def __call__(self) -> Counts:
        rng = chunk_rng(self.seed, self.esn0_db, self.index)
        bits = random_bits(rng, self.frames, self.controller.link.k)
        return Counts.of(self.controller.run(bits, esn0_db=self.esn0_db, rng=rng))
