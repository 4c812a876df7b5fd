"""Runs jobs on a Dask cluster, several to a task so that the scheduler's cost stays small."""

import logging
import pickle
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ....blocks.utils.extras import import_extra
from ..runtime import harqflow_version, keep_freed_memory, versions
from .jobs import Job, Reply, environment_digest, run_jobs
from .packing import Packed, Packer

_RECOUNT_SECONDS = 5.0
_PATIENCE_SECONDS = 0.5
_CLIENT_LOG = logging.getLogger("distributed.client")


class NoWorkersError(TimeoutError):
    """The time ran out while the cluster had no workers."""


class Cluster:
    """A connection through `client`, or through a client of its own if that is an address."""

    task_seconds = 1.0  # far above the scheduler's cost, and no more than the time between saves

    def __init__(self, client: Any) -> None:
        self._dask = import_extra("distributed", "cluster", "Running on a cluster")
        self._owns_client = isinstance(client, str)
        if self._owns_client:
            client = self._connect(client)
        elif not isinstance(client, self._dask.Client):
            raise TypeError(f"client must be a Dask Client or an address, got {client!r}")
        self._client = client
        self._threads, self._counted_at = self._count_threads(), time.monotonic()
        self.versions: list[dict[str, str]] = []
        self._packer = Packer(copy_modules=True)
        self._uncopied: set[str] = set()
        self._has_no_workers = not self._threads
        if self._has_no_workers:
            warnings.warn("The Dask scheduler has no workers yet; waiting for one", stacklevel=2)

    def threads(self) -> int:
        """The workers' threads, at least 1. They are counted anew as machines join and leave."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            with self._plain_errors():
                self._threads, self._counted_at = self._count_threads(), time.monotonic()
        return max(self._threads, 1)

    def close(self) -> None:
        """Disconnect, unless the client is the caller's."""
        if self._owns_client:
            self._client.close()
            _CLIENT_LOG.removeFilter(_has_no_traceback)

    def pack(self, jobs: Sequence[Job]) -> Packed:
        """With the user's modules as they are in memory, or else by name and with a warning."""
        try:
            packed = self._packer.pack(jobs)
        except Exception as error:  # pickling can raise anything
            self._packer = Packer()
            packed = self._packer.pack(jobs)
            warnings.warn(
                "The Dask workers will import your modules from their files, and so miss any "
                f"value that you have set since. They cannot be copied: {error}",
                stacklevel=2,
            )
        if modules := packed.uncopied - self._uncopied:
            self._uncopied |= modules
            warnings.warn(
                f"The Dask workers may import {', '.join(sorted(modules))} anew, and so miss any "
                "value that you have set since. The cause is an import inside a function, or a "
                "cached or compiled function in that module",
                stacklevel=2,
            )
        return packed

    def submit(self, packed: Packed) -> Any:
        """Start a task, and give its future. Dask repeats the tasks of a worker that dies."""
        with self._plain_errors():
            return self._client.submit(run_packed, packed.data, required_software(), pure=False)

    def reply(self, future: Any, deadline: float) -> Reply:
        """Wait for a task. Without workers at `deadline`, raise NoWorkersError."""
        with self._plain_errors():
            self._wait_for(future, deadline)
            result: tuple[Reply, dict[str, str]] = future.result()
        reply, software = result
        self._note_versions(software)
        return reply

    def release(self, future: Any) -> None:
        """Have the scheduler forget a task now, and not only when garbage is collected."""
        if self._client.status == "running":
            future.release()

    def _wait_for(self, future: Any, deadline: float) -> None:
        """Wait in short spells, since Dask would wait in silence for ever for a worker."""
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=_PATIENCE_SECONDS)
                return
            had_none, self._has_no_workers = self._has_no_workers, not self._count_threads()
            if self._has_no_workers and not had_none:
                warnings.warn(
                    "The Dask scheduler has lost its last worker; waiting for one", stacklevel=2
                )
            if self._has_no_workers and time.monotonic() >= deadline:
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


def run_packed(packed: bytes, required: str) -> tuple[Reply, dict[str, str]]:
    """On a worker: run the jobs in `packed`, and give the reply and the worker's versions."""
    if required != required_software():
        raise ValueError(
            f"A Dask worker has {required_software()}, but this machine has {required}: "
            "install the same versions everywhere"
        )
    keep_freed_memory()
    return Reply(run_jobs(pickle.loads(packed)), environment_digest()), versions()
