"""What Dask costs: its overhead beside local threads, and the scheduler's time per chunk.

It starts a scheduler and one worker process per core on loopback. Run it on a quiet machine:

    python benchmarks/cluster.py [--seconds 10] [--repeats 3]
"""

import argparse
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil  # type: ignore[import-untyped, unused-ignore]
from distributed import Client

from harqflow.analysis import simulate
from harqflow.analysis.engine.chunks import Chunk, chunk_frames
from harqflow.analysis.engine.measurement import Measurement, measure
from harqflow.analysis.engine.workers.cluster import Cluster
from harqflow.analysis.engine.workers.pool import Workers
from harqflow.analysis.results.counts import Counts
from harqflow.blocks import LDPCCode, MinSumDecoder, PolarCode
from harqflow.blocks.utils.text import format_columns
from harqflow.chains import HarqController, StopAndWait, standard_link

HEADER = ["work", "chunk (ms)", "threads (s)", "Dask (s)", "overhead", "processor overhead"]
HEADER += ["scheduler (ms/chunk)"]
SWEEP_POINTS = 5
TINY_TASKS = 500


class Work(NamedTuple):
    """A controller at one Eb/N0. With `on_errors`, several shorter points end on their errors."""

    harq: HarqController
    ebn0_db: float
    on_errors: bool = False


class Run(NamedTuple):
    """Seconds on the clock, and of processor time in the client, the scheduler and the workers."""

    results: Any
    wall: float
    client: float
    scheduler: float
    workers: float


def workloads() -> dict[str, Work]:
    """Long and short chunks, and a sweep in which work that runs ahead is wasted."""
    ldpc, polar = LDPCCode(k=3816, rate=308 / 1024), PolarCode(k=128, lengths=(256, 100))
    fast = HarqController(standard_link(ldpc, MinSumDecoder(ldpc)), StopAndWait((0,)))
    two_rounds = HarqController(standard_link(polar), StopAndWait((0, 1)))
    return {
        "LDPC, sum-product": Work(HarqController(standard_link(ldpc)), 1.0),
        "LDPC, min-sum, one round": Work(fast, 1.2),
        "polar": Work(two_rounds, 0.0),
        "polar, ending on errors": Work(two_rounds, 0.0, on_errors=True),
    }


@contextmanager
def loopback_cluster(cores: int) -> Iterator[Any]:
    """A client of a scheduler and workers that each have a process, as on several machines."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        contact = str(Path(folder, "scheduler.json"))
        shared = ["--scheduler-file", contact, "--host", "127.0.0.1", "--no-dashboard"]
        shared += ["--dashboard-address", "127.0.0.1:0"]
        worker = ["worker", "--nthreads", "1", "--local-directory", folder]
        for role in [["scheduler", "--port", "0"], *[worker] * cores]:
            command = [sys.executable, "-m", "dask", *role, *shared]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)
        client = stack.enter_context(Client(scheduler_file=contact))
        client.wait_for_workers(cores, timeout=120)
        yield client


def clocks(client: Any) -> list[float]:
    """The times of a Run so far."""
    remote = client.run_on_scheduler(time.process_time), sum(client.run(time.process_time).values())
    return [time.perf_counter(), time.process_time(), *remote]


def timed(client: Any, work: Callable[[], Any]) -> Run:
    before, results = clocks(client), work()
    return Run(results, *(end - start for start, end in zip(before, clocks(client), strict=True)))


def on_dask(harq: HarqController, client: Any, sweep: dict[str, Any]) -> Run:
    return timed(client, lambda: simulate(harq, client=client, progress=False, **sweep))


def on_threads(harq: HarqController, sweep: dict[str, Any]) -> Run:
    """A local run, with the cluster paused: even an idle one would slow it."""
    with ExitStack() as stack:
        for process in psutil.Process().children(recursive=True):
            process.suspend()
            stack.callback(process.resume)
        wall, processor = time.perf_counter(), time.process_time()
        results = simulate(harq, progress=False, **sweep)
        return Run(results, time.perf_counter() - wall, time.process_time() - processor, 0, 0)


def task_costs(harq: HarqController, client: Any) -> tuple[float, float]:
    """The scheduler's and the client's processor seconds for a task, from many tiny ones."""
    chunks = [Chunk(harq, 0, 0.0, index, frames=1) for index in range(TINY_TASKS)]
    with Workers(client=client) as pool:

        def one_task_each() -> None:
            measure(pool, [Measurement([chunk], Counts()) for chunk in chunks])

        run = timed(client, one_task_each)
    return run.scheduler / TINY_TASKS, run.client / TINY_TASKS


def sized_sweep(work: Work, client: Any, cores: int, seconds: float) -> dict[str, Any]:
    """The keywords for a sweep of about `seconds`, after loading the kernels everywhere."""
    probe = {"ebn0_db": work.ebn0_db, "max_frames": 8 * cores * chunk_frames(work.harq.link)}
    on_dask(work.harq, client, probe)
    run = [on_threads(work.harq, probe) for _ in range(2)][-1]
    point, scale = run.results.points[0], seconds * cores / run.client
    if not work.on_errors:
        return {"ebn0_db": work.ebn0_db, "max_frames": round(scale * point.frames)}
    snrs = [work.ebn0_db + 1e-3 * index for index in range(SWEEP_POINTS)]
    errors = round(scale * point.block_errors / SWEEP_POINTS)
    return {"ebn0_db": snrs, "max_frames": 10**12, "min_errors": errors}


def compare(work: Work, client: Any, cores: int, seconds: float, repeats: int) -> list[str]:
    """A row of the table. Local and Dask runs alternate, so that drift falls on both."""
    sweep, figures = sized_sweep(work, client, cores, seconds), []
    for _ in range(repeats):
        local = on_threads(work.harq, sweep)
        dask = on_dask(work.harq, client, sweep)
        if dask.results != local.results:
            raise SystemExit("The counts on Dask differ from the local ones")
        chunks = sum(point.frames for point in local.results.points) / chunk_frames(work.harq.link)
        processor = (dask.client + dask.scheduler + dask.workers) / local.client - 1
        times = local.wall, dask.wall, dask.wall / local.wall - 1, processor
        figures.append((1e3 * local.client / chunks, *times, 1e3 * dask.scheduler / chunks))
    formats = (".1f", ".2f", ".2f", "+.1%", "+.1%", ".2f")
    return list(map(format, map(statistics.median, zip(*figures, strict=True)), formats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10, help="the length of each run")
    parser.add_argument("--repeats", type=int, default=3, help="the runs to take the median of")
    options, cores = parser.parse_args(), Workers().count
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the cluster ends too
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["HARQFLOW_WORKERS"] = "threads"  # the time of local processes would go uncounted
    with loopback_cluster(cores) as client:
        rows = [
            [name, *compare(work, client, cores, options.seconds, options.repeats)]
            for name, work in workloads().items()
        ]
        scheduler, own = task_costs(workloads()["LDPC, min-sum, one round"].harq, client)
    print(f"{cores} threads against {cores} Dask workers; the counts are equal")
    print(format_columns(HEADER, rows))
    print(f"A task costs the scheduler {1e3 * scheduler:.1f} ms and the client {1e3 * own:.1f} ms,")
    seconds = Cluster.task_seconds
    print(f"so tasks of {seconds:g} s keep {seconds / max(scheduler, own):.0f} cores busy")


if __name__ == "__main__":
    main()
