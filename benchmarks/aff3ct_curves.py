"""The layered decoders beside AFF3CT's published rates of wrong payloads.

    python benchmarks/aff3ct_curves.py WIMAX_288_576.alist

The file is in github.com/aff3ct/configuration_files, and the rates, of about 100 errors each, in
github.com/aff3ct/error_rate_references. They are for BPSK on AWGN, 100 iterations and no CRC.
"""

import sys

import numpy as np

from harqflow.blocks import Block, CustomLDPCCode, MinSumDecoder, SPADecoder
from harqflow.blocks.utils.text import format_columns
from harqflow.chains import standard_link

EBN0_DB = (1.5, 2.0, 2.5)
SUM_PRODUCT, MIN_SUM = (0.105, 0.0116, 4.4e-4), (0.134, 0.0141, 6.4e-4)
MIN_ERRORS, BATCH = 300, 2000


def wrong_payloads(decoder: Block, ebn0_db: float) -> tuple[int, int]:
    """Errors and frames."""
    link, rng = standard_link(decoder.code, decoder), np.random.default_rng(0)
    errors = frames = 0
    while errors < MIN_ERRORS:
        bits = rng.integers(0, 2, (BATCH, link.k), np.uint8)
        decoded = link.chain(bits, esn0_db=link.esn0_db(ebn0_db), rng=rng)
        errors, frames = errors + int((decoded != bits).any(axis=1).sum()), frames + BATCH
    return errors, frames


def main(path: str) -> None:
    """Print a row for each point."""
    code, rows = CustomLDPCCode.from_alist(path, bits_per_symbol=1), []
    for decoder, rates in (
        (SPADecoder(code, 100, schedule="layered"), SUM_PRODUCT),
        (MinSumDecoder(code, 100, offset=0, factor=0.825), MIN_SUM),
    ):
        for ebn0_db, published in zip(EBN0_DB, rates, strict=True):
            errors, frames = wrong_payloads(decoder, ebn0_db)
            figures = ebn0_db, published, errors / frames
            rows.append([decoder.name, *(f"{x:.3g}" for x in figures), f"{errors}/{frames}"])
    print(format_columns(["decoder", "Eb/N0", "AFF3CT", "harqflow", "errors"], rows))


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
