"""Speed on codes of other shapes, beside Sionna. The cost per unit of work shows a slow path."""

import math

import numpy as np
import peers
from timing import Contender, Frames, noisy_frames, ours, race

from harqflow.blocks import (
    AWGN,
    QAM,
    Demapper,
    LDPCCode,
    MinSumDecoder,
    PolarCode,
    SCLDecoder,
    SPADecoder,
)
from harqflow.blocks.utils.text import format_columns

# Name, code, Es/N0 in dB, batch.
LDPC_CASES = [
    ("the study's", LDPCCode(3816, 308 / 1024), -1.0, 64),
    ("the same, batch of 1", LDPCCode(3816, 308 / 1024), -1.0, 1),
    ("graph 1, rate 0.9", LDPCCode(8424, 0.9), 6.9, 64),
    ("lifting 7", LDPCCode(24, 1 / 4), 0.0, 2048),
    ("lifting 15", LDPCCode(72, 1 / 3), 0.5, 1024),
    ("lifting 52", LDPCCode(400, 1 / 2), 2.0, 512),
    ("lifting 208", LDPCCode(2048, 1 / 2), 1.8, 128),
    ("20 code blocks", LDPCCode(167_976, n=224_000), 5.0, 4),
    ("256-QAM", LDPCCode(8424, 0.8, bits_per_symbol=8), 22.3, 64),
]
# Length, list size, batch.
POLAR_CASES = [
    *((length, 8, 1000) for length in (64, 128, 256, 512, 1024)),
    *((256, list_size, 1000) for list_size in (1, 2, 4, 16, 32)),
    (256, 8, 1),
]


def compare(own: list[Contender], peer: Contender | None, frames: Frames, work: float) -> list[str]:
    """For each of `own`: microseconds, nanoseconds per unit of `work`, and times the peer."""
    scores = race(own, frames, turn=len(frames.llrs))
    theirs = None
    if peer is not None:  # too slow for as many frames
        few = Frames(*(values[: 3 * peer.batch] for values in frames))
        theirs = race([peer], few, turn=len(few.llrs))[0].microseconds
    cells = []
    for score in scores:
        ratio = f"{theirs / score.microseconds:,.0f}" if theirs else "-"
        cells += [f"{score.microseconds:,.1f}", f"{1e3 * score.microseconds / work:.2f}", ratio]
    return cells


def edge_updates(code: LDPCCode) -> int:
    """Over 12 iterations, on the rows that the first transmission reaches."""
    graph = code.graph
    reached = graph.punctured + graph.fillers + code.n / code.code_blocks
    rows = math.ceil(reached / code.lifting_size) - (graph.column_count - len(graph.row_starts) + 1)
    return int(
        12 * graph.row_starts[max(rows, graph.core_rows)] * code.lifting_size * code.code_blocks
    )


def ldpc_rows() -> list[list[str]]:
    """12 iterations, no early stop."""
    rows = []
    for name, code, esn0_db, batch in LDPC_CASES:
        own = [
            ours(cls(code, 12, early_stop=False), code, batch)
            for cls in (MinSumDecoder, SPADecoder)
        ]
        peer = peers.sionna_ldpc(code, max(1, batch // 8))
        frames = noisy_frames(code, esn0_db, max(2 * batch, 8))
        rows.append([name, *compare(own, peer, frames, edge_updates(code))])
    return rows


def polar_rows() -> list[list[str]]:
    """Rate 1/2 at Es/N0 1.5 dB."""
    rows = []
    for length, list_size, batch in POLAR_CASES:
        code = PolarCode(length // 2, (length,))
        own, peer = (
            ours(SCLDecoder(code, list_size), code, batch),
            peers.sionna_polar(code, list_size, min(batch, 100)),
        )
        work = list_size * length * math.log2(length)
        cells = compare([own], peer, noisy_frames(code, 1.5, max(2 * batch, 20)), work)
        rows.append([str(length), str(list_size), str(batch), *cells])
    return rows


def modem_rows() -> list[list[str]]:
    """Nanoseconds per bit."""
    rng, rows = np.random.default_rng(0), []
    bits = rng.integers(0, 2, (64, 12_000), np.uint8)
    for order, esn0_db in [(2, 0), (4, 8), (6, 15), (8, 22), (10, 29)]:
        cells = []
        for method in ("exact", "maxlog"):
            chain = QAM(order) >> AWGN(esn0_db) >> Demapper(QAM(order), method)
            seconds = [chain.profile(bits, rng=rng).seconds for _ in range(5)]
            cells.append(np.median([[each["QAM"], each["Demapper"]] for each in seconds], axis=0))
        times = (cells[0][0], cells[0][1], cells[1][1])
        rows.append([str(order), *(f"{1e9 * value / bits.size:.2f}" for value in times)])
    return rows


def main() -> None:
    """Print the three tables."""
    print(peers.describe(), end="\n\n")
    columns = ["us", "ns/edge", "x Sionna"]
    header = ["LDPC code", "min-sum us", *columns[1:], "SPA us", *columns[1:]]
    print(format_columns(header, ldpc_rows()), end="\n\n")
    header = ["polar length", "paths", "batch", "us", "ns/(L N log N)", "x Sionna"]
    print(format_columns(header, polar_rows()), end="\n\n")
    print(
        format_columns(["bits/symbol", "map ns/bit", "exact ns/bit", "maxlog ns/bit"], modem_rows())
    )


if __name__ == "__main__":
    main()
