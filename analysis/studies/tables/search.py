"""The search for the smallest length, and its confirmation, which both kinds of table use."""

import bisect
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import attrs
import numpy as np

from ....blocks import AWGN, Block, Code
from ....blocks.core.parameters import instance, number, whole
from ....chains import HarqController, Link, Request, standard_link
from ....chains.harq.resizing import length_unit, sizable_code
from ....predictors.conditions import working_blocks
from ...engine.chunks import Chunk, chunk_frames, cut_into_chunks
from ...engine.measurement import Measurement
from ...engine.streams import confirmation_seed
from ...engine.workers.pool import Workers
from ...results.counts import Counts
from ...results.point import Point
from ...results.statistics import binomial_interval
from .common_noise import ChunkRows, FixedRequests, SearchCounts, SearchJob, SearchParts

EARLY_STOP_CONFIDENCE = 0.999
"""The confidence at which a run is ended early, because the rest would not change its result."""

precision_check = number(0.001, 1)
_STEPS_IN_FIRST_LENGTH = 200
_LOOK_BACK = 3


def measured_link(code: Code | Link, decoder: Block | None, owner: str) -> Link:
    """The link that a table is to be measured on."""
    instance(Code, Link)(f"{owner}: code", code)
    if isinstance(code, Link) and decoder is not None:
        raise ValueError(f"{owner}: a Link has its own decoder, so give a code or no decoder")
    link = code if isinstance(code, Link) else standard_link(code, decoder)
    sizable_code(link)
    if not is_over_awgn(link):
        raise ValueError(
            f"{owner}: a row holds for the SNR that a frame meets, so tables are measured on "
            f"AWGN(), not {link.channel!r}. The policy can then run on any channel"
        )
    return link


def is_over_awgn(link: Link) -> bool:
    """Whether the link's channel is just AWGN(), as a table's must be."""
    return working_blocks(link.channel) == [AWGN()]


def events_for(precision: float) -> int:
    """How many events put a rate's 95 % interval within `precision` of it, on both sides.

    It uses the upper end of the exact Poisson interval, which is the farther one.

    >>> events_for(0.1)
    423
    """
    from scipy.special import gammainc  # slow to import

    def is_enough(events: int) -> bool:
        return bool(gammainc(events + 1, (1 + precision) * events) >= 0.975)

    return bisect.bisect_left(range(10**8), True, lo=1, key=is_enough)


def with_margin(allowed_errors: float) -> float:
    """Less one Poisson standard deviation, so that a length mostly passes on fresh frames too."""
    return max(allowed_errors - math.sqrt(allowed_errors), 0)


def length_grid(link: Link, step: int | None, max_length: int, owner: str) -> range:
    """The lengths to choose from. The code's own `n` is among them, unless it is too long."""
    code, unit = sizable_code(link), length_unit(link)
    if step is None:
        step = unit * max(1, code.n // (unit * _STEPS_IN_FIRST_LENGTH))
    step = int(whole(1)(f"{owner}: step", step))
    if step % unit:
        raise ValueError(f"{owner}: step must be a multiple of {unit} bits, got {step}")
    shortest = code.n % step or step
    longest = min(
        whole(shortest)(f"{owner}: max_length", max_length), code.longest_transmission or 0
    )
    return range(shortest, longest + 1, step)


def smallest_passing(lengths: Sequence[int], start: int, passes: Callable[[int], bool]) -> int:
    """The index of the smallest of `lengths` that passes, or their number if none does.

    An exponential search: it doubles from `start`, then bisects. BLER is only roughly monotonic in
    the length, so it goes on downwards until a few in a row have failed.

    >>> smallest_passing(range(100), 10, lambda n: n == 41 or n > 42)
    41
    """
    passes = functools.cache(passes)
    failing, passing = -1, min(bisect.bisect_left(lengths, start), len(lengths) - 1)
    while not passes(lengths[passing]):
        if passing == len(lengths) - 1:
            return len(lengths)
        doubled = bisect.bisect_left(lengths, 2 * lengths[passing], lo=passing + 1)
        failing, passing = passing, min(doubled, len(lengths) - 1)
    best = index = bisect.bisect_left(lengths, True, failing + 1, passing, key=passes)
    while index > max(best - _LOOK_BACK, 0):
        index -= 1
        best = index if passes(lengths[index]) else best
    return best


def ever_longer(lengths: Sequence[int], index: int) -> Iterator[int]:
    """The length at `index`, then those to try, in doubling strides, if fresh frames refute it.

    >>> list(ever_longer(range(20), 3))
    [3, 5, 9, 17, 19]
    """
    stride = 2
    while index < len(lengths) - 1:
        yield lengths[index]
        index, stride = min(index + stride, len(lengths) - 1), 2 * stride
    yield from lengths[index:]


@attrs.frozen
class RowRunner:
    """Runs the frames for one row of a table: those of `link` at `esn0_db`.

    For the progress bar, it is number `row` of `rows`, and is called `label`.
    """

    link: Link
    esn0_db: float
    seed: int
    pool: Workers
    row: int
    rows: int
    label: str

    def report(self, share: float, text: str) -> None:
        """Show that `share` of this row is done."""
        self.pool.report((self.row + share) / self.rows, f"{self.label}: {text}")

    def point(self, counts: Counts) -> Point:
        """The metrics of the `counts` that `confirm` has given."""
        ebn0_db = self.esn0_db - self.link.esn0_db(0.0)
        return Point(self.esn0_db, ebn0_db, "precision", counts, self.link.k, rtt=1)

    def batches(self, frames: int) -> Iterator[list[ChunkRows]]:
        """The first `frames` frames of the search, with a chunk in each batch."""
        for index, size in cut_into_chunks(chunk_frames(self.link), frames):
            yield [ChunkRows(index, size, np.arange(size, dtype=np.uint16))]

    def send(
        self,
        parts: SearchParts,
        batches: Iterable[Sequence[ChunkRows]],
        rule: Callable[[SearchCounts], float],
        report: Callable[[SearchCounts], None] = lambda total: None,
    ) -> SearchCounts:
        """Send the frames of `batches` as `parts`. `rule` and `report` are a Measurement's."""
        jobs = (SearchJob(parts, self.seed, self.esn0_db, batch) for batch in batches)
        sending = Measurement(jobs, SearchCounts(), rule, add=SearchCounts.add, report=report)
        return sending.run(self.pool)

    def passes(
        self,
        parts: SearchParts,
        batches: Iterable[Sequence[ChunkRows]],
        frames: int,
        allowed: float,
    ) -> bool:
        """Whether the `frames` frames of `batches` have at most `allowed` errors.

        It stops as soon as the frames so far make the answer all but certain.
        """

        def is_decided(total: SearchCounts) -> bool:
            fewest, most = projected(total.errors, total.frames, frames)
            return fewest > allowed or most <= allowed

        total = self.send(parts, batches, is_decided)
        return projected(total.errors, total.frames, frames)[1] <= allowed

    def confirm(
        self,
        requests: Sequence[Request],
        attempt: int,
        share_done: Callable[[Counts], float],
        max_frames: int | None = None,
    ) -> Counts:
        """Run real HARQ exchanges on frames that nothing else uses, until `share_done` is 1.

        It ends sooner at any `max_frames`.
        """
        harq = HarqController(self.link, FixedRequests(tuple(requests)))
        size = chunk_frames(self.link)
        seed = confirmation_seed(self.seed, attempt)
        chunks = (
            Chunk(harq, seed, self.esn0_db, *chunk) for chunk in cut_into_chunks(size, max_frames)
        )
        text = f"confirming {requests[-1].parts[0].n or 0} bits"

        def report(counts: Counts) -> None:
            self.report((2 + min(share_done(counts), 1)) / 3, text)

        return Measurement(chunks, Counts(), share_done, report=report).run(self.pool)


def projected(events: int, sent: int, frames: int) -> tuple[float, float]:
    """The fewest and most events that `frames` frames will have, going by the first `sent`."""
    low, high = binomial_interval(events, sent, EARLY_STOP_CONFIDENCE)
    return events + low * (frames - sent), events + high * (frames - sent)
