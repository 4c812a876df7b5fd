"""Jobs for a table's search, which compares lengths with common random numbers.

Every length is tried on the same payloads and the same noise, so that a difference in the errors
comes from the length and not from the draw. A frame is known by its chunk and row. Its payload and
noise are drawn again when needed, which costs far less than decoding, and keeps memory and a
cluster's traffic small.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from ....blocks import Code
from ....blocks.channel.noise import add_noise
from ....blocks.core.ports import Array
from ....chains import Feedback, Link, Policy, Request
from ....chains.harq.policies.policy import Answer
from ....chains.harq.resizing import sizable_code
from ....chains.link.request import Part
from ...engine.fixed_noise import FixedNoise
from ...engine.streams import Stream, chunk_rng, random_bits


@attrs.frozen
class FixedRequests(Policy):
    """Makes the same `requests` for every frame, one in each round."""

    requests: tuple[Request, ...]

    def request(self, feedback: Feedback) -> Answer:
        return self.requests[feedback.round] if feedback.round < len(self.requests) else None


class ChunkRows(NamedTuple):
    """The `rows` of chunk number `chunk`, which has `size` frames."""

    chunk: int
    size: int
    rows: Array


@attrs.define
class SearchCounts:
    """Of `frames` sent, the `errors` were not delivered.

    Of those, `undetected` passed their CRC with wrong bits, and the `rejected` ones failed it.
    """

    frames: int = 0
    errors: int = 0
    undetected: int = 0
    rejected: list[ChunkRows] = attrs.Factory(list)

    def add(self, other: Self) -> Self:
        """Add `other` in place, since `rejected` grows long."""
        self.frames += other.frames
        self.errors += other.errors
        self.undetected += other.undetected
        self.rejected += other.rejected
        return self


class SearchParts(NamedTuple):
    """What a frame is sent before its one decode. Either part may be None.

    `fixed` is the same throughout a search, as a two-shot table's first transmission is. `sized`
    has the length that is being tried.
    """

    link: Link
    fixed: Part | None
    sized: Part | None


@attrs.frozen(eq=False)
class SearchJob:
    """Calling it sends `parts` of each of `frames` over AWGN, on any thread or machine."""

    parts: SearchParts
    seed: int
    esn0_db: float
    frames: Sequence[ChunkRows]

    def __call__(self) -> SearchCounts:
        link, fixed, sized = self.parts
        symbols = link.frame_length(*fixed) if fixed else 0
        drawn = [self._draw(frames, symbols) for frames in self.frames]
        bits, fixed_noise = (np.concatenate(arrays) for arrays in zip(*drawn, strict=True))
        noises = [fixed_noise] if fixed else []
        noises += [self._sized_noise(sized, len(bits))] if sized else []
        policy = FixedRequests((Request([part for part in (fixed, sized) if part]),))
        channel = FixedNoise(noises, self.esn0_db, key="part", outward=True)
        record = channel.run(
            link, policy, bits, rng=self._rng(self.frames[0], Stream.SEARCH_BLOCKS)
        )
        errors, undetected = int((~record.delivered).sum()), int(record.undetected.sum())
        return SearchCounts(len(bits), errors, undetected, self._picked(~record.accepted))

    def _picked(self, is_picked: Array) -> list[ChunkRows]:
        """Those of `frames` that the mask marks, in the chunks that have any."""
        masks = np.split(is_picked, np.cumsum([len(each.rows) for each in self.frames])[:-1])
        by_chunk = zip(self.frames, masks, strict=True)
        return [each._replace(rows=each.rows[mask]) for each, mask in by_chunk if mask.any()]

    def _rng(self, frames: ChunkRows, stream: Stream) -> np.random.Generator:
        return chunk_rng(self.seed, self.esn0_db, frames.chunk, stream)

    def _noise(self, rng: np.random.Generator, rows: int, symbols: int) -> Array:
        """Real samples of shape (rows, 2 * symbols). More rows leave the first ones as they are."""
        silence = np.zeros((rows, symbols), np.complex64)
        return add_noise(silence, np.array(10 ** (-self.esn0_db / 10)), rng).view(np.float32)

    def _draw(self, frames: ChunkRows, symbols: int) -> tuple[Array, Array]:
        """The payloads, and the noise on the fixed part."""
        rng = self._rng(frames, Stream.SEARCH_PAYLOAD)
        bits = random_bits(rng, frames.size, self.parts.link.k)
        return bits[frames.rows], self._noise(rng, frames.size, symbols)[frames.rows]

    def _sized_noise(self, part: Part, frames: int) -> Array:
        """Real samples of shape (frames, 2 * symbols): each axis gets the row of its key."""
        link = self.parts.link
        keys = _noise_keys(sizable_code(link), part, link.frame_length(*part))
        rng = self._rng(self.frames[0], Stream.SEARCH_SIZED_NOISE)
        return self._noise(rng, keys.max() + 1, -(-frames // 2))[keys, :frames].T


def _noise_keys(code: Code, part: Part, symbols: int) -> Array:
    """A distinct number for each real axis of each symbol, by which it finds its noise.

    A code bit must meet the same noise at every length, though interleaving moves it to another
    symbol. So the key is the position in the codeword of the axis's first bit, counted from the
    end since polar codes grow at the front. Each repetition of a bit adds the codeword's length.
    """
    n = code.transmission_length(*part)
    if n != symbols * code.bits_per_symbol or code.bits_per_symbol < 2:  # as with pilots or BPSK
        return np.arange(2 * symbols)
    total = code.code_blocks * code.codeword_length
    places = total - 1 - code.sent_positions(part.rv, n).reshape(symbols, -1)[:, :2].T.ravel()
    order = np.argsort(places, kind="stable")
    repeats = np.empty_like(order)
    repeats[order] = np.arange(len(order)) - np.searchsorted(places[order], places[order])
    keys: Array = (places + repeats * total).reshape(2, symbols).T.ravel()
    return keys
