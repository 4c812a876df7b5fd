"""Flowgraphs, probes and blocks for users' own codes, for the contract suite."""

from harqflow.blocks import QPSK, CustomLDPCCode, LDPCCode, LDPCEncoder, MinSumDecoder, SPADecoder
from harqflow.chains import Concatenate, MaxRatioCombiner, Probe, standard_link

from .graphs import split_and_combine, two_antennas, two_decoders

SMALL = LDPCCode(k=40, rate=1 / 3)
LIFTED = CustomLDPCCode.from_base_matrix([[0, 3, 1, -1, 2, 0], [4, 1, -1, 0, 0, 2]], 5)
PLAIN = CustomLDPCCode(LIFTED.matrix, crc="6")


def examples():
    yield from (Probe("seen"), QPSK() >> Probe("sent", tags=["coded_bits"]))
    yield two_antennas(MaxRatioCombiner(), correlation=0.5)
    yield two_antennas(Concatenate(), coherence=3) >> split_and_combine()
    yield split_and_combine()
    yield two_decoders(SPADecoder(SMALL, 3), MinSumDecoder(SMALL, 3))
    for code in (LIFTED, PLAIN):
        yield from (LDPCEncoder(code), SPADecoder(code, 3), MinSumDecoder(code, 3))
    yield standard_link(LIFTED).chain
