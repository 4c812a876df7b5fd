"""Flowgraphs that several tests use."""

from harqflow.blocks import (
    AWGN,
    QPSK,
    CRCCheck,
    DecodeGate,
    Demapper,
    Desegmenter,
    HarqCombiner,
    RateRecover,
    RayleighFading,
)
from harqflow.chains import FirstPassed, Flowgraph, MaxRatioCombiner, Split


def two_antennas(join, **fading):
    antenna = RayleighFading(**fading) >> AWGN()
    graph = Flowgraph(left=antenna, right=antenna, join=join)
    return graph.connect("input", "left", "join.in0", "output").connect(
        "input", "right", "join.in1"
    )


def split_and_combine():
    graph = Flowgraph(split=Split(), combine=MaxRatioCombiner())
    graph.connect("input", "split.out0", "combine.in0", "output")
    return graph.connect("split.out1", "combine.in1")


def two_decoders(first, second):
    """A receiver in which each decoder has its own combiner, gate and desegmenter."""
    code = first.code

    def branch(decoder):
        return HarqCombiner() >> DecodeGate() >> decoder >> Desegmenter(code) >> CRCCheck(code.crc)

    front = Demapper(QPSK()) >> RateRecover(code)
    graph = Flowgraph(front=front, a=branch(first), b=branch(second), pick=FirstPassed())
    return graph.connect("input", "front", "a", "pick.in0", "output").connect(
        "front", "b", "pick.in1"
    )
