"""Runs jobs on this machine: in threads, and in processes once threads are seen to wait."""

import contextvars
import itertools
import os
import statistics
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

from ....blocks.core.parameters import one_of
from ....blocks.core.profile import active_profile
from .pace import Pace
from .processes import Finished, Job, Processes

MODE_VARIABLE = "HARQFLOW_WORKERS"
START_SECONDS = 1.5
"""About what a run loses while its processes import harqflow and load their kernels."""

_FIRST_LOOK_SECONDS = 0.3
_JOBS_TO_JUDGE_BY = 8
_TASK_SECONDS = 0.05  # hides the cost of sending a task, and wastes little when a point ends


class _Task(NamedTuple):
    jobs: Sequence[Job]
    future: "Future[Finished]"
    is_in_process: bool
    may_be_cancelled: bool = False  # loky trips over a cancelled task when it is closed


class LocalPool:
    """`count` workers. `share_done` may be set, to tell how much of the whole run is left."""

    def __init__(self, count: int) -> None:
        modes = one_of(("auto", "threads", "processes"))
        self._mode = modes(MODE_VARIABLE, os.environ.get(MODE_VARIABLE) or "auto")
        self._count, self.share_done = count, 0.0
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="harqflow")
        self._processes: Processes | None = None
        self._waiting_shares: deque[float] = deque(maxlen=max(_JOBS_TO_JUDGE_BY, 2 * count))
        self._start = time.monotonic()
        self._shown_warnings: dict[Any, Any] = {}

    def close(self) -> None:
        """End the processes, and wait for the jobs that threads have begun."""
        try:
            if self._processes is not None:
                self._processes.close()
        finally:
            self._threads.shutdown(cancel_futures=True)

    def in_order(
        self, jobs: Iterable[Job], jobs_left: Callable[[], float | None] = lambda: None
    ) -> Generator[Any, None, None]:
        """The jobs' results. Only a few run ahead, and fewer as `jobs_left` nears zero."""
        if self._count == 1:
            yield from (job() for job in jobs)
            return
        waiting, pending, pace = iter(jobs), deque[_Task](), Pace(_TASK_SECONDS)
        try:
            while True:
                while size := pace.next_size(self._count, len(pending), jobs_left()):
                    if not (tasks := self._next(waiting, size)):
                        break
                    pending.extend(tasks)
                    pace.submitted += sum(len(task.jobs) for task in tasks)
                if not pending:
                    return
                yield from self._results(pending.popleft(), pace)
        finally:
            for task in pending:
                if task.may_be_cancelled:
                    task.future.cancel()

    def _next(self, waiting: Iterator[Job], size: int) -> list[_Task]:
        """A task of `size` jobs for a process, or else tasks of one job for the threads."""
        if (processes := self._usable_processes()) is None:
            return [self._in_thread(job, job) for job in itertools.islice(waiting, 1)]
        if jobs := list(itertools.islice(waiting, size)):
            while self._mode == "processes" and processes.has_auditions:
                time.sleep(0.01)
            if processes.refusal is None and (future := processes.submit(jobs)):
                return [_Task(jobs, future, is_in_process=True)]
        return [self._in_thread(job, processes.audition(job)) for job in jobs]

    def _usable_processes(self) -> Processes | None:
        if self._processes is None and not active_profile() and self._processes_would_pay():
            self._processes = Processes(self._count)
        if self._processes is None or self._processes.refusal is None:
            return self._processes
        if self._mode == "processes":
            warnings.warn(f"The run uses threads, since {self._processes.refusal}", stacklevel=2)
        self._mode = "threads"
        self._processes.close()
        return None

    def _processes_would_pay(self) -> bool:
        if self._mode != "auto":
            return bool(self._mode == "processes")
        elapsed, shares = time.monotonic() - self._start, list(self._waiting_shares)
        if elapsed < _FIRST_LOOK_SECONDS or len(shares) < _JOBS_TO_JUDGE_BY // 2:
            return False
        # A run that says nothing of its progress is taken to be half done.
        left = elapsed * max(1 / (self.share_done or 0.5) - 1, self.share_done < 0.9)
        # The median ignores the few jobs that waited for a kernel to be compiled.
        return statistics.median_low(shares) * left > START_SECONDS

    def _in_thread(self, job: Job, run: Job) -> _Task:
        future = self._threads.submit(contextvars.copy_context().run, self._timed, run)
        # A cancelled audition would never get its verdict.
        return _Task([job], future, is_in_process=False, may_be_cancelled=run is job)

    def _timed(self, job: Job) -> Finished:
        start, busy = time.perf_counter(), _unblocked_seconds()
        result = job()
        busy, seconds = _unblocked_seconds() - busy, time.perf_counter() - start + 1e-9
        self._waiting_shares.append(1 - busy / seconds)
        return Finished([result], seconds)

    def _results(self, task: _Task, pace: Pace) -> Iterator[Any]:
        if self._processes and task.is_in_process and (error := task.future.exception()):
            # Here, a job's own error has its true traceback, and a lost process costs nothing.
            self._processes.refuse(f"a job failed in a process: {error!r}")
            pace.note(len(task.jobs), 0.0)
            yield from (job() for job in task.jobs)
            return
        finished = task.future.result()
        pace.note(len(task.jobs), finished.seconds)
        for warning in finished.warnings:
            warnings.warn_explicit(*warning, registry=self._shown_warnings)  # type: ignore[call-overload]
        yield from finished.results


def _unblocked_seconds() -> float:
    """This thread's time on a core, and on Linux its time in line for one: all but the GIL's."""
    with suppress(OSError, ValueError, IndexError), open("/proc/thread-self/schedstat") as file:
        return time.thread_time() + 1e-9 * int(file.read().split()[1])
    return time.thread_time()
