"""Jobs that send the same frames through the same noise, whatever length is being tried.

A frame is known by its chunk and row. Its payload and noise are drawn again when needed, which
costs far less than decoding, and keeps memory and a cluster's traffic small.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ...blocks.channel.noise import add_noise
from ...blocks.coding.code import Code
from ...blocks.core.block import SameLengthBlock
from ...blocks.core.ports import Array, Port
from ...blocks.core.signal import Signal
from ...chains.controller import HarqController
from ...chains.link import Link
from ...chains.policies.policy import Answer, Feedback, Part, Policy, Request
from ...chains.recoding import sizable_code
from ..run.chunks import chunk_rng, random_bits

_PAYLOAD, _SIZED_NOISE, _BLOCKS = 1, 2, 3  # random streams


@attrs.frozen
class Script(Policy):
    """Makes the same `requests` for every frame, one in each round."""

    requests: tuple[Request, ...]

    def request(self, feedback: Feedback) -> Answer:
        return self.requests[feedback.round] if feedback.round < len(self.requests) else None


class Frames(NamedTuple):
    """The `rows` of chunk number `chunk`, which has `size` frames."""

    chunk: int
    size: int
    rows: Array


class Outcome(NamedTuple):
    """How many frames were sent and were accepted wrongly, and which were not accepted."""

    frames: int
    undetected: int
    rejected: Array

    @property
    def errors(self) -> int:
        """Frames that were not delivered."""
        return self.undetected + len(self.rejected)


class Plan(NamedTuple):
    """A `fixed` part, then a `sized` one, of which either may be None, and one decode."""

    link: Link
    fixed: Part | None
    sized: Part | None


@attrs.frozen(eq=False)
class Trial:
    """Calling it sends `frames` by `plan` over AWGN, on any thread or machine."""

    plan: Plan
    seed: int
    esn0_db: float
    frames: Sequence[Frames]

    def __call__(self) -> Outcome:
        link, fixed, sized = self.plan
        symbols = link.sizes(*fixed).symbols if fixed else 0
        drawn = [self._draw(frames, symbols) for frames in self.frames]
        bits, fixed_noise = (np.concatenate(arrays) for arrays in zip(*drawn, strict=True))
        noises = [fixed_noise] if fixed else []
        noises += [self._sized_noise(sized, len(bits))] if sized else []
        channel = _GivenNoise(tuple(noises), self._noise_var)
        harq = HarqController(
            attrs.evolve(link, channel=channel, sounding=None),
            Script((Request([part for part in (fixed, sized) if part]),)),
        )
        record = harq.run(bits, rng=self._rng(self.frames[0], _BLOCKS))
        rejected = np.flatnonzero(~record.accepted).astype(np.uint16)
        return Outcome(len(bits), int(record.undetected.sum()), rejected)

    @property
    def _noise_var(self) -> float:
        return float(10 ** (-self.esn0_db / 10))

    def _rng(self, frames: Frames, stream: int) -> np.random.Generator:
        return chunk_rng(self.seed, self.esn0_db, frames.chunk, stream)

    def _noise(self, rng: np.random.Generator, rows: int, symbols: int) -> Array:
        """Real samples of shape (rows, 2 * symbols). More rows leave the first ones as they are."""
        silence = np.zeros((rows, symbols), np.complex64)
        return add_noise(silence, np.array(self._noise_var), rng).view(np.float32)

    def _draw(self, frames: Frames, symbols: int) -> tuple[Array, Array]:
        """The payloads, and the noise on the fixed part."""
        rng = self._rng(frames, _PAYLOAD)
        bits = random_bits(rng, frames.size, self.plan.link.k)
        return bits[frames.rows], self._noise(rng, frames.size, symbols)[frames.rows]

    def _sized_noise(self, part: Part, frames: int) -> Array:
        link = self.plan.link
        keys = _noise_keys(sizable_code(link), part, link.sizes(*part).symbols)
        rng = self._rng(self.frames[0], _SIZED_NOISE)
        return self._noise(rng, keys.max() + 1, -(-frames // 2))[keys, :frames].T


def _noise_keys(code: Code, part: Part, symbols: int) -> Array:
    """A distinct number for each axis of each symbol, that goes with its code bit at any length.

    Interleaving moves bits to other symbols as the length changes, and polar codes grow at the
    front. So the number is the place, from the codeword's end, of the axis's first bit.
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


@attrs.frozen(eq=False)
class _GivenNoise(SameLengthBlock):
    """AWGN whose samples for each part are given, and point away from zero where positive.

    Gaussian noise is symmetric, so that changes no statistics. But a code bit then meets the same
    harm when another polar length gives it the other value.
    """

    noises: tuple[Array, ...]
    noise_var: float
    input = output = Port("symbols")
    writes = ("noise_var",)

    def work(self, symbols: Array, part: int = 0) -> Signal:
        axes = symbols.view(np.float32)
        noisy = np.copysign(np.float32(1), axes)
        noisy *= self.noises[part]
        noisy += axes
        return Signal(noisy.view(np.complex64), {"noise_var": self.noise_var})
