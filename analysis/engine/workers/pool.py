"""Decides where tasks run: in this thread, in threads, in processes or on a cluster."""

import contextvars
import itertools
import math
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, Self

import attrs

from ....blocks.core.link_warning import collecting
from ....blocks.core.observer import active_observer
from ....blocks.core.parameters import one_of, whole
from ..progress import progress_bar
from ..runtime import keep_freed_memory
from .cluster import Cluster
from .jobs import Job, JobResult, Reply, run_job, run_jobs
from .processes import Processes
from .trial_chunk import TrialChunks, same_counts

MAX_THREADS = 1024
MODE_VARIABLE = "HARQFLOW_WORKERS"
LONG_RUN_SECONDS = 4.0
"""With this much left, a run gains more from processes than the 1.5 s that they take to start."""

_SECONDS_TO_JUDGE_BY = 0.3
_TASKS_PER_WORKER = 2  # one to run, and one to go on with while the first is counted


@attrs.frozen(eq=False)
class Task:
    """Jobs that run together. Without a `future`, they run when their outcomes are asked for.

    `sent_to` is None for those of this process. Those sent elsewhere note whether any holds code
    from outside the known libraries, which calls for more trial chunks: see trial_chunk.py.
    """

    jobs: Sequence[Job]
    future: Any = None
    sent_to: Processes | Cluster | None = None
    has_users_code: bool = False

    @property
    def is_finished(self) -> bool:
        """Whether it has no further need of a worker."""
        return self.future is None or bool(self.future.done())


class Workers:
    """`workers` threads or processes, by default one per core, for use in a `with` statement.

    They begin as threads, and move to processes if the run is long. With `client`, a Dask client
    or a scheduler's address, the jobs run on that cluster instead; they must then be picklable,
    and so must their counts. `progress` is as for `progress_bar`. Give them work with `measure`.
    """

    def __init__(
        self, workers: int | None = None, client: Any = None, progress: bool | None = False
    ) -> None:
        if workers is not None and client is not None:
            raise ValueError("Give workers or a Dask scheduler, not both: a cluster has its own")
        self._count: int = whole(1, MAX_THREADS)(
            "workers", _cores() if workers is None else workers
        )
        self._client, self._progress = client, progress
        self._cluster: Cluster | None = None
        self._processes: Processes | None = None
        self._trial_chunks, self._length = TrialChunks(), _RunLength()
        self._is_known_long = False
        self.deadline = math.inf
        """When, by `time.monotonic`, a cluster without workers raises NoWorkersError."""

    def __enter__(self) -> Self:
        modes = one_of(("auto", "threads", "processes"))
        self._mode = modes(MODE_VARIABLE, os.environ.get(MODE_VARIABLE) or "auto")
        with ExitStack() as stack:
            keep_freed_memory()
            stack.enter_context(collecting())
            self._threads = ThreadPoolExecutor(self._count, thread_name_prefix="harqflow")
            stack.callback(self._threads.shutdown, cancel_futures=True)
            if self._client is not None:
                self._cluster = stack.enter_context(closing(Cluster(self._client)))
            elif self._mode != "threads" and self._count > 1 and not active_observer():
                # An observer, such as a profile, sees only the blocks that run in this process.
                self._processes = stack.enter_context(closing(Processes(self._count)))
            self._show = stack.enter_context(progress_bar(self._progress))
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    @property
    def count(self) -> int:
        """The number of workers."""
        return self._cluster.threads() if self._cluster else self._count

    @property
    def max_tasks(self) -> int:
        """How many tasks keep all workers busy."""
        return 1 if self._count == 1 and not self._cluster else _TASKS_PER_WORKER * self.count

    @property
    def task_seconds(self) -> float:
        """How long a task should be, to hide the cost of sending it."""
        return remote.task_seconds if (remote := self._remote) else 0.0

    @property
    def is_isolated(self) -> bool:
        """Whether tasks run in other processes, so that one that is discarded leaves no trace."""
        return self._remote is not None

    @property
    def versions(self) -> list[dict[str, str]]:
        """Each set of software versions on the cluster's workers that have given a result."""
        return self._cluster.versions if self._cluster else []

    def report(self, share: float, text: str) -> None:
        """Say which `share` of the whole run is done, and show `text` in any progress bar."""
        self._length.note(share)
        self._show(share, text)

    def expect_long_run(self) -> None:
        """Move to processes at once. For jobs of seconds, finding that out would take too long."""
        self._is_known_long = True

    def submit(self, jobs: Sequence[Job]) -> Task:
        """Start a task. End it with `discard`, whether or not its `outcomes` were taken."""
        if self._cluster:
            packed = self._cluster.pack(jobs)
            return Task(jobs, self._cluster.submit(packed), self._cluster, packed.has_users_code)
        if processes := self._processes:
            try:
                if self._remote:
                    packed = processes.packer.pack(jobs)
                    return Task(jobs, processes.submit(packed), processes, packed.has_users_code)
                if self._length.seconds_left() > LONG_RUN_SECONDS:
                    processes.warm_up(jobs[0])
            except Exception as error:  # pickling can raise anything
                self._return_to_threads(f"its jobs cannot be sent to a process: {error}")
                return Task(jobs)
        if self._count == 1:
            return Task(jobs)
        return Task(jobs, self._threads.submit(contextvars.copy_context().run, run_jobs, jobs))

    def outcomes(self, task: Task, measurement: Any) -> Iterator[JobResult]:
        """Wait for a task of `measurement`, and give the outcome of each of its jobs."""
        if task.sent_to is None and task.future is not None:
            outcomes: list[JobResult] = task.future.result()
            return iter(outcomes)
        if self._cluster:
            return self._from_cluster(self._cluster, task, measurement)
        if self._processes and task.sent_to:
            return self._from_processes(self._processes, task, measurement)
        return map(run_job, task.jobs)

    def discard(self, task: Task) -> None:
        """Forget a task, and cancel it where that is possible."""
        if self._cluster:
            self._cluster.release(task.future)
        elif task.sent_to is None and task.future is not None:
            task.future.cancel()

    @property
    def _remote(self) -> Processes | Cluster | None:
        """Where new tasks go, unless they stay in this process."""
        is_due = self._mode == "processes" or self._is_known_long
        if self._processes and (is_due or self._processes.is_warm):
            return self._processes
        return self._cluster

    def _from_cluster(self, cluster: Cluster, task: Task, measurement: Any) -> Iterator[JobResult]:
        """A failed trial chunk is an error, since this machine cannot stand in for a cluster."""
        reply, job = cluster.reply(task.future, self.deadline), task.jobs[0]
        if self._claim_trial_chunk(task, reply, measurement):
            here = run_job(job).counts
            if not same_counts(here, reply.outcomes[0].counts):
                _object_to_cluster(is_repeatable=same_counts(here, run_job(job).counts))
        return iter(reply.outcomes)

    def _from_processes(
        self, processes: Processes, task: Task, measurement: Any
    ) -> Iterator[JobResult]:
        """After a failure or a failed trial chunk, the task and all later ones run here."""
        job, *other_jobs = task.jobs
        if failure := task.future.exception():
            # Here, a job's own error is raised again, with its true traceback.
            here, objection = run_job(job), f"a job failed in a process: {failure!r}"
        else:
            reply = processes.reply(task.future)
            if not self._claim_trial_chunk(task, reply, measurement):
                return iter(reply.outcomes)
            before, here = processes.packer.snapshot(job), run_job(job)
            if processes.packer.snapshot(job) != before:
                objection = "one of its blocks or functions changes as it runs"
            elif not same_counts(here.counts, reply.outcomes[0].counts):
                objection = "a job gave another result in a process than in a thread"
            else:
                return iter(reply.outcomes)
        self._return_to_threads(objection)
        return itertools.chain([here], map(run_job, other_jobs))

    def _claim_trial_chunk(self, task: Task, reply: Reply, measurement: Any) -> bool:
        """Whether the task's first job is to be run here too, and compared. Ask once for each."""
        job, environment = task.jobs[0], reply.environment
        return self._trial_chunks.claim(job, environment, measurement, task.has_users_code)

    def _return_to_threads(self, reason: str) -> None:
        if self._processes:
            self._processes.close()
        self._processes = None
        if self._mode == "processes":
            warnings.warn(f"The run uses threads, since {reason}", stacklevel=2)


class _RunLength:
    """Estimates the time that a run has left, from its reports of the share that is done.

    The clock starts with the first report, since the first chunk also loads the kernels.
    """

    def __init__(self) -> None:
        self._start = self._first_share = self._share = math.inf

    def note(self, share: float) -> None:
        if share < self._first_share:  # the first report, or that of a study's next step
            self._start, self._first_share = time.monotonic(), share
        self._share = share

    def seconds_left(self) -> float:
        if (elapsed := time.monotonic() - self._start) < _SECONDS_TO_JUDGE_BY:
            return 0.0
        gained = self._share - self._first_share
        at_this_rate = elapsed * (1 - self._share) / gained if gained else 0.0
        # A sweep's later points are the slower ones, so until near its end it is at most half done.
        return max(at_this_rate, elapsed if self._share < 0.9 else 0.0)


def _object_to_cluster(is_repeatable: bool) -> None:
    if is_repeatable:
        raise ValueError(
            "A chunk gave other counts on a Dask worker than on this machine. A block or metric "
            "may read what the workers lack: an environment variable, a setting of an installed "
            "package, or a changed value of your module, through an import inside a function or a "
            "cached or compiled function. Pass such values as parameters of the block"
        )
    warnings.warn(
        "A chunk gives other counts each time that it runs, so the Dask workers' cannot be "
        "checked. A block should keep no state, and draw only from the `rng` that it is given",
        stacklevel=2,
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
