"""The one loop over chunks: order, rules, and measurements side by side."""

import functools
import itertools
import threading
from concurrent.futures import Future

import pytest

from harqflow.analysis.engine.measurement import Measurement, measure
from harqflow.analysis.engine.workers.jobs import run_job
from harqflow.analysis.engine.workers.pool import Task, Workers
from harqflow.blocks.core.link_warning import warn

from support.link_warnings import shown

PATIENCE = 60


class PaperPool:
    """Isolated workers that run nothing until it is asked for, and note what they are given."""

    is_isolated, task_seconds = True, 0.0

    def __init__(self, count):
        self.count, self.max_tasks = count, 2 * count
        self.sent, self.open, self.most_open = [], set(), 0

    def submit(self, jobs):
        self.sent += [job.args[0] for job in jobs]
        self.open.add(task := Task(jobs))
        self.most_open = max(self.most_open, len(self.open))
        return task

    def outcomes(self, task, measurement):
        return map(run_job, task.jobs)

    def discard(self, task):
        self.open.remove(task)


def named(name, job=lambda label: 1):
    return (functools.partial(job, f"{name}{index}") for index in itertools.count())


def test_counts_are_added_in_order_though_later_jobs_finish_first():
    second_is_done = threading.Event()

    def first():
        assert second_is_done.wait(PATIENCE)
        return "a"

    with Workers(2) as pool:
        jobs = [first, lambda: second_is_done.set() or "b", lambda: "c"]
        assert Measurement(jobs, "").run(pool) == "abc"


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_what_runs_past_the_end_gives_no_counts_warning_or_error(workers):
    def job(number):
        warn(f"from {number}")
        return [1 // (3 - number)]

    jobs, texts = [functools.partial(job, number) for number in range(9)], []
    with shown() as given, Workers(workers) as pool:
        total = Measurement(jobs, [], lambda found: len(found) == 3, warnings=texts).run(pool)
    assert total == [0, 0, 1]
    assert texts == given == ["from 0", "from 1", "from 2"]


def test_a_measurement_that_is_done_runs_nothing():
    pool = PaperPool(2)
    assert Measurement(named("a"), 7, lambda total: total / 7).run(pool) == 7
    assert pool.sent == []


def test_short_measurements_share_the_workers():
    pool = PaperPool(2)
    measure(pool, [Measurement(named(name), 0, lambda total: total) for name in "abcdef"])
    assert pool.sent[:6] == ["a0", "b0", "c0", "d0", "e0", "f0"]


def test_a_long_measurement_has_the_workers_before_later_ones():
    pool = PaperPool(2)
    measure(pool, [Measurement(named(name), 0, lambda total: total / 50) for name in "ab"])
    assert pool.sent.index("a49") < pool.sent.index("b3")
    assert sum(label.startswith("a") for label in pool.sent) == 50


def test_one_without_an_estimate_still_fills_the_workers():
    pool = PaperPool(3)
    assert Measurement(named("a"), 0, lambda total: total == 2).run(pool) == 2
    assert (pool.most_open, pool.open) == (6, set())


def test_one_that_is_not_needed_runs_ahead_unseen_and_is_counted_once_it_is():
    class Agenda:
        def __iter__(self):
            later.is_needed = first.is_done
            return iter([first, later, never])

    first = Measurement(named("a"), 0, lambda total: total / 5)
    later = Measurement(named("b", lambda label: label), "", lambda t: len(t) / 4, is_needed=False)
    never = Measurement(named("c", lambda label: 1 / 0), 0, lambda t: t, is_needed=False)
    measure(pool := PaperPool(2), Agenda())
    assert pool.sent[:3] == ["a0", "b0", "c0"]
    assert (first.total, later.total, never.total, pool.open) == (5, "b0b1", 0, set())


def test_those_that_are_not_needed_neither_pile_up_nor_hold_up_the_others():
    pool, needed = PaperPool(2), Measurement(named("a"), 0, lambda total: total / 300)
    others = [Measurement(named("b"), 0, lambda t: t, is_needed=False) for _ in range(100)]
    measure(pool, [needed, *others])
    assert needed.total == 300
    assert pool.max_tasks < pool.most_open <= 2 * pool.max_tasks


def test_idle_workers_go_on_with_those_that_may_be_needed():
    class Slow(PaperPool):
        def submit(self, jobs):
            self.sent += [job.args[0] for job in jobs]
            self.open.add(task := Task(jobs, Future()))
            return task

    needed = Measurement(list(itertools.islice(named("a"), 2)), 0)
    possible = Measurement(named("b"), 0, lambda total: total, is_needed=False)
    measure(pool := Slow(6), [needed, possible])
    assert pool.sent[:6] == ["a0", "a1", "b0", "b1", "b2", "b3"]


def test_threads_never_run_what_may_not_be_needed():
    ran = []
    with Workers(3) as pool:
        possible = Measurement(named("b", ran.append), 0, lambda t: t, is_needed=False)
        measure(pool, [Measurement([lambda: 1], 0), possible])
    assert ran == []


def test_tasks_grow_to_their_time_and_shrink_towards_the_end():
    class Timed(PaperPool):
        task_seconds = 1.0

        def outcomes(self, task, measurement):
            sizes.append(len(task.jobs))
            return (run_job(job)._replace(seconds=0.01) for job in task.jobs)

    sizes = []
    Measurement(named("a"), 0, lambda total: total / 5000).run(Timed(2))
    assert (sizes[0], max(sizes), sum(sizes)) == (1, 100, 5000)
    assert sizes[-1] <= 10


def test_a_measurement_can_end_in_the_middle_of_a_task():
    pool = PaperPool(2)
    pool.task_seconds = 1e9
    assert Measurement(named("a"), 0, lambda total: total >= 1001).run(pool) == 1001
