"""Times decoders side by side, on the same noisy frames."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from harqflow.blocks import AWGN, Block, Chain, RateRecover
from harqflow.blocks.coding.code import Code
from harqflow.blocks.core.ports import Array
from harqflow.chains import standard_link


class Frames(NamedTuple):
    """What the encoder took, and the LLRs as they were received."""

    messages: Array
    llrs: Array


class Contender(NamedTuple):
    """A decoder. `prepare` brings LLRs into its own form, outside the timing."""

    name: str
    prepare: Callable[[Array], object]
    decode: Callable[..., object]
    batch: int
    repeats: int = 1


class Score(NamedTuple):
    """The median time per frame, and the errors on the frames decoded."""

    name: str
    microseconds: float
    errors: int
    frames: int

    @property
    def bler(self) -> str:
        return f"{self.errors / self.frames:.3f} ({self.errors}/{self.frames})"


def noisy_frames(code: Code, esn0_db: float, count: int) -> Frames:
    """Random payloads through the code's standard link, up to the demapper."""
    rng, link = np.random.default_rng(0), standard_link(code)
    tx, bits = Chain(link.tx), rng.integers(0, 2, (count, code.k))
    to_llrs = tx >> AWGN() >> Chain(link.rx)[0]
    return Frames(tx[:-3](bits), to_llrs(bits, esn0_db=esn0_db, rng=rng))


def ours(decoder: Block, code: Code, batch: int) -> Contender:
    """A harqflow decoder, called as a user calls it."""
    return Contender(decoder.name, RateRecover(code), decoder, batch, repeats=5)


def race(contenders: Sequence[Contender], frames: Frames, turn: int) -> list[Score]:
    """Each decodes `turn` frames in its turn, so that a noisy machine slows all alike."""
    times: list[list[float]] = [[] for _ in contenders]
    errors = [0] * len(contenders)
    for contender in contenders:
        contender.decode(contender.prepare(frames.llrs[: contender.batch]))  # compile and warm up
    for start in range(0, len(frames.llrs), turn):
        for index, contender in enumerate(contenders):
            for first in range(start, start + turn, contender.batch):
                rows = slice(first, min(first + contender.batch, start + turn))
                expected, prepared = frames.messages[rows], contender.prepare(frames.llrs[rows])
                for _ in range(contender.repeats):
                    begin = time.perf_counter()
                    decoded = contender.decode(prepared)
                    times[index].append((time.perf_counter() - begin) / len(expected))
                wrong = np.asarray(decoded).reshape(expected.shape) != expected
                errors[index] += int(wrong.any(axis=1).sum())
    return [
        Score(contender.name, 1e6 * statistics.median(samples), count, len(frames.llrs))
        for contender, samples, count in zip(contenders, times, errors, strict=True)
    ]
