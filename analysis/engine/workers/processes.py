"""Worker processes on this machine. They are loky's, since those do not import `__main__`."""

import math
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from ..runtime import keep_freed_memory
from ..users_code import is_users_source
from .jobs import Job, Reply, environment_digest, run_jobs
from .packing import Packed, Packer

_IS_WINDOWS = os.name == "nt"
_PARENT_CHECK_SECONDS = 0.5
_CLOSING_PATIENCE_SECONDS = 5.0
_MAX_ON_WINDOWS = 60  # loky waits for them and two pipes at once, and Windows can wait for 63
_harmless_modules: set[str] = set()  # in a worker

_ReplyFuture = Future[tuple[Reply, list[tuple[Any, ...]]]]
"""With the reply come the arguments of `warn_explicit` for each of Python's warnings."""


class Processes:
    """Up to `count` processes, which start with the first task."""

    task_seconds = 0.05  # hides the cost of sending a task, and wastes little when a point ends

    def __init__(self, count: int) -> None:
        self._count, self.packer = count, Packer(copy_modules=True)
        self._executor: Any = None
        self._warming_up: list[_ReplyFuture] = []
        self._newest: _ReplyFuture | None = None
        self._shown_warnings: dict[Any, Any] = {}

    def warm_up(self, job: Job) -> None:
        """Start the processes, unless that is done, and have them load the kernels for `job`."""
        if not self._warming_up:
            packed = self.packer.pack([job])
            self._warming_up = [self.submit(packed) for _ in range(self._count)]

    @property
    def is_warm(self) -> bool:
        """Whether `warm_up` has finished, so that a task would not wait for a process to start."""
        return bool(self._warming_up) and all(future.done() for future in self._warming_up)

    def submit(self, packed: Packed) -> _ReplyFuture:
        """Start a task."""
        with ExitStack() as stack:
            if self._executor is None:  # the first task starts the processes
                self._executor = _new_executor(self._count)
                stack.enter_context(_ctrl_c_blocked())
            future: _ReplyFuture = self._executor.submit(_run_task, packed.data)
            self._newest = future
        return future

    def reply(self, future: _ReplyFuture) -> Reply:
        """Wait for a task, and repeat its warnings here."""
        reply, given = future.result()
        for warning in given:
            warnings.warn_explicit(*warning, registry=self._shown_warnings)  # type: ignore[call-overload]
        return reply

    def close(self) -> None:
        """End the processes, whatever they are doing."""
        executor, newest, self._executor = self._executor, self._newest, None
        if executor is None:
            return
        try:
            # loky's thread dies with a traceback if it is shut down before it has queued all tasks.
            end = time.monotonic() + _CLOSING_PATIENCE_SECONDS
            while newest and not (newest.running() or newest.done()) and time.monotonic() < end:
                time.sleep(0.001)
        finally:
            executor.shutdown(kill_workers=True)


def _new_executor(count: int) -> Any:
    import psutil  # noqa: F401 (without it and pgrep, loky cannot end its processes)
    from joblib.externals import loky  # slow to import

    return loky.ProcessPoolExecutor(
        min(count, _MAX_ON_WINDOWS) if _IS_WINDOWS else count,
        context=loky.backend.get_context("loky"),
        initializer=_prepare_worker,
        initargs=(os.getpid(), np.geterr()),
    )


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """New processes inherit the block. Without it, Ctrl-C makes each print a traceback."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting a tracker later would lift the block
    with suppress(ImportError, AttributeError):
        from joblib.externals.loky.backend import resource_tracker as loky_tracker

        loky_tracker.ensure_running()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _prepare_worker(parent: int, float_errors: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()
    _skip_leak_checks()
    np.seterr(**float_errors)
    keep_freed_memory()
    _harmless_modules.update(sys.modules)


def _end_with_parent(parent: int) -> None:
    """A parent that was killed could not end its workers."""
    if _IS_WINDOWS:  # where an orphan keeps its parent's id
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
    os._exit(1)


def _skip_leak_checks() -> None:
    """loky's would take a kernel's compilation for a leak, and cost 8 % of the time.

    The setting is private. If loky drops it, the checks run, and may restart a process.
    """
    with suppress(ImportError):
        from joblib.externals.loky import process_executor

        process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf


def _run_task(packed: bytes) -> tuple[Reply, list[tuple[Any, ...]]]:
    jobs = pickle.loads(packed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        outcomes = run_jobs(jobs)
    _refuse_users_imports()
    given = [(str(each.message), each.category, each.filename, each.lineno) for each in caught]
    return Reply(outcomes, environment_digest()), given


def _refuse_users_imports() -> None:
    """A user's module that this process has read from its file lacks any values set since."""
    for name in sys.modules.keys() - _harmless_modules:
        if is_users_source(name):
            raise ImportError(
                f"it had to import {name} anew, without any changes made since. The usual cause "
                "is an import inside a function, or a cached or compiled function in that module"
            )
        _harmless_modules.add(name)
