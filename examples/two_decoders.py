"""A flowgraph as a receiver: two decoders fed from one demapper, compared frame by frame."""

import attrs
import numpy as np

from harqflow.blocks import (
    QPSK,
    CRCCheck,
    Demapper,
    HarqCombiner,
    LDPCCode,
    MinSumDecoder,
    RateRecover,
    SPADecoder,
)
from harqflow.chains import FirstPassed, Flowgraph, HarqController, Probe, standard_link

code = LDPCCode(k=1000, rate=1 / 2)
rx = Flowgraph(
    demap=Demapper(QPSK()) >> RateRecover(code) >> HarqCombiner(),
    exact=SPADecoder(code) >> CRCCheck(code.crc) >> Probe("exact", tags=["crc_ok"]),
    fast=MinSumDecoder(code) >> CRCCheck(code.crc) >> Probe("fast", tags=["crc_ok"]),
    pick=FirstPassed(),
)
rx.connect("input", "demap", "exact", "pick.in0", "output")
rx.connect("demap", "fast", "pick.in1")

rng = np.random.default_rng(1)
harq = HarqController(attrs.evolve(standard_link(code), rx=rx))
watched = ["probe.exact.crc_ok", "probe.fast.crc_ok"]
record = harq.run(rng.integers(0, 2, (500, code.k)), esn0_db=1.5, rng=rng, keep=watched)

exact, fast = (record.first_round[name] for name in watched)
print(f"First round, of 500 frames: sum-product passed {exact.sum()}, min-sum {fast.sum()},")
print(f"and either {(exact | fast).sum()}. In the end, {record.delivered.sum()} were delivered.")
