"""A transmission's cost is what its blocks declare, however they are wired."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import one_shot_table, simulate

CODE = b.LDPCCode(k=200, rate=1 / 4)  # 800 coded bits in 400 symbols
LINK = c.standard_link(CODE)
ENCODER = c.encoding_chain(CODE)
OWN_MAPPER = b.Map(lambda bits: b.QPSK()(bits), "bits", "symbols")
MATCHED_FILTER = b.Map(lambda x: x.reshape(len(x), x.shape[1] // 4, 4).sum(axis=2) / 2, "symbols")


def oversample(factor):
    def work(symbols, values_per_use=1):
        return b.Signal(
            symbols.repeat(factor, 1) / factor**0.5, {"values_per_use": values_per_use * factor}
        )

    return b.Map(work, "symbols", reads=("values_per_use",), writes=("values_per_use",))


def in_graph(block):
    return c.Flowgraph(only=block).connect("input", "only", "output")


def in_halves(first, second):
    graph = c.Flowgraph(cut=c.Split(), first=first, second=second, join=c.Concatenate())
    graph.connect("input", "cut.out0", "first", "join.in0", "output")
    return graph.connect("cut.out1", "second", "join.in1")


def sizes(tx):
    rx = b.Map(lambda values: values[:, :400], "any", "symbols") >> LINK.rx
    return c.Link(CODE.k, tx, b.Map(np.copy), rx).sizes()


SENDERS = {
    "own mapper": (ENCODER >> OWN_MAPPER, (800, 400)),
    "own mapper in a graph": (in_graph(ENCODER >> OWN_MAPPER), (800, 400)),
    "own mappers in branches": (ENCODER >> in_halves(OWN_MAPPER, OWN_MAPPER), (800, 400)),
    "own and built-in": (ENCODER >> in_halves(OWN_MAPPER, b.BPSK()), (800, 600)),
    "the channel modulates": (in_graph(ENCODER), (800, 800)),
    "pilots": (LINK.tx >> b.PilotInserter(16), (800, 416)),
    "oversampled": (LINK.tx >> oversample(4), (800, 400)),
    "twice, in a graph": (LINK.tx >> oversample(3) >> in_graph(oversample(7)), (800, 400)),
    "in branches": (LINK.tx >> in_halves(oversample(2), oversample(2)), (800, 400)),
    "a preamble of samples": (LINK.tx >> oversample(4) >> b.PilotInserter(10), (800, 403)),
}


@pytest.mark.parametrize("name", SENDERS)
def test_a_sender_costs_what_it_declares(name):
    tx, expected = SENDERS[name]
    assert sizes(tx) == expected


def test_branches_that_disagree_on_their_rate_are_refused():
    with pytest.raises(c.TagError, match="'values_per_use', which differs"):
        sizes(LINK.tx >> in_halves(oversample(2), b.Map(np.copy, "symbols")))


def test_results_go_by_the_declared_cost():
    rx = MATCHED_FILTER >> LINK.rx
    link = attrs.evolve(LINK, tx=in_graph(ENCODER >> OWN_MAPPER >> oversample(4)), rx=rx)
    (point,) = simulate(c.HarqController(link), esn0_db=10, max_frames=20).points
    assert (point.throughput, point.spectral_efficiency) == (1 / 4, 1 / 2)
    assert point.ebn0_db == pytest.approx(10 + 10 * np.log10(2))


def test_an_oversampled_link_needs_the_same_length_as_the_plain_one():
    link = attrs.evolve(LINK, tx=LINK.tx >> oversample(4), rx=MATCHED_FILTER >> LINK.rx)
    plain, oversampled = (one_shot_table(each, [0], precision=0.5) for each in (LINK, link))
    # A tenth of the length is 0.5 dB, several times the search's error.
    assert oversampled.lookup(0) == pytest.approx(plain.lookup(0), rel=0.1)


def test_energy_counts_for_each_use_of_the_channel():
    louder = LINK.tx >> oversample(4) >> b.Map(lambda samples: 2 * samples, "symbols")
    with pytest.warns(c.LinkWarning, match=r"off by \+6.0 dB"):
        c.Round(attrs.evolve(LINK, tx=louder, rx=MATCHED_FILTER >> LINK.rx))
