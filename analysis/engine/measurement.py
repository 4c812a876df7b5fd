"""The one loop over chunks: run jobs on the workers, and add up their counts until a rule is met.

Counts are added in the order of the chunks, and the rule is asked after each. So a total depends
neither on the workers nor on how many chunks they have run past its end.

Workers get the *likely* jobs first: those that will be counted, going by each measurement's
estimate of its end. *Spare* jobs, past that estimate, only keep workers from being idle.
"""

import operator
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, Generic, TypeVar

from ...blocks.core.link_warning import collecting, warn
from .workers.jobs import Job, JobResult
from .workers.pool import Task, Workers

_Total = TypeVar("_Total")
_MAX_JOBS_PER_TASK = 256
_MAX_LOOK_AHEAD = 8  # an estimate from n chunks is believed up to this many times n more
_CHUNKS_PER_GUESS = 8  # without an estimate, one more is likely for every so many counted
_MAX_TASK_SHRINKAGE = 10  # a shorter task would be mostly overhead


class Measurement(Generic[_Total]):
    """Jobs whose counts add up to a `total`, and the rule that says when there are enough.

    Parameters
    ----------
    jobs
        One for each chunk; they may be endless. A job is a callable without arguments that draws
        from a random stream of its own, so that it gives the same counts on any worker.
    total
        The total before the first chunk.
    rule
        Gives the share of the measurement that a total has done. At 1 or more it ends. Below that,
        the share only helps to divide the workers, so True and False will do. Without a rule, all
        the jobs run.
    add
        Gives the new total, from a total and a chunk's counts.
    report
        Is called with each new total.
    warnings
        A list that collects the LinkWarnings of the chunks that are counted.
    is_needed
        While this is False, idle workers may run its first jobs, but nothing of theirs is looked
        at: no counts, no warning and no error. Set it later, or set `is_done` to discard them.
        Otherwise `is_done` says that the rule is met; it stays False if the jobs run out first.

    >>> jobs = (lambda number=number: number for number in range(1000))
    >>> with Workers(2) as pool:
    ...     Measurement(jobs, 0, rule=lambda total: total / 20).run(pool)
    21
    """

    def __init__(
        self,
        jobs: Iterable[Job],
        total: _Total,
        rule: Callable[[_Total], float] | None = None,
        *,
        add: Callable[[_Total, Any], _Total] = operator.add,
        report: Callable[[_Total], object] = lambda total: None,
        warnings: list[str] | None = None,
        is_needed: bool = True,
    ) -> None:
        self._jobs, self._rule, self._add, self._report = iter(jobs), rule, add, report
        self._warnings, self.is_needed, self.total = warnings, is_needed, total
        self._first_share = self._share = rule(total) if rule else 0.0
        self.is_done = self._share >= 1
        self.under_way, self._counted, self._seconds = 0, 0, 0.0

    def run(self, pool: Workers) -> _Total:
        """The final total of this measurement alone."""
        measure(pool, [self])
        return self.total

    def take(self, size: int) -> list[Job]:
        """Up to `size` more jobs, which are `under_way` until they are counted."""
        jobs = list(islice(self._jobs, size))
        self.under_way += len(jobs)
        return jobs

    def count(self, outcomes: Iterable[JobResult]) -> None:
        """Add the outcomes of the oldest jobs under way, until the rule is met."""
        for outcome in outcomes:
            self.under_way, self._counted = self.under_way - 1, self._counted + 1
            self._seconds += outcome.seconds
            with collecting(self._warnings):
                warn(*outcome.link_warnings)
            self.total = self._add(self.total, outcome.counts)
            self._share = self._rule(self.total) if self._rule else 0.0
            self.is_done = self._share >= 1
            self._report(self.total)
            if self.is_done:
                return

    def chunks_left(self) -> int | None:
        """An estimate from the progress so far, with those under way; None if there is none."""
        if self._rule is None:
            unsent = operator.length_hint(self._jobs)
            return self.under_way + unsent if unsent else None
        if self._share <= self._first_share:
            return None
        left = self._counted * (1 - self._share) / (self._share - self._first_share)
        return round(min(left, _MAX_LOOK_AHEAD * self._counted))

    def task_size(self, pool: Workers) -> int:
        """Jobs for its next task, or 0 if all that it will likely need are under way.

        Long tasks hide the cost of sending them, but what runs past the end is wasted. So tasks
        grow from one job to the pool's `task_seconds`, and shrink again towards the expected end.
        """
        left = self.chunks_left()
        likely = max(self._counted // _CHUNKS_PER_GUESS if left is None else left, 1)
        if (unsent := likely - self.under_way) <= 0:
            return 0
        full_size = pool.task_seconds * self._counted / max(self._seconds, 1e-9)
        size = max(unsent / pool.max_tasks, min(unsent, full_size / _MAX_TASK_SHRINKAGE))
        return max(1, round(min(size, full_size, _MAX_JOBS_PER_TASK)))


_Sent = list[tuple[Measurement[Any], Task]]
"""The tasks under way, oldest first."""


def measure(pool: Workers, measurements: Iterable[Measurement[Any]]) -> None:
    """Run `measurements` side by side, until each one that is needed has ended.

    Each gets the workers that those before it cannot use, so the needed ones must come first. They
    are iterated anew after every task, so a generator will not do, and an iterable may decide what
    to measure next from the totals so far.
    """
    sent: _Sent = []
    try:
        while True:
            served = _send_likely_jobs(pool, measurements, sent)
            _send_spare_jobs(pool, served, sent)
            if (oldest := next((each for each in sent if each[0].is_needed), None)) is None:
                return
            measurement, task = oldest
            measurement.count(pool.outcomes(task, measurement))
            for ended in [each for each in sent if each is oldest or each[0].is_done]:
                sent.remove(ended)
                pool.discard(ended[1])
    finally:
        for _, task in sent:
            pool.discard(task)


def _send_likely_jobs(
    pool: Workers, measurements: Iterable[Measurement[Any]], sent: _Sent
) -> list[Measurement[Any]]:
    """Send the jobs that will likely be counted. Gives the measurements that have sent them all."""
    served, needed_tasks = [], sum(owner.is_needed for owner, _ in sent)

    def has_room(measurement: Measurement[Any]) -> bool:
        if measurement.is_needed:  # tasks that are not needed yet must not keep it waiting
            return needed_tasks < pool.max_tasks
        # In this process, a discarded job could still print, or change a user's block.
        return pool.is_isolated and len(sent) < pool.max_tasks

    for each in (each for each in measurements if not each.is_done):
        while has_room(each) and (jobs := each.take(each.task_size(pool))):
            sent.append((each, pool.submit(jobs)))
            needed_tasks += each.is_needed
        if not has_room(each):
            break
        served.append(each)
    return served


def _send_spare_jobs(pool: Workers, served: list[Measurement[Any]], sent: _Sent) -> None:
    """Go past the estimates while a worker would be idle, or where there is no estimate."""
    busy = sum(owner.is_needed or not task.is_finished for owner, task in sent)

    def may_send(measurement: Measurement[Any]) -> bool:
        if measurement.is_needed:
            return busy < pool.count or measurement.chunks_left() is None
        return busy < pool.count and len(sent) < pool.max_tasks

    while busy < pool.max_tasks and (takers := list(filter(may_send, served))):
        taker = min(takers, key=lambda each: each.under_way)
        if jobs := taker.take(1):
            sent.append((taker, pool.submit(jobs)))
            busy += 1
        else:
            served.remove(taker)
