"""Runs jobs on a Dask cluster, several to a task so that the scheduler's cost stays small."""

import itertools
import logging
import pickle
import sys
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from ....blocks.utils.extras import import_extra
from ..runtime import harqflow_version, keep_freed_memory, versions
from .pace import Pace
from .packing import Packer

_Result = TypeVar("_Result")

TASK_SECONDS = 1.0
"""How long a task should run: far above its cost, and no more than a checkpoint's period."""

_RECOUNT_SECONDS = 5.0
_PATIENCE_SECONDS = 0.5
_CLIENT_LOG = logging.getLogger("distributed.client")


class NoWorkersError(TimeoutError):
    """The time ran out while the cluster had no workers."""


class Cluster:
    """A connection through `client`, or through a client of its own if that is an address."""

    def __init__(self, client: Any) -> None:
        self._dask = import_extra("distributed", "cluster", "Running on a cluster")
        self._owns_client = isinstance(client, str)
        if self._owns_client:
            client = self._connect(client)
        elif not isinstance(client, self._dask.Client):
            raise TypeError(f"client must be a Dask Client or an address, got {client!r}")
        self._client, self._run_id = client, uuid.uuid4().hex
        self._threads, self._counted_at = self._count_threads(), time.monotonic()
        self.versions: list[dict[str, str]] = []
        # A worker in this process shares our modules, and a copy would overwrite their classes.
        own_workers = self._dask.Worker._instances
        self._copies_modules = all(worker.status.name != "running" for worker in own_workers)
        self._is_deserted = not self._threads
        if self._is_deserted:
            warnings.warn("The Dask scheduler has no workers yet; waiting for one", stacklevel=2)

    def threads(self) -> int:
        """The workers' threads, at least 1. They are counted anew as machines join and leave."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._threads, self._counted_at = self._count_threads(), time.monotonic()
        return max(self._threads, 1)

    def close(self) -> None:
        """Disconnect, unless the client is the caller's."""
        if self._owns_client:
            self._client.close()
            _CLIENT_LOG.removeFilter(_has_no_traceback)

    def in_order(
        self,
        jobs: Iterable[Callable[[], _Result]],
        jobs_left: Callable[[], float | None],
        deadline: float,
    ) -> Generator[_Result, None, None]:
        """The jobs' results. Dask repeats the tasks of a worker that dies."""
        waiting, self._packer = iter(jobs), Packer(self._copies_modules, self._run_id)
        pending: deque[Any] = deque()
        pace = Pace(TASK_SECONDS)
        try:
            while True:
                with self._plain_errors():
                    while size := pace.next_size(self.threads(), len(pending), jobs_left()):
                        if not (batch := list(itertools.islice(waiting, size))):
                            break
                        pending.append(self._submit(self._pack(batch)))
                        pace.submitted += len(batch)
                    if not pending:
                        return
                    self._wait_for(pending[0], deadline)
                    results, seconds, software = pending[0].result()
                    pending.popleft().release()  # or it would stay until garbage is collected
                self._note_versions(software)
                pace.note(len(results), seconds)
                yield from results
        finally:
            if pending and self._client.status == "running":
                with suppress(OSError):
                    self._client.cancel(list(pending))

    def _pack(self, jobs: list[Any]) -> bytes:
        """With the user's modules as they are in memory, or else by name and with a warning."""
        try:
            return self._packer.pack(jobs).data
        except Exception as error:  # pickling can raise anything
            self._copies_modules, self._packer = False, Packer(run_id=self._run_id)
            packed = self._packer.pack(jobs).data
            warnings.warn(
                "The Dask workers will import your modules from their files, and so miss any "
                f"value that you have set since. They cannot be copied: {error}",
                stacklevel=2,
            )
            return packed

    def _wait_for(self, task: Any, deadline: float) -> None:
        """Wait in short spells, since Dask would wait in silence for ever for a worker."""
        while not task.done():
            with suppress(TimeoutError):
                task.exception(timeout=_PATIENCE_SECONDS)
                return
            was_deserted, self._is_deserted = self._is_deserted, not self._count_threads()
            if self._is_deserted and not was_deserted:
                warnings.warn(
                    "The Dask scheduler has lost its last worker; waiting for one", stacklevel=2
                )
            if self._is_deserted and time.monotonic() >= deadline:
                raise NoWorkersError("The Dask scheduler had no workers when max_seconds ran out")

    def _note_versions(self, software: dict[str, str]) -> None:
        if software in self.versions:
            return
        self.versions.append(software)
        if others := [
            f"{n} {software[n]}" for n in ("numpy", "numba") if software[n] != versions()[n]
        ]:
            warnings.warn(
                f"A Dask worker has other software than this machine ({', '.join(others)}), so "
                "the counts may differ from those of a local run",
                stacklevel=2,
            )

    def _connect(self, address: str) -> Any:
        if not address.strip():
            raise ValueError("The Dask scheduler's address is empty")
        try:
            client = self._dask.Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ConnectionError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
        _CLIENT_LOG.addFilter(_has_no_traceback)
        return client

    def _count_threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _submit(self, packed: bytes) -> Any:
        return self._client.submit(run_packed, packed, required_software(), pure=False)

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except self._dask.KilledWorker as error:
            raise ChildProcessError(
                "One task killed several Dask workers in turn; their logs may show a lack of memory"
            ) from error
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise ConnectionError("The connection to the Dask scheduler was lost") from error
            raise


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Dask logs a lost scheduler with a traceback, on top of the error that we raise."""
    return not record.exc_info


def required_software() -> str:
    """What must be the same on every machine. Pickled code crashes another minor Python."""
    return f"harqflow {harqflow_version()} on Python {sys.version_info[0]}.{sys.version_info[1]}"


def run_packed(packed: bytes, required: str) -> tuple[list[Any], float, dict[str, str]]:
    """On a worker: the results of the jobs in `packed`, their seconds, and its versions."""
    if required != required_software():
        raise ValueError(
            f"A Dask worker has {required_software()}, but this machine has {required}: "
            "install the same versions everywhere"
        )
    keep_freed_memory()
    jobs, start = pickle.loads(packed), time.perf_counter()
    return [job() for job in jobs], time.perf_counter() - start, versions()
