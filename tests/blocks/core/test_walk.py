"""Finding and replacing the blocks inside chains, flowgraphs and users' containers."""

import attrs

from harqflow import blocks as b
from harqflow.chains import Concatenate, standard_link

from support.containers import LDPC, leaves
from support.graphs import two_antennas, two_decoders


@attrs.frozen
class Wrapper(b.Block):
    inner: b.Block
    input = output = b.Port("any")

    def work(self, data):
        return self.inner(data)


def test_the_walk_reaches_into_chains_graphs_and_a_users_container():
    block = Wrapper(b.QPSK() >> two_antennas(Concatenate()))
    assert leaves(block) == ["QPSK", *["RayleighFading", "AWGN"] * 2, "Concatenate"]


def test_parallel_branches_are_not_upstream_of_each_other():
    places = list(b.walk(b.QPSK() >> two_antennas(Concatenate())))
    upstream = [[n.name for n in p.upstream] for p in places if p.node.name == "RayleighFading"]
    assert upstream == [["QPSK"], ["QPSK"]]
    assert sum(node.name == "AWGN" for node in places[-1].upstream) == 2


def test_a_link_gets_another_code_in_every_branch():
    rx = two_decoders(b.SPADecoder(LDPC, 3), b.MinSumDecoder(LDPC, 5))
    lower = b.LDPCCode(k=100, rate=1 / 4)
    moved = attrs.evolve(standard_link(LDPC), rx=rx).with_code(lower)
    assert moved.rx == two_decoders(b.SPADecoder(lower, 3), b.MinSumDecoder(lower, 5))
