"""Min-sum beside sum-product on inputs that are hard for few bits: very weak, or wrong and strong.

    python benchmarks/hard_cases.py [AR4JA_4096_8192.qc]

The file is AFF3CT's, from github.com/aff3ct/configuration_files. It takes 20 minutes.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from harqflow.analysis import simulate
from harqflow.blocks import (
    AWGN,
    Block,
    Code,
    CustomLDPCCode,
    LDPCCode,
    MinSumDecoder,
    RayleighFading,
    SPADecoder,
)
from harqflow.chains import (
    HarqController,
    StopAndWait,
    decoding_chain,
    encoding_chain,
    standard_link,
)

SHORT, STUDY = LDPCCode(200, 1 / 3), LDPCCode(3816, 308 / 1024)


def after_a_deep_fade(decoder: Block, frames: int) -> int:
    """Errors with RV 0 at -16 dB and RV 2 at 20 dB."""
    rng, link = np.random.default_rng(0), standard_link(SHORT, decoder)
    bits = rng.integers(0, 2, (frames, SHORT.k))
    first = link.chain.process(bits, rv=0, esn0_db=-16, rng=rng, decode=False)
    out = link.chain.process(bits, rv=2, esn0_db=20, rng=rng, soft_buffer=first.tags["soft_buffer"])
    return int(((out.data != bits).any(axis=1) | ~out.tags["crc_ok"]).sum())


def with_one_flip(decoder: Block, frames: int) -> int:
    """Errors when all LLRs are ±100 and one is wrong."""
    rng, code = np.random.default_rng(0), decoder.code
    bits = rng.integers(0, 2, (frames, code.k))
    llrs = 100 - 200.0 * encoding_chain(code)(bits)
    llrs[np.arange(frames), rng.integers(0, code.n, frames)] *= -1
    out = decoding_chain(code, decoder).process(llrs)
    return int(((out.data != bits).any(axis=1) | ~out.tags["crc_ok"]).sum())


def on_a_link(
    decoder: Block,
    frames: int,
    rv_order: tuple[int, ...] = (0,),
    channel: Block | None = None,
    **snr: float,
) -> int:
    """Errors in a simulation."""
    link = standard_link(decoder.code, decoder, channel=channel)
    harq = HarqController(link, StopAndWait(rv_order))
    return (
        simulate(harq, max_frames=frames, workers=1, progress=False, **snr).points[0].block_errors
    )


def read_qc(path: Path) -> Code:
    """AFF3CT's form: columns, rows and lifting size; the shifts; a 0 for each punctured column."""
    columns, rows, size, *rest = map(int, path.read_text().split())
    *shifts, sent = np.reshape(rest, (rows + 1, columns))
    punctured = np.flatnonzero(np.repeat(sent == 0, size))
    return CustomLDPCCode.from_base_matrix(shifts, size, punctured=punctured)


def cases(files: list[str]) -> Iterator[tuple[str, Code, Callable[[Block, int], int], int]]:
    """A name, a code, what counts a decoder's errors, and the frames."""
    yield "k = 200, RV 0 at -16 dB, RV 2 at 20 dB", SHORT, after_a_deep_fade, 20_000
    faded = partial(on_a_link, rv_order=(0, 2), channel=RayleighFading() >> AWGN(), esn0_db=20)
    yield "k = 200, Rayleigh, RVs 0 and 2, 20 dB", SHORT, faded, 300_000
    yield "k = 3000, rate 0.85, ±100 with one flip", LDPCCode(3000, 0.85), with_one_flip, 5000
    for code in map(read_qc, map(Path, files)):
        for ebn0_db in (2, 4, 6):
            yield f"AR4JA, Eb/N0 {ebn0_db} dB", code, partial(on_a_link, ebn0_db=ebn0_db), 20_000
    yield "k = 3816, Es/N0 0.7 dB", STUDY, partial(on_a_link, esn0_db=0.7), 3_000_000


def main(files: list[str]) -> None:
    """Print a line for each case and decoder."""
    for name, code, count_errors, frames in cases(files):
        for decoder in (MinSumDecoder(code), SPADecoder(code)):
            errors = count_errors(decoder, frames)
            print(f"{name}: {decoder.name} has {errors} errors in {frames:,} frames", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
