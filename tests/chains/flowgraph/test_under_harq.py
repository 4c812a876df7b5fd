"""Flowgraphs under HARQ: their state between rounds, and their counts."""

import pickle

import attrs
import numpy as np
import pytest

from harqflow.analysis import simulate
from harqflow.blocks import (
    AWGN,
    QAM,
    QPSK,
    CRCAttach,
    CRCCheck,
    HarqCombiner,
    Map,
    MinSumDecoder,
    RayleighFading,
    SPADecoder,
)
from harqflow.chains import (
    Concatenate,
    EarlyFeedback,
    Flowgraph,
    HarqController,
    Link,
    MaxRatioCombiner,
    Policy,
    Probe,
    Request,
    Split,
    standard_link,
)
from harqflow.predictors import FeaturePredictor

from support.graphs import (
    CODE,
    SEGMENTED,
    Sum,
    diamond,
    in_series,
    run,
    split_and_combine,
    two_antennas,
    two_decoders,
)


@pytest.mark.parametrize("code", [CODE, SEGMENTED])
def test_a_graph_in_series_is_its_chain_under_harq(code):
    channel = RayleighFading(coherence=code.n // 4, correlation=0.5) >> AWGN()
    link = standard_link(code, MinSumDecoder(code), channel=channel)
    nested = Flowgraph(inner=in_series(link.rx)).connect("input", "inner", "output")
    graphs = Link(code.k, in_series(link.tx), in_series(channel), nested)
    expected, got = run(link, 0, 60), run(graphs, 0, 60)
    assert len(set(expected.transmissions)) > 2
    np.testing.assert_equal(attrs.asdict(got), attrs.asdict(expected))


def test_early_feedback_works_through_a_graph():
    link = standard_link(CODE, predictor=FeaturePredictor.pretrained(CODE))
    graph = attrs.evolve(link, rx=in_series(link.rx))
    esn0_db, policy = np.linspace(-9, 3, 200), EarlyFeedback((0, 2, 3, 1))
    expected, got = (run(each, esn0_db, policy=policy) for each in (link, graph))
    assert (expected.decoder_runs < expected.transmissions).any()
    assert (expected.parts > expected.transmissions).any()
    np.testing.assert_equal(attrs.asdict(got), attrs.asdict(expected))


def test_a_carried_tag_lasts_though_its_node_does_not_read_it():
    chain = standard_link(CODE, predictor=FeaturePredictor.pretrained(CODE)).rx
    graph, symbols = in_series(chain), np.ones(CODE.n // 2)
    first = graph.process(symbols, noise_var=1).tags
    state = {name: first[name] for name in graph.carries if name in first}
    assert graph.process(symbols, noise_var=1, round=1, **state).tags["rvs_needed"] >= 1


@attrs.frozen
class Watching(Policy):
    """Sends three times, and notes what the receiver knew after each."""

    seen: list = attrs.field(factory=list)

    def request(self, feedback):
        self.seen.append((feedback.frames, dict(feedback.tags)))
        return Request([0]) if feedback.round < 3 else None


def test_each_fading_branch_keeps_its_own_state():
    channel = two_antennas(Concatenate(), correlation=1.0)
    rx = Probe("y", tags=["gain"]) >> split_and_combine() >> standard_link(CODE).rx
    policy = Watching()
    run(Link(CODE.k, standard_link(CODE).tx, channel, rx), -4, policy=policy)
    (first, early), (last, late) = policy.seen[1], policy.seen[3]
    assert 0 < len(last) < len(first)
    gains = early["probe.y.gain"][np.isin(first, last)]
    np.testing.assert_array_equal(late["probe.y.gain"], gains)
    assert (gains[:, 0] != gains[:, -1]).all()
    assert not [name for name in late if "fading" in name], "the receiver must not see the state"


def test_a_sounding_sees_both_antennas():
    channel = two_antennas(Concatenate(), correlation=1.0)
    rx = split_and_combine() >> standard_link(CODE).rx
    link, policy = Link(CODE.k, standard_link(CODE).tx, channel, rx, channel >> rx[0]), Watching()
    run(link, -20, 5, policy)
    np.testing.assert_allclose(policy.seen[0][1]["gain"], policy.seen[1][1]["gain"][:, 0], 1e-6)


def test_two_combiners_keep_their_own_buffers_beside_an_outer_one():
    graph = diamond(HarqCombiner(), Map(lambda x: 10 * x, "llrs") >> HarqCombiner(), Sum())
    chain = HarqCombiner() >> graph
    assert chain.carries == {"soft_buffer", "first.soft_buffer", "second.soft_buffer"}
    state = {name: chain.process([1.0]).tags[name] for name in chain.carries}
    out = chain.process([2.0], **state)
    buffers = {name: out.tags[name].item() for name in chain.carries}
    assert buffers == {"soft_buffer": 3, "first.soft_buffer": 4, "second.soft_buffer": 40}
    assert out.data.tolist() == [44]


def test_each_decoder_skips_the_blocks_that_its_own_desegmenter_passed():
    graph = two_decoders(SPADecoder(SEGMENTED), SPADecoder(SEGMENTED))
    first = graph.process(standard_link(SEGMENTED).tx(np.ones(SEGMENTED.k)), noise_var=0.1).tags
    state = {name: first[name] for name in graph.carries}
    state |= {"a.blocks_passed": np.array([True, False]), "b.blocks_passed": np.array([False] * 2)}
    del state["a.soft_buffer"], state["b.soft_buffer"]
    second = graph.process(np.zeros(SEGMENTED.n // 2), noise_var=1, **state).tags
    assert second["a.blocks_passed"].tolist() == [True, False]
    assert second["b.blocks_passed"].tolist() == [False, False]
    np.testing.assert_array_equal(second["a.passed_bits"][0], first["a.passed_bits"][0])


def test_a_simulation_repeats_on_threads_and_after_pickling():
    link = standard_link(CODE, channel=two_antennas(MaxRatioCombiner(), correlation=0.9))
    twin = pickle.loads(pickle.dumps(link))
    assert twin == link
    assert hash(twin) == hash(link)
    one, two = (
        simulate(HarqController(each), esn0_db=[0], max_frames=3000, workers=workers).points[0]
        for each, workers in ((link, 1), (twin, 2))
    )
    assert one.block_errors == two.block_errors
    assert one.mean_transmissions == two.mean_transmissions > 1


def test_a_transmitter_with_branches_counts_all_its_coded_bits():
    layers = Flowgraph(split=Split(), a=QPSK(), b=QAM(4), join=Concatenate())
    layers.connect("input", "split.out0", "a", "join.in0", "output")
    layers.connect("split.out1", "b", "join.in1")
    rx = Map(lambda y: np.zeros((len(y), 80), bool), "symbols", "bits") >> CRCCheck("16")
    assert Link(64, CRCAttach("16") >> layers, AWGN(), rx).sizes() == (80, 30)
