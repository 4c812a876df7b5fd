"""The checks of the nodes and wires of a flowgraph."""

import attrs
import numpy as np
import pytest

from harqflow.blocks import (
    AWGN,
    QAM,
    QPSK,
    Block,
    CRCAttach,
    CRCCheck,
    HarqCombiner,
    LDPCCode,
    Map,
    MinSumDecoder,
    Port,
    Signal,
    SPADecoder,
)
from harqflow.chains import (
    Flowgraph,
    HarqController,
    MaxRatioCombiner,
    Probe,
    Split,
    StopAndWait,
    encoding_chain,
    standard_link,
)

from support.graphs import CODE, SEGMENTED, Sum, diamond, in_series, split_and_combine


@pytest.mark.parametrize(
    ("paths", "error", "message"),
    [
        ([("input", "mapp")], ValueError, "no node 'mapp'; did you mean 'map'"),
        ([("map", "join.in2")], ValueError, "no port 'in2'"),
        ([("map", "join")], ValueError, "which input of 'join'.*'join.in0', 'join.in1'"),
        ([("map", "crc")], TypeError, "node 'crc': CRCAttach needs bits, but 'map' gives symbols"),
        ([("map", "probe_", "crc")], TypeError, "needs bits, but 'probe_' gives symbols"),
        ([("input", "crc"), ("input", "noise")], TypeError, "AWGN needs symbols, but 'input'"),
        ([("decode", "encode")], ValueError, "node 'encode': .*needs 216 bits per frame, got 232"),
        ([("input", "map"), ("crc", "map")], ValueError, "'map' is already fed by 'input'"),
        ([("noise", "join.in0", "noise")], ValueError, "cycle: (join -> noise|noise -> join) ->"),
        ([("noise", "noise")], ValueError, "cycle: noise -> noise"),
        ([("output", "map")], ValueError, "no wire can start at 'output'"),
        ([("map", "input")], ValueError, "no wire can end at 'input'"),
        ([("map",)], ValueError, "at least two steps"),
        ([(QPSK(), AWGN())], TypeError, "names of nodes, got QPSK"),
    ],
)
def test_a_wrong_wire_is_refused_at_once(paths, error, message):
    graph = Flowgraph(
        crc=CRCAttach("16"),
        map=QPSK(),
        noise=AWGN(),
        join=MaxRatioCombiner(),
        probe_=Probe("x"),
        decode=SPADecoder(CODE) >> CRCAttach("16"),
        encode=encoding_chain(CODE)[1:],
    )
    for path in paths[:-1]:
        graph.connect(*path)
    before = repr(graph)
    with pytest.raises(error, match=message):
        graph.connect(*paths[-1])
    assert repr(graph) == before


def test_wrong_nodes_are_refused():
    for nodes in ({}, {"input": QPSK()}, {"a.b": QPSK()}):
        with pytest.raises(ValueError, match="node"):
            Flowgraph(**nodes)
    with pytest.raises(TypeError, match="the class QPSK itself"):
        Flowgraph(a=QPSK)


def test_loose_ports_are_listed():
    graph = Flowgraph(a=AWGN(), b=AWGN(), join=MaxRatioCombiner()).connect("input", "a", "join.in0")
    message = "nothing feeds 'b', 'join.in1', 'output'; nothing takes what comes from 'b', 'join'"
    for use in (lambda: graph([1j]), lambda: QPSK() >> graph):
        with pytest.raises(ValueError, match=message):
            use()
    with pytest.raises(ValueError, match=r"what comes from 'split\.out1'"):
        Flowgraph(split=Split()).connect("input", "split.out0", "output")


def test_lengths_are_checked_at_a_join():
    graph = diamond(QPSK() >> AWGN(), QAM(4) >> AWGN(), MaxRatioCombiner())
    with pytest.raises(ValueError, match=r"node 'join'.*equal length, got 4 at in0, 2 at in1"):
        graph(np.zeros(8), esn0_db=0, rng=np.random.default_rng(0))
    assert graph.input == Port("bits", multiple_of=4)
    assert split_and_combine().input == Port("symbols", multiple_of=2)


def test_a_junction_is_held_to_its_ports():
    class Short(Sum):
        def work(self, a, b):
            return a.data[:1]

    class Secretive(Sum):
        def work(self, a, b):
            return Signal(a.data, {"extra": 1})

    for join, message in ((Short(), r"shape \(2, length\)"), (Secretive(), "not list it")):
        with pytest.raises(ValueError, match=message):
            diamond(HarqCombiner(), HarqCombiner(), join)(np.ones((2, 3)))


@attrs.frozen
class Choosy(Block):
    """Stands for a predictor trained for CODE and one RV order."""

    input = output = Port("llrs")

    def work(self, llrs):
        return llrs

    def check_chain(self, blocks):
        if any(getattr(block, "code", CODE) != CODE for block in blocks):
            raise ValueError("another code")

    def check_rv_order(self, rv_order):
        if rv_order != (0, 2):
            raise ValueError("another order")


def test_nodes_check_their_neighbours_and_the_rv_order():
    other = SPADecoder(SEGMENTED)
    for build in (
        lambda: in_series([Choosy(), other]),
        lambda: in_series([Choosy()]) >> other,
        lambda: Choosy() >> in_series([other]),
    ):
        with pytest.raises(ValueError, match="another code"):
            build()
    link = standard_link(CODE, predictor=in_series([Choosy()]))
    HarqController(link, StopAndWait((0, 2)))
    with pytest.raises(ValueError, match="another order"):
        HarqController(link, StopAndWait((0, 1)))


def graph_of(*blocks):
    nodes = {f"node{index}": block for index, block in enumerate(blocks)}
    return Flowgraph(**nodes).connect("input", *nodes, "output")


WAYS_TO_JOIN = {
    "chain": lambda first, second, third: first >> second >> third,
    "graph": graph_of,
    "chain in a graph": lambda first, second, third: graph_of(first >> second, third),
    "chain last in a graph": lambda first, second, third: graph_of(first, second >> third),
    "graph in a chain": lambda first, second, third: first >> second >> graph_of(third),
    "nested graphs": lambda first, second, third: graph_of(graph_of(first, second), third),
}


@pytest.mark.parametrize("join", WAYS_TO_JOIN.values(), ids=WAYS_TO_JOIN)
def test_chains_and_graphs_refuse_the_same_neighbours(join):
    code = LDPCCode(k=20_000, rate=1 / 2)
    assert code.code_blocks == 3
    with pytest.raises(ValueError, match="needs a Desegmenter before CRCCheck"):
        join(HarqCombiner(), MinSumDecoder(code), CRCCheck(code.crc))
    join(MinSumDecoder(code), Map(np.copy, "bits"), CRCCheck(code.crc))
