"""Whole links through `simulate`, beside another copy of harqflow and on one worker and two.

    python benchmarks/links.py profile [LINK...]    where the time of each link goes
    python benchmarks/links.py beside FOLDER        against the `harqflow` package in FOLDER
    python benchmarks/links.py workers [LINK...]    two workers over one, and the serial share
    python benchmarks/links.py sweep [ERRORS]       the same for a sweep of short points
    python benchmarks/links.py ceiling [LINK...]    the same for two separate runs: the limit
    python benchmarks/links.py points [SECONDS...]  24 short points: two workers, and that limit
    python benchmarks/links.py multipath            a conformance link against AWGN
    python benchmarks/links.py matrix FILE          a long matrix against its decoder alone

The two sides of each ratio run in turns.
"""

import functools
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from turns import ask, keep_to_one_core, serve, start_server

from harqflow import blocks, chains
from harqflow.analysis import simulate
from harqflow.blocks import AWGN, LDPCCode, MinSumDecoder, Profile
from harqflow.blocks.core.ports import Array
from harqflow.chains import HarqController, StopAndWait, standard_link

TURNS = 31
SHORT_POINTS, SHORT_POINTS_DB = "short points", np.linspace(6, 17.5, 24)


def min_sum(code: LDPCCode, rvs: int = 1, channel: blocks.Block | None = None) -> HarqController:
    """The standard link under stop-and-wait."""
    link = standard_link(code, MinSumDecoder(code), channel=channel)
    return HarqController(link, StopAndWait((0, 2, 3, 1)[:rvs]))


def clipped_in_python(symbols: Array) -> Array:
    """A user's block at its slowest."""
    rows = [[x if abs(x) < 2 else 2 * x / abs(x) for x in row] for row in symbols.tolist()]
    return np.array(rows)


def multipath() -> HarqController:
    """G-FR1-A4-8 over TDLC300, with two antennas and DM-RS estimation."""
    code, grid = LDPCCode.from_mcs(16, 25, 144), blocks.ResourceGrid()
    link = chains.ofdm_link(code, blocks.TDLChannel(grid, "TDLC300", 100, 2), MinSumDecoder(code))
    return HarqController(link, rtt_ms=4)


# Each link's controller, its Es/N0 in dB, and frames for a few tenths of a second.
LINKS: dict[str, tuple[Callable[[], HarqController], float, int]] = {
    "qpsk": (lambda: min_sum(LDPCCode(k=3816, rate=308 / 1024)), -1.007, 4320),
    "256qam": (lambda: min_sum(LDPCCode.from_mcs(24, 25, 144, table=2)), 24.5, 1300),
    "fading": (
        lambda: min_sum(
            LDPCCode.from_mcs(16, 25, 144), 4, blocks.RayleighFading(coherence=50) >> AWGN()
        ),
        11.5,
        1200,
    ),
    "multipath": (multipath, 10.1, 400),
    "python": (
        lambda: min_sum(
            LDPCCode(k=200, rate=1 / 2), 1, blocks.Map(clipped_in_python, "symbols") >> AWGN()
        ),
        3.0,
        4000,
    ),
}


@functools.cache
def controller(name: str) -> HarqController:
    """Built once, with its kernels loaded."""
    harq = LINKS[name][0]()
    simulate(harq, esn0_db=LINKS[name][1], max_frames=200, workers=1)
    return harq


def microseconds(name: str, scale: float = 1, workers: int = 1) -> float:
    """The time per frame of a link, or of one of `SINGLE_FRAMES`."""
    if name in SINGLE_FRAMES:
        return per_call(SINGLE_FRAMES[name]())
    if name == SHORT_POINTS:
        return short_points(round(scale), workers)
    harq, (_, esn0_db, frames) = controller(name), LINKS[name]
    start = time.perf_counter()
    simulate(harq, esn0_db=esn0_db, max_frames=round(scale * frames), workers=workers)
    return 1e6 * (time.perf_counter() - start) / round(scale * frames)


@functools.cache
def one_reception() -> Callable[[], object]:
    """One frame of k = 168 through `link.rx`."""
    link, rng = min_sum(LDPCCode(k=168, rate=1 / 2)).link, np.random.default_rng(0)
    symbols = AWGN(4.0)(link.tx(rng.integers(0, 2, link.k)), rng=rng)
    return lambda: link.rx(symbols, noise_var=0.4)


@functools.cache
def one_run() -> Callable[[], object]:
    """One frame of k = 200 through `harq.run`, at an SNR where one round is enough."""
    harq, rng = min_sum(LDPCCode(k=200, rate=1 / 2), rvs=4), np.random.default_rng(0)
    bits = rng.integers(0, 2, (1, 200), np.uint8)
    return lambda: harq.run(bits, esn0_db=4.0, rng=rng)


SINGLE_FRAMES = {"link.rx": one_reception, "harq.run": one_run}


def per_call(call: Callable[[], object], calls: int = 500) -> float:
    """Microseconds, once the kernels are loaded."""
    call()
    start = time.perf_counter()
    for _ in range(calls):
        call()
    return 1e6 * (time.perf_counter() - start) / calls


def short_points(frames: int, workers: int) -> float:
    """Microseconds for a sweep over multipath, with `frames` at each of its 24 SNRs."""
    harq, start = controller("multipath"), time.perf_counter()
    simulate(harq, esn0_db=SHORT_POINTS_DB, max_frames=frames, workers=workers, progress=False)
    return 1e6 * (time.perf_counter() - start)


def profile(*names: str) -> None:
    """Print each block's share."""
    for name in names or LINKS:
        controller(name)
        with Profile() as found:
            took = microseconds(name, scale=3)
        print(f"{name}: {took:.0f} us per frame\n{found}\n")


def beside(folder: str, *names: str) -> None:
    """Print how many times as fast this copy is."""
    keep_to_one_core()
    with start_server(__file__) as this, start_server(__file__, PYTHONPATH=folder) as other:
        for name in names or ("qpsk", "256qam", "fading", *SINGLE_FRAMES):
            report(name, [(ask(this, name), ask(other, name)) for _ in range(TURNS)])


def workers(*names: str, seconds: float = 40, turns: int = 3) -> None:
    """Print the gain of a second worker, the start of its processes included."""
    for name in names or LINKS:
        scale = 1e6 * seconds / (microseconds(name) * LINKS[name][2])
        pairs, serial = [], []
        for _ in range(turns):
            before, start = microseconds(name, scale / 10), time.thread_time()
            two = microseconds(name, scale, workers=2)
            serial.append(time.thread_time() - start)
            pairs.append((two, (before + microseconds(name, scale / 10)) / 2))
        report(f"{name}, serial share {statistics.median(serial) / seconds:.2%}", pairs)


def sweep(errors: str = "100", turns: int = 3) -> None:
    """Print the gain of a second worker on many short points, which each end on their `errors`."""
    snrs = -1.32 + 1e-4 * np.arange(8000 // int(errors))  # a BLER of about 1 %
    rules = {"esn0_db": snrs, "max_frames": 10**7, "min_errors": int(errors)}

    def per_point(workers: int) -> float:
        start = time.perf_counter()
        simulate(controller("qpsk"), workers=workers, **rules)
        return 1e6 * (time.perf_counter() - start) / len(snrs)

    report(
        f"QPSK, per point of {errors} errors", [(per_point(2), per_point(1)) for _ in range(turns)]
    )


def ceiling(*names: str) -> None:
    """Print what this machine gives two processes that share nothing, over one."""
    with start_server(__file__) as first, start_server(__file__) as second:
        for name in names or LINKS:
            turns = []
            for _ in range(TURNS // 2):
                with ThreadPoolExecutor(2) as pool:
                    both = list(pool.map(ask, (first, second), [name] * 2, [2] * 2))
                turns.append((statistics.harmonic_mean(both) / 2, ask(first, name, 2)))
            report(name, turns)


def points(*lengths: str, turns: int = 5) -> None:
    """Print the gain of two workers, and of two unrelated runs, on sweeps of these seconds."""
    with start_server(__file__) as first, start_server(__file__) as second:
        for server in first, second:  # loads the kernels
            ask(server, SHORT_POINTS, 1)
        each_frame = ask(first, SHORT_POINTS, 200) / 200
        for seconds in map(float, lengths or (3, 12)):
            frames, shared, unrelated = max(round(1e6 * seconds / each_frame), 1), [], []
            for _ in range(turns):
                one, two = (ask(first, SHORT_POINTS, frames, count) for count in (1, 2))
                with ThreadPoolExecutor(2) as pool:
                    both = list(pool.map(ask, (first, second), [SHORT_POINTS] * 2, [frames] * 2))
                shared.append((two, one))
                unrelated.append((statistics.harmonic_mean(both) / 2, one))
            report(f"24 points in {seconds:g} s, two workers and one", shared)
            report(f"24 points in {seconds:g} s, two unrelated runs and one", unrelated)


def per_transmission(harq: HarqController, esn0_db: float, frames: int) -> float:
    """Microseconds."""
    start = time.perf_counter()
    (point,) = simulate(harq, esn0_db=esn0_db, max_frames=frames, workers=1).points
    return 1e6 * (time.perf_counter() - start) / frames / point.mean_transmissions


def against_awgn() -> None:
    """Print the multipath link's time over that of its code on AWGN, at the required SNR."""
    radio, (_, esn0_db, frames) = controller("multipath"), LINKS["multipath"]
    both = min_sum(radio.link.code, rvs=4), radio
    turns = [[per_transmission(harq, esn0_db, frames) for harq in both] for _ in range(TURNS)]
    report("AWGN, then multipath", turns)


def matrix(file: str, ebn0_db: str = "1.5") -> None:
    """Print the time of `simulate` over that of its decoder alone, in batches of 64."""
    link = min_sum(blocks.CustomLDPCCode.from_file(file)).link
    esn0_db, rng = link.esn0_db(float(ebn0_db)), np.random.default_rng(0)
    *front, decoder, _ = link.chain
    llrs = blocks.Chain(front)(rng.integers(0, 2, (64, link.k)), esn0_db=esn0_db, rng=rng)
    harq, turns = HarqController(link, StopAndWait((0,))), []
    for _ in range(TURNS):
        start = time.perf_counter()
        decoder(llrs)
        alone = 1e6 * (time.perf_counter() - start) / len(llrs)
        turns.append((alone, per_transmission(harq, esn0_db, 256)))
    report("decoder, then simulate", turns)


def report(name: str, turns: list) -> None:
    """Print both sides' medians, and the median and range of the second over the first."""
    first, second = map(statistics.median, zip(*turns, strict=True))
    low, *_, high = ratios = sorted(b / a for a, b in turns)
    ratio = f"{statistics.median(ratios):.2f} ({low:.2f} to {high:.2f})"
    print(f"{name}: {first:.0f} us and {second:.0f} us, ratio {ratio}", flush=True)


if __name__ == "__main__":
    commands = {"profile": profile, "beside": beside, "workers": workers, "matrix": matrix}
    commands |= {
        "sweep": sweep,
        "ceiling": ceiling,
        "points": points,
        "multipath": against_awgn,
        "--serve": lambda: serve(microseconds),
    }
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
