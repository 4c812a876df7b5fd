"""A first link: an NR LDPC code over AWGN, once by hand and then under HARQ."""

import numpy as np

from harqflow.analysis import simulate
from harqflow.blocks import (
    AWGN,
    QPSK,
    CRCAttach,
    CRCCheck,
    Demapper,
    HarqCombiner,
    LDPCCode,
    LDPCEncoder,
    RateMatcher,
    RateRecover,
    SPADecoder,
)
from harqflow.chains import HarqController, Link, StopAndWait

code = LDPCCode(k=1000, rate=1 / 2)
tx = CRCAttach(code.crc) >> LDPCEncoder(code) >> RateMatcher(code) >> QPSK()
rx = Demapper(QPSK()) >> RateRecover(code) >> HarqCombiner() >> SPADecoder(code)
rx >>= CRCCheck(code.crc)

rng = np.random.default_rng(1)
bits = rng.integers(0, 2, (100, code.k), dtype=np.uint8)
out = (tx >> AWGN() >> rx).process(bits, esn0_db=2.0, rng=rng)
print(f"One transmission at 2 dB: {out.tags['crc_ok'].sum()} of 100 frames pass their CRC")

harq = HarqController(Link(code.k, tx, AWGN(), rx), StopAndWait(rv_order=(0, 2, 3, 1)))
print(simulate(harq, esn0_db=[-5, -4, -1, 2], max_frames=500, seed=1))
