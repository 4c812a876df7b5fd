"""Flowgraphs: their checks, their tags, and their use under HARQ."""

import math
import pickle

import attrs
import numpy as np
import pytest

from harqflow.analysis import simulate
from harqflow.blocks import (
    AWGN,
    QAM,
    QPSK,
    Block,
    CRCAttach,
    CRCCheck,
    Demapper,
    HarqCombiner,
    LDPCCode,
    Map,
    MinSumDecoder,
    Port,
    RayleighFading,
    Signal,
    SPADecoder,
)
from harqflow.chains import (
    Concatenate,
    EarlyFeedback,
    FirstPassed,
    Flowgraph,
    HarqController,
    Junction,
    Link,
    MaxRatioCombiner,
    Policy,
    Probe,
    Request,
    Split,
    StopAndWait,
    encoding_chain,
    standard_link,
)
from harqflow.predictors import FeaturePredictor

from support.graphs import split_and_combine, two_antennas, two_decoders
from support.signals import assert_rate

CODE = LDPCCode(k=200, rate=1 / 2)
SEGMENTED = LDPCCode(k=3901, rate=1 / 4)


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


@pytest.mark.parametrize("at_the_receiver", [False, True])
def test_two_antennas_have_the_closed_form_error_rate(at_the_receiver):
    channel = two_antennas(MaxRatioCombiner())
    if at_the_receiver:
        channel = two_antennas(Concatenate()) >> split_and_combine()
    frames, ebn0 = 200_000, 10 ** (5 / 10) / 2
    chain = QPSK() >> channel >> Demapper(QPSK())
    llrs = chain(np.zeros((frames, 2)), esn0_db=5, rng=np.random.default_rng(2))[:, 0]
    mu = math.sqrt(ebn0 / (1 + ebn0))
    expected = ((1 - mu) / 2) ** 2 * (2 + mu)  # two branches of Rayleigh fading
    assert_rate((llrs < 0).sum(), frames, expected)


def test_combining_symbols_equals_adding_their_llrs():
    rng = np.random.default_rng(3)
    y, gain = rng.normal(size=(2, 3, 10)) + 1j * rng.normal(size=(2, 3, 10))
    gain[0] = 0
    tags = {"gain": gain, "noise_var": rng.uniform(0.1, 2, (3, 10))}
    apart = Demapper(QPSK())(y, **tags)
    combined = (split_and_combine() >> Demapper(QPSK()))(y, **tags)
    np.testing.assert_allclose(combined, apart[:, :10] + apart[:, 10:], atol=1e-4)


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


def test_work_before_a_fork_is_counted_once():
    def running(iterations):
        return SPADecoder(CODE, iterations, early_stop=False, soft="codeword")

    llrs = np.ones((2, CODE.codeword_length))
    outside = running(3) >> diamond(running(5), running(7), Sum())
    inside = Flowgraph(first=running(3), a=running(5), b=running(7), join=Sum())
    one, other = Sum().inputs
    inside = inside.connect("input", "first", "a", f"join.{one}", "output")
    inside = inside.connect("first", "b", f"join.{other}")
    for receiver in outside, inside:
        assert receiver.process(llrs).tags["iterations"].tolist() == [15, 15]


def test_two_decoders_do_as_well_as_the_better_one():
    weak, strong = SPADecoder(CODE, iterations=1), MinSumDecoder(CODE)
    once = StopAndWait((0,))
    alone = [run(standard_link(CODE, decoder), 2, policy=once) for decoder in (weak, strong)]
    link = attrs.evolve(standard_link(CODE), rx=two_decoders(weak, strong))
    both = run(link, 2, policy=once)
    assert alone[0].delivered.sum() < alone[1].delivered.sum() < 200
    np.testing.assert_array_equal(both.delivered, alone[0].delivered | alone[1].delivered)
    np.testing.assert_array_equal(both.iterations, alone[0].iterations + alone[1].iterations)
    assert run(link, 2).delivered.all()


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


def test_probes_record_any_branch():
    graph = Flowgraph(
        noise=AWGN(),
        heard=Probe("heard", tags=["noise_var"]),
        aside=Demapper(QPSK()) >> Probe("llrs"),
    )
    graph.connect("input", "noise", "heard", "output").connect("noise", "aside")
    out = graph.process(np.ones((2, 3, 4)), esn0_db=10, rng=np.random.default_rng(0))
    np.testing.assert_array_equal(out.tags["probe.heard"], out.data)
    np.testing.assert_array_equal(out.tags["probe.llrs"], Demapper(QPSK())(out.data, noise_var=0.1))
    assert out.tags["probe.heard.noise_var"] == pytest.approx(0.1)
    record = run(standard_link(CODE, channel=graph), 10, 4, keep=["probe.llrs"])
    assert record.first_round["probe.llrs"].shape == (4, CODE.n)


def test_probes_are_checked():
    with pytest.raises(ValueError, match=r"two nodes would set the tag 'probe\.x'"):
        diamond(Probe("x"), Probe("x"), Sum())
    with pytest.raises(ValueError, match="Probe 'x' needs the tag 'gain'"):
        Probe("x", tags=["gain"])([1j])


def test_a_tag_that_differs_between_branches_is_never_guessed():
    tags = {"esn0_db": 10, "rng": np.random.default_rng(0)}
    faded_once = diamond(RayleighFading(), Probe("plain"), Sum("symbols"))
    with pytest.raises(ValueError, match="'gain', which differs between the inputs of 'join'"):
        faded_once(np.ones((2, 4)), rng=tags["rng"])
    graph = Flowgraph(a=AWGN(), b=AWGN(3), join=Sum("symbols"), demap=Demapper(QPSK()))
    graph.connect("input", "a", "join.a", "demap", "output").connect("input", "b", "join.b")
    with pytest.raises(ValueError, match="Demapper needs the tag 'noise_var', which differs"):
        graph(np.ones((2, 4)), **tags)


def test_a_join_is_valid_only_if_its_branches_are():
    def marked(*valid):
        return Map(lambda x: Signal(x, {"valid": np.array(valid)}), "llrs", writes=("valid",))

    graph = diamond(marked(True, True, False), marked(True, False, True), Sum())
    assert graph.process(np.ones((3, 1))).tags["valid"].tolist() == [True, False, False]


def test_joins_name_a_missing_tag():
    with pytest.raises(ValueError, match="FirstPassed needs the tag 'crc_ok' at in1"):
        diamond(CRCAttach("6") >> CRCCheck("6"), Probe("p"), FirstPassed())([1])
    with pytest.raises(ValueError, match="MaxRatioCombiner needs the tag 'noise_var' at in0"):
        split_and_combine()([1, 1])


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
