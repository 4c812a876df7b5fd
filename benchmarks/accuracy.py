"""What the 8-bit min-sum decoder costs in accuracy: its gap to sum-product, and any floor."""

import math
from typing import NamedTuple

from harqflow.analysis import simulate
from harqflow.analysis.results.point import Point
from harqflow.blocks import AWGN, Block, LDPCCode, MinSumDecoder, RayleighFading, SPADecoder
from harqflow.blocks.utils.text import format_columns
from harqflow.chains import HarqController, StopAndWait, standard_link

TARGET = 1e-2
FLOOR_FRAMES = 50_000
"""No errors in this many frames puts the BLER below 1e-4, with 95 % confidence."""


class Case(NamedTuple):
    """A link, an Es/N0 in dB at which it mostly fails, and the step that follows its waterfall."""

    name: str
    code: LDPCCode
    start_db: float
    step_db: float = 0.1
    rv_order: tuple[int, ...] = (0,)
    channel: Block = AWGN()


STUDY = LDPCCode(3816, 308 / 1024)
CASES = [
    Case("the study's", STUDY, -1.6),
    Case("the same, four RVs", STUDY, -7.7, rv_order=(0, 2, 3, 1)),
    Case(
        "the same, Rayleigh per 50 symbols", STUDY, -0.6, 0.2, channel=RayleighFading(50) >> AWGN()
    ),
    Case("graph 1, rate 0.9", LDPCCode(8424, 0.9), 6.3),
    Case("graph 1, rate 1/2", LDPCCode(4000, 1 / 2), 1.1),
    Case("rate 30/1024", LDPCCode(1000, 30 / 1024), -11.9),
    Case("lifting 7", LDPCCode(24, 1 / 4), 0.0, 0.5),
    Case("lifting 15", LDPCCode(72, 1 / 3), 0.0, 0.5),
    Case("short, rate 0.8", LDPCCode(200, 0.8), 5.0, 0.5),
    Case("3 code blocks", LDPCCode(20_000, 3 / 4), 4.2),
    Case("256-QAM", LDPCCode(5000, 0.8, bits_per_symbol=8), 21.3, 0.2),
    Case(
        "64-QAM, Rayleigh per symbol, two RVs",
        LDPCCode(2000, 2 / 3, bits_per_symbol=6),
        8.6,
        0.2,
        (0, 2),
        RayleighFading(1) >> AWGN(),
    ),
]


def run(case: Case, decoder: Block, esn0_db: float, frames: int) -> Point:
    """One point, ending early at 100 errors."""
    link = standard_link(case.code, decoder, channel=case.channel)
    harq = HarqController(link, StopAndWait(case.rv_order))
    return simulate(harq, esn0_db=[esn0_db], max_frames=frames, min_errors=100).points[0]


def threshold(case: Case, decoder: Block) -> float:
    """The Es/N0 for the target BLER, interpolated between the steps on either side of it."""
    esn0_db, above = case.start_db, None
    while (bler := run(case, decoder, esn0_db, 10_000).bler) > TARGET:
        esn0_db, above = esn0_db + case.step_db, bler
    if above is None or bler == 0:
        raise ValueError(f"{case.name}: the steps do not resolve the waterfall")
    return esn0_db - case.step_db * math.log(TARGET / bler) / math.log(above / bler)


def main() -> None:
    """Print a row for each case."""
    margins, rows = (2, 4, 10), []
    for case in CASES:
        fast, exact = (threshold(case, cls(case.code)) for cls in (MinSumDecoder, SPADecoder))
        decoder = MinSumDecoder(case.code)
        errors = [
            run(case, decoder, fast + margin, FLOOR_FRAMES).block_errors for margin in margins
        ]
        rows.append([case.name, f"{exact:.2f}", f"{fast - exact:+.2f}", *map(str, errors)])
    header = ["link", "SPA Es/N0 (dB)", "min-sum (dB)", *(f"errors at +{m} dB" for m in margins)]
    print(f"12 iterations; BLER {TARGET:g}; min-sum's errors in {FLOOR_FRAMES:,} frames above that")
    print(format_columns(header, rows))


if __name__ == "__main__":
    main()
