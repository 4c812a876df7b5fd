"""Builds the two-shot table: for each SNR, the shortest second transmission that meets a goal.

A frame whose first decode passes the CRC with wrong bits is never sent again. The rate of those
undetected errors is therefore a *floor* under the final BLER. Each row takes three steps:

1. Run the first round until the floor is known, and note the frames that failed their CRC.
2. Bisect on the second length, sending only those frames again, with common random numbers.
3. Confirm that length on fresh frames, since the search favours one that was lucky on its own.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from ....blocks import Block, Code
from ....blocks.core.parameters import number, whole
from ....chains import Link, Request
from ....chains.harq.policies.policy import check_combines
from ....chains.harq.resizing import (
    filled_lengths,
    retransmission_uses,
    sizable_code,
    sized_request,
)
from ....chains.link.checks import conditions_to_store
from ....chains.link.request import Part
from ....predictors import TwoShotTable
from ....predictors.lookup.two_shot import TwoShotRow
from ...engine.campaign.stopping import count, error_rate
from ...engine.campaign.sweep import snr_list
from ...engine.chunks import chunk_frames
from ...engine.workers.pool import Workers
from ...results.counts import Counts
from ...results.statistics import binomial_interval
from . import search
from .common_noise import ChunkRows, SearchCounts, SearchParts
from .search import RowRunner

_OWNER = "two_shot_table"
_MAX_LENGTH_IN_FIRSTS = 8
_MAX_CODED_BITS = 2**31


class IncompleteTableError(ValueError):
    """Some SNRs got no length. `table` has the rows of the others, or is None without any."""

    table: TwoShotTable | None = None


class _NoRowError(Exception):
    """Why one SNR got no length."""


def two_shot_table(
    code: Code | Link,
    esn0_db: Any,
    beta: float = 1.2,
    seed: int = 0,
    *,
    target_bler: float | None = None,
    decoder: Block | None = None,
    rv: int | None = None,
    precision: float = 0.1,
    step: int | None = None,
    max_length: int | None = None,
    max_frames: float | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> TwoShotTable:
    """For each SNR, the smallest second transmission with a BLER within `beta` times the floor.

    The floor is the first round's undetected error rate. Each row's figures come from fresh frames,
    on which its length met the goal. If an SNR gets no length, IncompleteTableError says why.

    Parameters
    ----------
    code, decoder
        Any code that can be resized, with `decoder` or the default one, or a whole Link over AWGN.
        Only a polar code's first increment counts: a length `n` means `code.extended(n)` of that.
        A second increment that it already has is just what the saving is measured against.
    esn0_db
        The SNR of each row, in dB. A row does not depend on the other SNRs.
    beta, target_bler
        The goal: a BLER of at most `beta` times the floor or, if given, `target_bler`.
    rv
        The redundancy version of an LDPC code's second transmission, by default 2.
    precision, max_frames
        The floor is simulated until its 95 % interval is within this share of it, in at most
        `max_frames` frames (by default 2^31 coded bits).
    step, max_length
        Lengths are `step` bits apart (by default a symbol, or 0.5 % of the first transmission if
        that is more, and in a slot whole PRBs), up to `max_length` (8 first transmissions).
    seed, workers, client, progress
        As for `simulate`. The rows depend on `seed`, and on none of the others.

    >>> from harqflow.blocks import PolarCode
    >>> table = two_shot_table(PolarCode(k=20, lengths=(64,), crc="6"), [-4, 0], precision=0.3)
    >>> table.lookup(-4) > table.lookup(0), all(r.bler <= 1.2 * r.floor for r in table.rows)
    (True, True)
    """
    link = search.measured_link(code, decoder, _OWNER)
    code, snrs = sizable_code(link), sorted(set(snr_list(f"{_OWNER}: esn0_db", esn0_db)))
    check_combines(link, _OWNER)
    seed = whole(0)(f"{_OWNER}: seed", seed)
    precision = search.precision_check(f"{_OWNER}: precision", precision)
    goal = _goal(beta, target_bler, precision, max_frames, code.n)
    longest = _MAX_LENGTH_IN_FIRSTS * code.n if max_length is None else max_length
    grid: Sequence[int] = search.length_grid(link, step, longest, _OWNER)
    if grid and step is None:
        grid = filled_lengths(link, grid, functools.partial(retransmission_uses, link))
    rv = _second_rv(code, rv)
    fixed_length = code.transmission_length(rv) if rv in code.rv_order else code.n
    row_search = _RowSearch(goal, [0, *grid], rv, fixed_length)
    link = sized_request(link).link or link
    rows: list[TwoShotRow] = []
    problems: dict[str, list[float]] = {}
    with Workers(workers, client, progress) as pool:
        for done, snr in enumerate(snrs):
            runner = RowRunner(link, snr, seed, pool, done, len(snrs), f"Es/N0 {snr:g} dB")
            try:
                rows.append(row_search.row(runner))
            except _NoRowError as problem:
                problems.setdefault(str(problem), []).append(snr)
    table = None
    if rows:
        head = conditions_to_store(link), row_search.rv, fixed_length, precision, seed
        table = TwoShotTable(*head, goal.beta, goal.bler, tuple(rows))
    if table is None or problems:
        raise _incomplete_error(table, problems, goal)
    return table


@attrs.frozen
class _Goal:
    """The errors that a row may have, and how long a run must be to judge that.

    With `beta`, it may have that many times the undetected errors, and a run ends at `events` of
    those, or fails at `frames`. With `bler` it may have that rate, over exactly `frames` frames.
    """

    beta: float | None
    bler: float | None
    events: int
    frames: int
    max_frames: int | None

    def share_done(self, frames: int, undetected: int) -> float:
        """How much of a run is done; 1 or more ends it."""
        return frames / self.frames if self.beta is None else undetected / self.events

    def allowed_errors(self, frames: int, undetected: int) -> float:
        return frames * (self.bler or 0) + undetected * (self.beta or 0)


def _goal(beta: Any, target_bler: Any, precision: float, max_frames: Any, n: int) -> _Goal:
    beta = number(-math.inf, math.inf)(f"{_OWNER}: beta", beta)
    if not 1 <= beta < math.inf:
        raise ValueError(
            f"{_OWNER}: beta must be finite and at least 1, got {beta:g}: no retransmission brings "
            "the BLER below the first round's undetected error rate"
        )
    events = search.events_for(precision)
    limit = None if max_frames is None else count(f"{_OWNER}: max_frames", max_frames)
    if target_bler is None:
        limit = limit or _MAX_CODED_BITS // n
        return _Goal(beta, None, events, limit, limit)
    target = error_rate(f"{_OWNER}: target_bler", target_bler)
    frames = math.ceil(events / target)
    if limit is not None and frames > limit:
        raise ValueError(
            f"{_OWNER}: a target_bler of {target:g} at a precision of {precision:g} takes "
            f"{frames:,} frames, but max_frames is {limit:,}"
        )
    return _Goal(None, target, events, frames, limit)


def _second_rv(code: Code, rv: int | None) -> int:
    """`rv` if it can have a length of its own, and by default the second of the code's order."""
    second = code.n + code.length_unit
    resized = code.resized([code.n, second])
    rv = resized.rv_order[:2][-1] if rv is None else whole(0)(f"{_OWNER}: rv", rv)
    try:
        resized.transmission_length(rv, second)
    except ValueError as error:
        raise ValueError(
            f"{_OWNER}: rv = {rv} cannot be the second transmission of a code with the RVs "
            f"{resized.rv_order}"
        ) from error
    return rv


def _incomplete_error(
    table: TwoShotTable | None, problems: dict[str, list[float]], goal: _Goal
) -> IncompleteTableError:
    reasons = "; ".join(
        f"at {', '.join(f'{snr:.4g}' for snr in snrs)} dB {problem}"
        for problem, snrs in problems.items()
    )
    advice = "Give a target_bler instead" if goal.bler is None else "Give a higher target_bler"
    error = IncompleteTableError(f"{_OWNER}: {reasons}. {advice}")
    error.table = table
    return error


@attrs.frozen
class _RowSearch:
    """Finds a row: the least of `lengths` that meets `goal`, sent as redundancy version `rv`."""

    goal: _Goal
    lengths: Sequence[int]
    rv: int
    fixed_length: int

    def row(self, runner: RowRunner) -> TwoShotRow:
        """Search, then confirm on fresh frames, with a longer length for as long as that fails."""
        index = self._search(runner, self._first_round(runner))
        for attempt, length in enumerate(search.ever_longer(self.lengths, index)):
            requests = [sized_request(runner.link)]
            requests += [self._second(runner.link, length)] if length else []
            counts = runner.confirm(requests, attempt, self._share_done, self.goal.max_frames)
            if counts.block_errors <= self.goal.allowed_errors(*_frames_and_undetected(counts)):
                return self._measured_row(runner, length, counts)
        raise _NoRowError(f"no length up to max_length = {self.lengths[-1]:,} bits meets the goal")

    def _second(self, link: Link, length: int) -> Request:
        return sized_request(link, Part(self.rv, length), [sized_request(link)])

    def _share_done(self, counts: Counts) -> float:
        return self.goal.share_done(*_frames_and_undetected(counts))

    def _first_round(self, runner: RowRunner) -> SearchCounts:
        goal = self.goal

        def share_done(total: SearchCounts) -> float:
            return goal.share_done(total.frames, total.undetected)

        def rule(total: SearchCounts) -> float:
            most = search.projected(total.undetected, total.frames, goal.frames)[1]
            is_out_of_reach = goal.beta and total.frames and most < goal.events
            return 1 if is_out_of_reach else share_done(total)

        def report(total: SearchCounts) -> None:
            text = f"first round, {total.undetected:,} undetected in {total.frames:,}"
            runner.report(min(share_done(total), 1) / 3, text)

        batches = runner.batches(goal.frames)
        total = runner.send(SearchParts(runner.link, Part(0), None), batches, rule, report)
        if share_done(total) >= 1:
            return total
        frames, undetected = total.frames, total.undetected
        raise _NoRowError(
            f"the floor is too low to measure ({undetected:,} undetected errors in {frames:,} "
            f"frames; the precision needs {goal.events:,} within max_frames = {goal.frames:,})"
        )

    def _search(self, runner: RowRunner, first: SearchCounts) -> int:
        """The index of the smallest length that saves enough of the first round's failures."""
        spare = self.goal.allowed_errors(first.frames, first.undetected) - first.undetected
        if spare < 0:
            raise _NoRowError(
                f"the floor, {first.undetected / first.frames:.2e}, is above the target, so no "
                "length can reach it"
            )
        allowed, failures = search.with_margin(spare), first.errors - first.undetected
        batches = list(_full_batches(first.rejected, chunk_frames(runner.link)))

        def passes(length: int) -> bool:
            if length == 0:
                return failures <= allowed
            runner.report(1 / 2, f"trying {length} bits")
            request = self._second(runner.link, length)
            parts = SearchParts(request.link or runner.link, Part(0), request.parts[0])
            return runner.passes(parts, batches, failures, allowed)

        if passes(0):
            return 0
        return search.smallest_passing(self.lengths, sizable_code(runner.link).n, passes)

    def _measured_row(self, runner: RowRunner, length: int, counts: Counts) -> TwoShotRow:
        point, (frames, undetected) = runner.point(counts), _frames_and_undetected(counts)
        return TwoShotRow(
            esn0_db=runner.esn0_db,
            length=length,
            floor=undetected / frames,
            floor_interval=binomial_interval(undetected, frames),
            bler=point.bler,
            bler_interval=point.bler_interval,
            mean_transmissions=point.mean_transmissions,
            throughput=point.throughput,
            saving=1 - length / self.fixed_length,
            frames=frames,
        )


def _frames_and_undetected(counts: Counts) -> tuple[int, int]:
    """The undetected errors are those of the first round alone."""
    return counts.frames, counts.rounds[0].undetected if counts.rounds else 0


def _full_batches(rejected: Sequence[ChunkRows], size: int) -> Iterator[list[ChunkRows]]:
    """Join the few failures of many chunks, so that each job has enough to do."""
    batch: list[ChunkRows] = []
    frames = 0
    for entry in rejected:
        if batch and frames + len(entry.rows) > size:
            yield batch
            batch, frames = [], 0
        batch.append(entry)
        frames += len(entry.rows)
    if batch:
        yield batch
