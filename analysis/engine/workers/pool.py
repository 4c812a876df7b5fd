"""Runs jobs in parallel and gives their results in order."""

import math
import os
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from typing import Any, NamedTuple, Self, TypeVar

from ....blocks.core.link_warning import collecting, warn
from ....blocks.core.parameters import whole
from ..progress import progress_bar
from ..runtime import keep_freed_memory
from .cluster import Cluster
from .local import LocalPool

_Result = TypeVar("_Result")
MAX_THREADS = 1024


class _WithWarnings(NamedTuple):
    """Gives the result of `job` and its LinkWarnings, which would be lost in another process."""

    job: Callable[[], Any]

    def __call__(self) -> tuple[Any, list[str]]:
        with collecting(show=False) as texts:
            return self.job(), texts


class Workers:
    """`workers` threads or processes, by default one per core, for use in a `with` statement.

    With `client`, a Dask client or a scheduler's address, the jobs run on that cluster instead.
    They must then be picklable, and so must their results. `progress` is as for `progress_bar`.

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
            self._local = stack.enter_context(closing(LocalPool(self.count)))
            self._show = stack.enter_context(progress_bar(self._progress))
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def report(self, share: float, text: str) -> None:
        """Say which `share` of the whole run is done, and show `text` in any progress bar."""
        self._local.share_done = share
        self._show(share, text)

    def in_order(
        self,
        jobs: Iterable[Callable[[], _Result]],
        jobs_left: Callable[[], float | None] = lambda: None,
        deadline: float = math.inf,
    ) -> Generator[_Result, None, None]:
        """The jobs' results. Only some run ahead, so `jobs` may be endless; close it to stop.

        `jobs_left` may estimate how many more will be needed, which helps to size tasks.
        A cluster that has no workers at `deadline`, by `time.monotonic`, raises NoWorkersError.
        """
        wrapped: Iterable[Any] = map(_WithWarnings, jobs)
        if self._cluster is None:
            results = self._local.in_order(wrapped, jobs_left)
        else:
            results = self._cluster.in_order(wrapped, jobs_left, deadline)
        with closing(results):
            for result, texts in results:
                warn(*texts)
                yield result

    @property
    def versions(self) -> list[dict[str, str]]:
        """Each set of software versions on the cluster's workers that have given a result."""
        return self._cluster.versions if self._cluster else []


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
