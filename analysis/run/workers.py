"""Runs jobs in parallel and gives their results in order."""

import contextvars
import functools
import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, Self, TypeVar

from ...blocks.core.parameters import whole
from ...blocks.core.slips import collecting, warn
from .cluster import Cluster
from .progress import progress_bar
from .runtime import keep_freed_memory

_Result = TypeVar("_Result")
MAX_THREADS = 1024


def _with_warnings(job: Callable[[], _Result]) -> tuple[_Result, list[str]]:
    """A job's result and its LinkWarnings, which would be lost on another machine."""
    with collecting(show=False) as texts:
        return job(), texts


class Workers:
    """A pool of `workers` threads, by default one per core, for use in a `with` statement.

    With `client`, a Dask client or a scheduler's address, the jobs run on that cluster instead.
    They must then be picklable, and so must their results. `report` updates a progress bar, which
    is shown as `progress_bar` does for `progress`.

    >>> with Workers(2) as pool:
    ...     list(pool.in_order([lambda: 1, lambda: 2]))
    [1, 2]
    """

    def __init__(
        self, workers: int | None = None, client: Any = None, progress: bool | None = False
    ) -> None:
        if workers is not None and client is not None:
            raise ValueError("Give workers or a Dask scheduler, not both: a cluster has its own")
        self.count: int = whole(1, MAX_THREADS)("workers", _cores() if workers is None else workers)
        self._client, self._progress = client, progress
        self._cluster: Cluster | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._client is not None:
                self._cluster = stack.enter_context(closing(Cluster(self._client)))
                self.count = self._cluster.threads()
            keep_freed_memory()
            stack.enter_context(collecting())
            self._threads = ThreadPoolExecutor(self.count, thread_name_prefix="harqflow")
            stack.callback(self._threads.shutdown, cancel_futures=True)
            self.report = stack.enter_context(progress_bar(self._progress))
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def in_order(
        self,
        jobs: Iterable[Callable[[], _Result]],
        jobs_left: Callable[[], float | None] = lambda: None,
        deadline: float = math.inf,
    ) -> Generator[_Result, None, None]:
        """The jobs' results. Only some run ahead, so `jobs` may be endless; close it to stop.

        `jobs_left` may estimate how many more will be needed, which helps a cluster to size tasks.
        A cluster that has no workers at `deadline`, by `time.monotonic`, raises NoWorkersError.
        """
        wrapped = (functools.partial(_with_warnings, job) for job in jobs)
        with closing(self._results(wrapped, jobs_left, deadline)) as results:
            for result, texts in results:
                warn(*texts)
                yield result

    @property
    def versions(self) -> list[dict[str, str]]:
        """Each set of software versions on the cluster's workers that have given a result."""
        return self._cluster.versions if self._cluster else []

    def _results(
        self, jobs: Iterable[Callable[[], Any]], left: Callable[[], float | None], deadline: float
    ) -> Generator[Any, None, None]:
        if self._cluster is not None:
            yield from self._cluster.in_order(jobs, left, deadline)
            return
        if self.count == 1:
            yield from (job() for job in jobs)
            return
        submitted = (self._threads.submit(contextvars.copy_context().run, job) for job in jobs)
        pending: deque[Future[Any]] = deque(itertools.islice(submitted, 2 * self.count))
        try:
            while pending:
                yield pending.popleft().result()
                pending.extend(itertools.islice(submitted, 1))
        finally:
            for future in pending:
                future.cancel()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
