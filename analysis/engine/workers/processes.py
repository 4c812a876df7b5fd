"""Worker processes on this machine, for jobs that have been shown to run there as they do here.

Users' code may keep state, read globals that a new process would not have, or refuse to be
pickled. So each kind of job first runs both here and there. It moves only if that run left it
unchanged and both gave the same result. A job that makes a process import a user's module never
counts, since it would miss all changes to that module since the user imported it.
"""

import io
import math
import os
import pickle
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..runtime import keep_freed_memory
from .packing import Packed, Packer, is_users_source

Job = Callable[[], Any]

_PARENT_CHECK_SECONDS = 0.5
_harmless_modules: set[str] = set()  # in a worker


class Timing(float):
    """A measured time in a job's result. It may differ between a thread and a process."""


class Finished(NamedTuple):
    """A task's `results`, its `seconds`, and the arguments of `warn_explicit` for its warnings."""

    results: list[Any]
    seconds: float
    warnings: Sequence[tuple[Any, ...]] = ()


class Processes:
    """Up to `count` processes, which start with the first audition."""

    def __init__(self, count: int) -> None:
        self._count, self._packer = count, Packer(copy_modules=True)
        self._executor: Any = None
        self._lock, self._is_closed = threading.Lock(), False
        self._admitted: dict[Hashable, bool] = {}
        self._known_parts: list[Any] = []  # kept, so that nothing else gets their identities
        self.refusal: str | None = None
        """Why the processes take no more jobs, once that is so."""

    def submit(self, jobs: Sequence[Job]) -> "Future[Finished] | None":
        """A task for `jobs`, or None unless they have passed their audition."""
        try:
            packed = self._packer.pack(jobs)
            return self._start(packed) if self._admitted.get(_kind(jobs, packed)) else None
        except Exception as error:  # pickling can raise anything
            self.refuse(f"its jobs cannot be sent to a process: {error}")
            return None

    def audition(self, job: Job) -> "Callable[[], Any]":
        """`job`, for a thread. The first of each kind also tries itself out in the processes."""
        with suppress(Exception):  # `submit` has reported that
            packed = self._packer.pack([job])
            if (kind := _kind([job], packed)) not in self._admitted:
                self._admitted[kind] = False
                self._known_parts.append(packed.users_parts)
                return lambda: self._run_in_both(job, kind, packed)
        return job

    @property
    def has_auditions(self) -> bool:
        """Whether some kind of job is still waiting for its verdict."""
        return self.refusal is None and not all(self._admitted.values())

    def refuse(self, reason: str) -> None:
        """Leave all further jobs to the threads."""
        self.refusal = self.refusal or reason

    def close(self) -> None:
        """End the processes at once, whatever they are doing."""
        with self._lock:
            self._is_closed = True
        if self._executor is not None:
            with suppress(queue.Empty):  # loky's thread would die on a task that it has not sent
                while True:
                    self._executor._work_ids.get_nowait()
            self._executor.shutdown(kill_workers=True)

    def _run_in_both(self, job: Job, kind: Hashable, packed: Packed) -> Any:
        try:
            before = self._packer.pack_whole(job).data
        except Exception as error:  # as for `submit`
            self.refuse(f"its jobs cannot be sent to a process: {error}")
            return job()
        try:
            result = job()
        except BaseException:
            del self._admitted[kind]  # no verdict will come, so let the next job try
            raise
        try:
            if self._packer.pack_whole(job).data != before:
                raise ValueError("one of its blocks or functions changes as it runs")
            # At first, each process needs a job on which to load its kernels.
            copies = self._count if self._executor is None else 1
            expected, trials = _canonical([result]), [self._start(packed) for _ in range(copies)]
            for trial in trials:
                trial.add_done_callback(lambda done: self._judge(kind, expected, done))
        except Exception as error:
            self.refuse(str(error))
        return result

    def _judge(self, kind: Hashable, expected: bytes, trial: "Future[Finished]") -> None:
        try:
            if _canonical(trial.result().results) != expected:
                self.refuse("a job gave another result in a process than in a thread")
            self._admitted[kind] = self.refusal is None
        except BaseException as error:  # also SystemExit, and the cancelling of a closed pool
            self.refuse(f"a job failed in a process: {error!r}")

    def _start(self, packed: Packed) -> "Future[Finished]":
        from joblib.externals import loky  # slow to import

        with self._lock:
            if self._is_closed:
                raise RuntimeError("the run has ended")
            if self._executor is None:
                self._executor = loky.ProcessPoolExecutor(
                    self._count,
                    context=loky.backend.get_context("loky"),  # which leaves __main__ alone
                    initializer=_prepare,
                    initargs=(os.getpid(), np.geterr()),
                )
                _shield_new_processes()
            task: Future[Finished] = self._executor.submit(_run_task, packed.data)
            return task


def _kind(jobs: Sequence[Job], packed: Packed) -> Hashable:
    classes = frozenset(type(getattr(job, "job", job)) for job in jobs)
    return classes, frozenset(packed.users_parts)


class _UntimedPickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> str | None:
        return "timing" if isinstance(value, Timing) else None


def _canonical(results: list[Any]) -> bytes:
    """A pickle that depends neither on timings nor on which equal values are one object."""
    stream = io.BytesIO()
    pickler = _UntimedPickler(stream, protocol=4)
    pickler.fast = True
    pickler.dump(results)
    return stream.getvalue()


def _shield_new_processes() -> None:
    """Processes inherit this pool thread's mask. Ctrl-C would have each print a traceback."""
    if hasattr(signal, "pthread_sigmask"):
        from multiprocessing import resource_tracker

        from joblib.externals.loky.backend import resource_tracker as loky_tracker

        for tracker in resource_tracker, loky_tracker:  # starting one would lift the mask again
            tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _prepare(parent: int, float_errors: Any) -> None:
    from joblib.externals.loky import process_executor

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # a parent that was killed could not end its workers
        threading.Thread(target=end_with_parent, daemon=True).start()
    # Its search for leaks would take a kernel's compilation for one, and costs 8 % of the time.
    process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    np.seterr(**float_errors)
    keep_freed_memory()
    _harmless_modules.update(sys.modules)


def _run_task(packed: bytes) -> Finished:
    jobs, start = pickle.loads(packed), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        results = [job() for job in jobs]
    _check_imports()
    given = [(str(each.message), each.category, each.filename, each.lineno) for each in caught]
    return Finished(results, time.perf_counter() - start, given)


def _check_imports() -> None:
    for name in sys.modules.keys() - _harmless_modules:
        if is_users_source(name):
            raise ImportError(
                f"it had to import {name} anew, without any changes made since. The usual cause "
                "is an import inside a function, or a cached or compiled function in that module"
            )
        _harmless_modules.add(name)
