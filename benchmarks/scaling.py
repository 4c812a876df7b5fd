"""Time and peak memory as the work grows tenfold. Each case runs in a process of its own."""

import multiprocessing
import resource
import time

from harqflow.analysis import simulate
from harqflow.blocks import Block, LDPCCode, MinSumDecoder, PolarCode, SCLDecoder, SPADecoder
from harqflow.blocks.utils.text import format_columns
from harqflow.chains import HarqController, StopAndWait, standard_link

RATE = 308 / 1024
LDPC, POLAR = LDPCCode(3816, RATE), PolarCode(128, (256, 256))
LARGEST = LDPCCode.from_mcs(26, 275, 156, table=4, layers=4)
# Name, decoder, frames. Each group's first case is its baseline.
GROUPS: list[list[tuple[str, Block, int]]] = [
    [
        ("LDPC, min-sum", MinSumDecoder(LDPC, 12, False), 3000),
        ("10 x frames", MinSumDecoder(LDPC, 12, False), 30_000),
        ("10 x k", MinSumDecoder(LDPCCode(38_160, RATE), 12, False), 600),
        ("10 x n", MinSumDecoder(LDPCCode(3816, RATE, 126_880), 12, False), 1000),
        ("10 x iterations", MinSumDecoder(LDPC, 120, False), 1000),
        (f"k = {LARGEST.k:,}", MinSumDecoder(LARGEST, 12, False), 20),
    ],
    [
        ("LDPC, sum-product", SPADecoder(LDPC, 12, False), 1000),
        ("10 x k", SPADecoder(LDPCCode(38_160, RATE), 12, False), 200),
    ],
    [
        ("polar", SCLDecoder(POLAR), 20_000),
        ("10 x frames", SCLDecoder(POLAR), 200_000),
        ("10 x k and lengths", SCLDecoder(PolarCode(1280, (2560, 2560))), 2000),
        ("10 x list size", SCLDecoder(POLAR, 80), 2000),
    ],
]


def measure(decoder: Block, frames: int) -> tuple[float, float]:
    """Microseconds per frame and the process's peak megabytes, for two rounds on all cores."""
    link = standard_link(decoder.code, decoder)  # type: ignore[attr-defined]
    harq = HarqController(link, StopAndWait((0, 1)))
    simulate(harq, ebn0_db=[-8], max_frames=1)
    start = time.perf_counter()
    simulate(harq, ebn0_db=[-8], max_frames=frames, progress=False)
    seconds = time.perf_counter() - start
    return 1e6 * seconds / frames, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    """Print a row for each case."""
    rows = []
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for group in GROUPS:
            measured = [pool.apply(measure, case[1:]) for case in group]
            for (name, _, _), (each, megabytes) in zip(group, measured, strict=True):
                rows.append(
                    [name, f"{each:,.0f}", f"{each / measured[0][0]:.1f}", f"{megabytes:.0f}"]
                )
    print(format_columns(["case", "us/frame", "over baseline", "peak MB"], rows))


if __name__ == "__main__":
    main()
