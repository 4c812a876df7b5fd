"""The LDPC decoders beside those of another copy of harqflow, in CPU time and in turns.

    python benchmarks/versions.py FOLDER

FOLDER holds the other `harqflow` package. Each copy runs in a process of its own, on the same
frames of the benchmark's code.
"""

import functools
import statistics
import sys
import time

from timing import noisy_frames
from turns import ask, keep_to_one_core, serve, start_server

from harqflow import blocks
from harqflow.blocks.core.ports import Array
from harqflow.chains import standard_link

CODE = blocks.LDPCCode(k=3816, rate=308 / 1024)
FRAMES, TURNS, CALLS_PER_TURN = 64, 41, 3
FULL = {"early_stop": False}
# The decoder, Eb/N0 in dB, the options of both copies, and further ones of this copy.
CASES = [
    ("MinSumDecoder", 1.2, FULL, {}),
    ("MinSumDecoder", 1.2, {}, {}),
    ("MinSumDecoder", 3.0, {}, {}),
    ("MinSumDecoder", 8.0, FULL, {}),
    ("MinSumDecoder", 8.0, {}, {}),
    ("SPADecoder", 1.2, FULL, {}),
    ("SPADecoder", 1.2, {}, {}),
    ("MinSumDecoder", 1.2, FULL, {"offset": 0, "factor": 0.75}),
    ("MinSumDecoder", 1.2, FULL, {"soft": "extrinsic"}),
    ("SPADecoder", 1.2, FULL, {"schedule": "layered"}),
    ("SPADecoder", 1.2, FULL, {"soft": "extrinsic"}),
]


@functools.cache
def received(ebn0_db: float) -> Array:
    """A batch of the decoder's input."""
    frames = noisy_frames(CODE, standard_link(CODE).esn0_db(ebn0_db), FRAMES)
    return blocks.RateRecover(CODE)(frames.llrs)


def microseconds(name: str, ebn0_db: float, options: dict[str, object]) -> float:
    """A decoder's CPU time per frame."""
    decoder, llrs = getattr(blocks, name)(CODE, **options), received(ebn0_db)
    decoder(llrs)  # the other copy has had the cache
    start = time.process_time()
    for _ in range(CALLS_PER_TURN):
        decoder(llrs)
    return 1e6 * (time.process_time() - start) / CALLS_PER_TURN / FRAMES


def main(folder: str) -> None:
    """Print a row for each case."""
    from harqflow.blocks.utils.text import format_columns  # which the other copy may lack

    keep_to_one_core()
    rows = []
    with start_server(__file__) as this, start_server(__file__, PYTHONPATH=folder) as other:
        for name, ebn0_db, shared, own in CASES:
            turns = [
                (ask(this, name, ebn0_db, shared | own), ask(other, name, ebn0_db, shared))
                for _ in range(TURNS)
            ]
            times = (f"{statistics.median(side):.1f}" for side in zip(*turns, strict=True))
            ratio = statistics.median(ours / theirs for ours, theirs in turns)
            rows.append([name, str(ebn0_db), str(shared), str(own), *times, f"{ratio:.2f}"])
    header = ["decoder", "Eb/N0", "both", "only here", "us here", "us there", "ratio"]
    print(format_columns(header, rows))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    serve(microseconds) if sys.argv[1] == "--serve" else main(sys.argv[1])
