"""Iterative demapping (BICM-ID) of 8PSK with natural labels, for the same decoding work."""

import attrs
import numpy as np

from harqflow.analysis import simulate
from harqflow.blocks import Constellation, Demapper, IterativeDemapper, LDPCCode, SPADecoder
from harqflow.chains import HarqController, StopAndWait, decoding_chain, standard_link

PASSES, ITERATIONS_PER_PASS = 6, 5

code = LDPCCode(k=1000, rate=1 / 2, bits_per_symbol=3)
natural = Constellation(np.exp(2j * np.pi * np.arange(8) / 8))
plain = standard_link(code, SPADecoder(code, PASSES * ITERATIONS_PER_PASS), modulation=natural)

# Each run of the decoder goes on from the one before, with the demapper's better LLRs.
inner = SPADecoder(code, ITERATIONS_PER_PASS, soft="extrinsic", keep_state=True)
loop = IterativeDemapper(Demapper(natural), inner, PASSES)
last = SPADecoder(code, ITERATIONS_PER_PASS)
iterative = attrs.evolve(plain, rx=loop >> decoding_chain(code, last))

for name, link in ("one pass", plain), (f"{PASSES} passes", iterative):
    harq = HarqController(link, StopAndWait((0,)))
    (point,) = simulate(harq, esn0_db=6.5, max_frames=300).points
    print(f"{name}: {point.block_errors} of {point.frames} frames lost")
