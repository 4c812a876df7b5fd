"""The time of a transmission under SlotController against HarqController's, and its memory.

    python benchmarks/slots.py [speed | memory]

Both controllers run through `simulate` on one core, in turns, and are timed by process time.
"""

import functools
import statistics
import sys
import time
import tracemalloc

import numpy as np
from turns import keep_to_one_core

from harqflow.analysis import Point, simulate
from harqflow.analysis.engine.chunk_size import chunk_frames, full_runs, run_blocks
from harqflow.blocks import ResourceGrid, TDLChannel
from harqflow.chains import HarqController, Link, OuterLoop, SlotController, mcs_links

ESN0_DB, TURNS, FIXED_MCS, LEAST_SHARE = 8.0, 3, 13, 0.01
FADING = TDLChannel(ResourceGrid(), "TDLC300", doppler_hz=30, antennas=2)


def timed(
    controller: HarqController | SlotController, frames: int, esn0_db: float = ESN0_DB
) -> tuple[float, Point]:
    """Seconds for each counted transmission, and the point."""
    start = time.process_time()
    results = simulate(controller, esn0_db=esn0_db, max_frames=frames, min_errors=frames, workers=1)
    (point,) = results.points
    return (time.process_time() - start) / (frames * point.mean_transmissions), point


@functools.cache
def working_point(link: Link) -> tuple[HarqController, float]:
    """A controller, and the SNR at which a tenth of its first rounds fail, as under OuterLoop().

    At one SNR for all links, the high MCSs would mostly fail, and their decodes take longer.
    """
    harq, low, high = HarqController(link, rtt_ms=8), -10.0, 30.0
    for _ in range(7):
        snr = (low + high) / 2
        low, high = (snr, high) if timed(harq, 200, snr)[1].first_round_bler > 0.1 else (low, snr)
    return harq, snr


def harq_seconds(slots: SlotController, shares: tuple[float, ...]) -> float:
    """A transmission's time under HarqController, weighted by the links' `shares`."""
    used = [index for index, share in enumerate(shares) if share >= LEAST_SHARE]
    seconds = []
    for index in used:
        harq, snr = working_point(slots.links[index])
        frames = chunk_frames(harq) * max(32 // len(used), 4)
        seconds.append(timed(harq, frames, snr if slots.adaptation else ESN0_DB)[0])
    return float(np.average(seconds, weights=[shares[index] for index in used]))


def speed() -> None:
    print("PRBs  MCS         runs  HarqController (µs)  ratio  without the settling blocks")
    for prbs in (2, 6, 25):
        links = mcs_links(FADING, prbs)
        adaptive = SlotController(links, adaptation=OuterLoop())
        for name, slots in ("fixed", SlotController(links[FIXED_MCS])), ("OuterLoop", adaptive):
            timed(slots, 16)  # loads the kernels, and fills the caches
            turns = []
            for _ in range(TURNS):
                seconds, point = timed(slots, chunk_frames(slots))
                turns.append((harq_seconds(slots, point.mcs_shares), seconds))
            harq = statistics.median(harq for harq, _ in turns)
            ratio = statistics.median(seconds / harq for harq, seconds in turns)
            settling = slots.blocks_to_settle + (slots.blocks_in_flight - 1) / 2
            net = ratio / (1 + settling / run_blocks(slots))
            figures = f"{full_runs(slots):5} {harq * 1e6:20.0f} {ratio:6.2f} {net:28.2f}"
            print(f"{prbs:4}  {name:10} {figures}", flush=True)


def peak_mb(work: object, *arguments: object, **keywords: object) -> float:
    """The most memory that Python and NumPy allocate during a call."""
    tracemalloc.start()
    work(*arguments, **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def memory() -> None:
    slots = SlotController(mcs_links(FADING, 6)[FIXED_MCS])
    timed(slots, chunk_frames(slots))
    print("  blocks  simulate (MB)  run (MB)")
    for chunks in (1, 4, 16):
        blocks, rng = chunks * chunk_frames(slots), np.random.default_rng(0)
        whole = peak_mb(slots.run, blocks=blocks, runs=full_runs(slots), esn0_db=ESN0_DB, rng=rng)
        print(f"{blocks:8} {peak_mb(timed, slots, blocks):14.0f} {whole:9.0f}", flush=True)


if __name__ == "__main__":
    keep_to_one_core()
    for part in sys.argv[1:] or ["speed", "memory"]:
        {"speed": speed, "memory": memory}[part]()
