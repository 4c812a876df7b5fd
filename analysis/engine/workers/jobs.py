"""Running jobs, in the same way in a thread, in a worker process and on a cluster."""

import hashlib
import os
import platform
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ....blocks.core.link_warning import collecting

Job = Callable[[], Any]
"""Runs one chunk, and gives its counts."""


class JobResult(NamedTuple):
    """A job's `counts`, the `seconds` that it took, and its warnings, held until it is counted."""

    counts: Any
    seconds: float
    link_warnings: list[str]


class Reply(NamedTuple):
    """What another process sends back for a task. `environment` is its `environment_digest`."""

    outcomes: list[JobResult]
    environment: str


def run_job(job: Job) -> JobResult:
    """Run `job` in this thread."""
    start = time.perf_counter()
    with collecting(show=False) as texts:
        return JobResult(job(), time.perf_counter() - start, texts)


def run_jobs(jobs: Sequence[Job]) -> list[JobResult]:
    """Run a task in this thread."""
    return [run_job(job) for job in jobs]


def environment_digest() -> str:
    """The same for all processes that share a machine and its environment variables."""
    return hashlib.sha256(ascii([platform.node(), sorted(os.environ.items())]).encode()).hexdigest()
