"""Instances of every block in harqflow.blocks, and chains of them, for the contract suite."""

import numpy as np
from hypothesis import strategies as st

from harqflow import blocks as b
from harqflow.chains import decoding_chain, encoding_chain, standard_link

SMALL = b.LDPCCode(k=40, rate=1 / 3)
SEGMENTED = b.LDPCCode(k=3901, rate=1 / 4, bits_per_symbol=4, n_ref=15_000)
POLAR = b.PolarCode(k=20, lengths=(64, 30))
UPLINK = b.NRPolarCode(k=361, n=1100, link="uplink")
DOWNLINK = b.NRPolarCode(k=32, n=108, link="downlink", rnti=17)
ANY_REQUEST = {"tags": {"rv": st.integers(0, 3), "n": st.sampled_from([2, 120, 2000])}}


def noisy_only(tags):
    return tags["noise_var"] > 0.3


def examples():
    return [*coding(), *modem(), *channels(), *harq(), *chains()]


def coding():
    yield from (block(crc) for block in (b.CRCAttach, b.CRCCheck) for crc in ("6", "24A"))
    for code in (SMALL, SEGMENTED):
        yield from (b.LDPCEncoder(code), b.SPADecoder(code, 3), b.MinSumDecoder(code, 3))
    yield b.SPADecoder(SMALL, soft=True)
    yield b.SPADecoder(SMALL, early_stop=False)
    for code in (POLAR, UPLINK, DOWNLINK):
        yield from (b.PolarEncoder(code), b.SCLDecoder(code, 4))
    yield b.SCLDecoder(POLAR, list_size=1)
    for code in (SMALL, SEGMENTED, UPLINK):
        yield from (b.Segmenter(code), b.Desegmenter(code))
    for block in (b.RateMatcher, b.RateRecover):
        yield from (block(SEGMENTED), block(UPLINK))
        yield block(SMALL), ANY_REQUEST
        yield block(POLAR), {"tags": {"rv": st.integers(0, 1)}}


def modem():
    own = b.Constellation([1, 2j, -3, 4 - 1j])
    for modulation in (b.BPSK(), b.QPSK(), b.QAM(4), b.QAM(10), b.PSK(3), own):
        yield from (modulation, b.Demapper(modulation))
    yield b.Demapper(b.QAM(6), "maxlog")
    inner = b.SPADecoder(SMALL, 2, soft="extrinsic")
    yield b.IterativeDemapper(b.Demapper(own), inner, passes=2)
    yield from (b.Scrambler(5), b.Descrambler(5))
    yield from (b.PilotInserter(4), b.SNREstimator(4), b.SNREstimator(100, estimate_gain=True))
    yield from (b.SNRError(3), b.SNRError(std_db=2))


def channels():
    yield from (b.AWGN(), b.AWGN(esn0_db=3))
    yield from (b.RayleighFading(), b.RicianFading(4, coherence=3, correlation=0.9))
    yield b.RayleighFading(coherence=5), {"tags": {"part": 1}}


def harq():
    yield from (b.HarqCombiner(), b.HarqCombiner(growing=True), b.DecodeGate())
    yield b.Demapper(b.QPSK()) >> b.DecodeGate(), {"tags": {"decode_rule": noisy_only}}


def chains():
    yield from (b.Map(np.signbit, "llrs", "bits"), b.Map(np.copy))
    yield b.Map(np.negative, "llrs") >> b.SCLDecoder(POLAR)
    yield from (encoding_chain(SEGMENTED), decoding_chain(SEGMENTED, b.MinSumDecoder(SEGMENTED)))
    yield standard_link(POLAR).rx
    yield standard_link(SMALL, channel=b.RayleighFading(coherence=7) >> b.AWGN()).chain
    yield b.SNREstimator(700) >> standard_link(DOWNLINK).rx
