"""Flowgraphs that several tests use, and a way to run them."""

import numpy as np

from harqflow.blocks import (
    AWGN,
    QPSK,
    CRCCheck,
    DecodeGate,
    Demapper,
    Desegmenter,
    HarqCombiner,
    LDPCCode,
    Port,
    RateRecover,
    RayleighFading,
)
from harqflow.chains import (
    FirstPassed,
    Flowgraph,
    HarqController,
    Junction,
    MaxRatioCombiner,
    Split,
    StopAndWait,
)

CODE = LDPCCode(k=200, rate=1 / 2)
SEGMENTED = LDPCCode(k=3901, rate=1 / 4)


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


class Sum(Junction):
    def __init__(self, kind="llrs"):
        self.kind = kind

    @property
    def inputs(self):
        return {"a": Port(self.kind), "b": Port(self.kind)}

    @property
    def outputs(self):
        return {"sum": Port(self.kind)}

    def work(self, a, b):
        return a.data + b.data


def diamond(first, second, join):
    one, other = join.inputs
    graph = Flowgraph(first=first, second=second, join=join)
    graph.connect("input", "first", f"join.{one}", "output")
    return graph.connect("input", "second", f"join.{other}")


def in_series(chain):
    nodes = {f"n{index}": block for index, block in enumerate(chain)}
    return Flowgraph(**nodes).connect("input", *nodes, "output")


def run(link, esn0_db, frames=200, policy=None, **options):
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (frames, link.k))
    harq = HarqController(link, policy or StopAndWait())
    return harq.run(bits, esn0_db=esn0_db, rng=rng, **options)
