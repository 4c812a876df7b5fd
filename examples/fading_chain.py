"""A chain of your own: scrambled 16-QAM with pilots over slow fading, estimated by the receiver."""

from harqflow.analysis import simulate
from harqflow.blocks import (
    AWGN,
    QAM,
    Demapper,
    Descrambler,
    LDPCCode,
    MinSumDecoder,
    PilotInserter,
    RayleighFading,
    Scrambler,
    SNREstimator,
)
from harqflow.chains import HarqController, Link, StopAndWait, decoding_chain, encoding_chain

code = LDPCCode(k=2000, rate=1 / 2, bits_per_symbol=4)
link = Link(
    k=code.k,
    tx=encoding_chain(code) >> Scrambler(c_init=7) >> QAM(4) >> PilotInserter(32),
    channel=RayleighFading(correlation=0.7) >> AWGN(),
    rx=SNREstimator(32, estimate_gain=True)
    >> Demapper(QAM(4))
    >> Descrambler(c_init=7)
    >> decoding_chain(code, MinSumDecoder(code)),
)
print(link)
print(simulate(HarqController(link, StopAndWait()), esn0_db=[0, 6, 12], max_frames=500, seed=1))
