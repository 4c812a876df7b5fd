"""Monte Carlo sweeps over the SNR."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import attrs
import numpy as np

from ..blocks.core.parameters import decibels, instance, parameter, sequence, whole
from ..chains.controller import HarqController
from .chunks import Chunk, chunk_frames
from .counts import Counts
from .progress import progress_bar
from .results import Point, Results
from .workers import Workers


def count(label: str, value: Any) -> int:
    """Check a positive count, which may be written as 1e6."""
    is_round = isinstance(value, float) and value.is_integer()
    checked: int = whole(1)(label, int(value) if is_round else value)
    return checked


def snr_list(label: str, value: Any) -> tuple[float, ...]:
    """Check one SNR or several, in dB."""
    checked: tuple[float, ...] = sequence(decibels)(label, [value] if np.isscalar(value) else value)
    return checked


@attrs.frozen
class Stopping:
    """When a point has enough frames. It is asked after each chunk, in chunk order."""

    max_frames: int = parameter(count)
    min_errors: int | None = parameter(count, default=None)

    def reason(self, counts: Counts) -> str | None:
        """Why to stop now, if at all."""
        if self.min_errors is not None and counts.block_errors >= self.min_errors:
            return "min_errors"
        return "max_frames" if counts.frames >= self.max_frames else None

    def share_done(self, counts: Counts) -> float:
        """How near the point is to its end, from 0 to 1."""
        by_errors = counts.block_errors / self.min_errors if self.min_errors else 0
        return min(max(counts.frames / self.max_frames, by_errors), 1)


def simulate(
    controller: HarqController,
    *,
    esn0_db: Any = None,
    ebn0_db: Any = None,
    max_frames: int,
    min_errors: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Run random payloads through `controller` at each of `esn0_db` or `ebn0_db`.

    A point ends at `max_frames`, or with the chunk that brings it to `min_errors` block errors.
    The counts depend on `seed`, but not on the other points or on `workers`, which defaults to
    all cores. `progress` defaults to whether standard error is a terminal.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import StopAndWait, standard_link
    >>> harq = HarqController(standard_link(LDPCCode(k=200, rate=1 / 2)), StopAndWait((0, 2)))
    >>> [point.bler for point in simulate(harq, ebn0_db=[-10, 10], max_frames=100).points]
    [1.0, 0.0]
    """
    link = instance(HarqController)("simulate: controller", controller).link
    if "esn0_db" not in link.chain.reads:
        raise ValueError(
            "simulate: nothing in the link reads 'esn0_db', so every point would be the same; "
            "put AWGN() in its channel, without a fixed SNR"
        )
    snrs = _snr_pairs(esn0_db, ebn0_db, link.esn0_db(0.0))
    stopping, seed = Stopping(max_frames, min_errors), whole(0)("simulate: seed", seed)
    points: list[Point] = []
    with Workers(workers) as pool, progress_bar(progress) as report:
        for esn0, ebn0 in snrs:
            counts, reason = Counts(), None
            with closing(
                pool.in_order(_chunks(controller, seed, esn0, stopping.max_frames))
            ) as done:
                while reason is None:
                    counts += next(done)
                    reason = stopping.reason(counts)
                    state = f"Es/N0 {esn0:.2f} dB: {counts.block_errors:,} / {counts.frames:,}"
                    report((len(points) + stopping.share_done(counts)) / len(snrs), state)
            points.append(Point(esn0, ebn0, reason, counts, link.k, controller.rtt))
    axis = "ebn0_db" if esn0_db is None else "esn0_db"
    return Results(tuple(points), axis, seed, chain=str(link), policy=repr(controller.policy))


def _snr_pairs(esn0_db: Any, ebn0_db: Any, offset_db: float) -> list[tuple[float, float]]:
    """Es/N0 and Eb/N0 of each point, from whichever was given."""
    if (esn0_db is None) == (ebn0_db is None):
        raise ValueError("simulate needs exactly one of esn0_db and ebn0_db")
    if esn0_db is None:
        return [(snr + offset_db, snr) for snr in snr_list("simulate: ebn0_db", ebn0_db)]
    return [(snr, snr - offset_db) for snr in snr_list("simulate: esn0_db", esn0_db)]


def _chunks(controller: HarqController, seed: int, esn0_db: float, frames: int) -> Iterator[Chunk]:
    size = chunk_frames(controller.link)
    for index, start in enumerate(range(0, frames, size)):
        yield Chunk(controller, seed, esn0_db, index, min(size, frames - start))
