"""Branches that fork and join: their error rates and their tags."""

import math

import attrs
import numpy as np
import pytest

from harqflow.blocks import (
    AWGN,
    QPSK,
    CRCAttach,
    CRCCheck,
    Demapper,
    Map,
    MinSumDecoder,
    RayleighFading,
    Signal,
    SPADecoder,
)
from harqflow.chains import (
    Concatenate,
    FirstPassed,
    Flowgraph,
    MaxRatioCombiner,
    Probe,
    StopAndWait,
    standard_link,
)

from support.graphs import CODE, Sum, diamond, run, split_and_combine, two_antennas, two_decoders
from support.signals import assert_rate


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
