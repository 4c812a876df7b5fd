"""Fits the gap between the CQI's mutual information and the SNR that min-sum needs on AWGN.

It measures each code's SNR for a BLER of 10 %, and prints the error of the weights in use and of
a new fit. It takes about ten seconds.
"""

import numpy as np

from harqflow.blocks import LDPCCode, MinSumDecoder
from harqflow.chains import Round, standard_link
from harqflow.chains.harq.slots.cqi import USUAL_BLER, gap_terms, required_sinr_db, sinr_db_for

FRAMES_BY_PRBS = {2: 200, 6: 200, 25: 100, 100: 30}
MCSS_BY_TABLE = {3: (0, 4), 1: (0, 2, 4, 7, 9, 10, 13, 16, 17, 20, 23, 26, 28), 2: (20, 24, 27)}


def measured_db(code: LDPCCode, least_db: float, frames: int, rng: np.random.Generator) -> float:
    """The SNR for USUAL_BLER: by bisection on a few frames, and then by Robbins-Monro steps."""
    send = Round(standard_link(code, MinSumDecoder(code)))
    bits = rng.integers(0, 2, (frames, code.k), dtype=np.uint8)
    low, high = least_db, least_db + 7
    for _ in range(7):
        snr = (low + high) / 2
        bler = 1 - send.run(bits[:20], esn0_db=snr, rng=rng).accepted.mean()
        low, high = (snr, high) if bler > 0.12 else (low, snr)
    width_db = 8 / np.sqrt(code.k) + 0.03
    for step in range(1, 6):
        bler = 1 - send.run(bits, esn0_db=snr, rng=rng).accepted.mean()
        snr += width_db * np.clip((bler - USUAL_BLER) / 0.18, -1, 1) / step
    return snr


def main() -> None:
    rng, terms, gaps, errors = np.random.default_rng(1), [], [], []
    print("PRBs  table  MCS       k  gap (dB)  error (dB)")
    for prbs, frames in FRAMES_BY_PRBS.items():
        for table, mcs in [(t, m) for t, mcss in MCSS_BY_TABLE.items() for m in mcss]:
            code = LDPCCode.from_mcs(mcs, prbs, 144, table)
            order, symbols = code.bits_per_symbol, code.n // code.bits_per_symbol
            least_db = float(sinr_db_for(code.k / symbols, order))
            snr = measured_db(code, least_db, frames, rng)
            terms.append(gap_terms(order, code.k / symbols, code.k))
            gaps.append(snr - least_db)
            errors.append(snr - required_sinr_db(order, code.k / symbols, symbols))
            print(f"{prbs:4} {table:6} {mcs:4} {code.k:7} {gaps[-1]:9.2f} {errors[-1]:11.2f}")
    weights = np.linalg.lstsq(np.array(terms), np.array(gaps), rcond=None)[0]
    for name, left in ("In use", errors), (f"Fit {weights.round(3)}", gaps - terms @ weights):
        rms, worst = np.sqrt(np.mean(np.square(left))), np.abs(left).max()
        print(f"{name}: {rms:.2f} dB RMS, {worst:.2f} dB at most")


if __name__ == "__main__":
    main()
