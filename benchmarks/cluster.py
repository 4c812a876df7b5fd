"""What Dask costs: its overhead beside local threads, and the scheduler's time per chunk.

It starts a scheduler and one worker process per core on loopback. Run it on a quiet machine:

    python benchmarks/cluster.py [--seconds 10] [--repeats 3]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client

from harqflow.analysis import Results, simulate
from harqflow.analysis.chunks import Chunk, chunk_frames
from harqflow.analysis.workers import Workers
from harqflow.blocks import LDPCCode, MinSumDecoder, PolarCode
from harqflow.blocks.core.display import format_table
from harqflow.chains import HarqController, StopAndWait, standard_link

HEADER = [
    "link",
    "chunk (ms)",
    "threads (s)",
    "Dask (s)",
    "overhead",
    "scheduler (ms/chunk)",
    "client (ms/chunk)",
    "cores kept busy",
]


def links() -> dict[str, tuple[HarqController, float]]:
    """Controllers with long and with short chunks, and the Eb/N0 to run each at."""
    ldpc, polar = LDPCCode(k=3816, rate=308 / 1024), PolarCode(k=128, lengths=(256, 100))
    fast = standard_link(ldpc, MinSumDecoder(ldpc))
    return {
        "LDPC, sum-product": (HarqController(standard_link(ldpc)), 1.0),
        "LDPC, min-sum, one round": (HarqController(fast, StopAndWait((0,))), 1.2),
        "polar": (HarqController(standard_link(polar), StopAndWait((0, 1))), 1.0),
    }


@contextmanager
def loopback_cluster(cores: int) -> Iterator[Any]:
    """A client of a scheduler and workers that each have a process, as on several machines."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        contact = str(Path(folder, "scheduler.json"))
        shared = ["--scheduler-file", contact, "--host", "127.0.0.1", "--no-dashboard"]
        shared += ["--dashboard-address", "127.0.0.1:0"]
        worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder]
        for role in [["scheduler", "--port", "0"], *[worker] * cores]:
            command = [sys.executable, "-m", "dask", *role, *shared]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)
        client = stack.enter_context(Client(scheduler_file=contact))
        client.wait_for_workers(cores, timeout=120)
        yield client


def timed(harq: HarqController, **sweep: Any) -> tuple[float, Results]:
    start = time.perf_counter()
    results = simulate(harq, progress=False, **sweep)
    return time.perf_counter() - start, results


def processor_seconds(client: Any) -> tuple[float, float]:
    """What the scheduler and this process have used so far."""
    return client.run_on_scheduler(time.process_time), time.process_time()


def chunk_seconds(harq: HarqController, ebn0_db: float) -> float:
    """The processor time of one chunk."""
    chunk = Chunk(harq, 0, harq.link.esn0_db(ebn0_db), 0, chunk_frames(harq.link))
    chunk()
    start = time.process_time()
    for _ in range(10):
        chunk()
    return (time.process_time() - start) / 10


def compare(
    harq: HarqController, ebn0_db: float, client: Any, cores: int, seconds: float, repeats: int
) -> list[str]:
    """A row of the table. Local and Dask runs alternate, so that drift falls on both."""
    size = chunk_frames(harq.link)
    for warm_up in {"workers": cores}, {"client": client}:
        timed(harq, ebn0_db=ebn0_db, max_frames=8 * cores * size, **warm_up)
    each = chunk_seconds(harq, ebn0_db)
    chunks = round(seconds * cores / each)
    sweep, runs = {"ebn0_db": ebn0_db, "max_frames": chunks * size}, []
    for _ in range(repeats):
        local, expected = timed(harq, workers=cores, **sweep)
        before = processor_seconds(client)
        remote, results = timed(harq, client=client, **sweep)
        costs = [(b - a) / chunks for a, b in zip(before, processor_seconds(client), strict=True)]
        if results != expected:
            raise SystemExit("The counts on Dask differ from the local ones")
        runs.append((local, remote, remote / local - 1, *costs))
    local, remote, overhead, scheduler, own = map(statistics.median, zip(*runs, strict=True))
    times = [f"{1e3 * each:.1f}", f"{local:.2f}", f"{remote:.2f}", f"{overhead:+.1%}"]
    return [
        *times,
        f"{1e3 * scheduler:.2f}",
        f"{1e3 * own:.2f}",
        f"{each / max(scheduler, own):.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10, help="the length of each run")
    parser.add_argument("--repeats", type=int, default=3, help="the runs to take the median of")
    options, cores = parser.parse_args(), Workers().count
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with loopback_cluster(cores) as client:
        rows = [
            [name, *compare(harq, ebn0_db, client, cores, options.seconds, options.repeats)]
            for name, (harq, ebn0_db) in links().items()
        ]
    print(f"{cores} threads against {cores} Dask workers; the counts are equal")
    print(format_table(HEADER, rows))


if __name__ == "__main__":
    main()
