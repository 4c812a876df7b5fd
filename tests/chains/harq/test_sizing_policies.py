"""TwoShot and OneShot in the HARQ controller."""

import attrs
import numpy as np
import pytest

from harqflow.blocks import (
    AWGN,
    BPSK,
    QPSK,
    Block,
    CRCCheck,
    Demapper,
    Descrambler,
    HarqCombiner,
    LDPCCode,
    MinSumDecoder,
    NRPolarCode,
    PolarCode,
    RateRecover,
    RayleighFading,
    SCLDecoder,
    Scrambler,
    SNRError,
    SPADecoder,
)
from harqflow.chains import (
    HarqController,
    Link,
    LinkWarning,
    OneShot,
    StopAndWait,
    TwoShot,
    decoding_chain,
    encoding_chain,
    standard_link,
)
from harqflow.chains.flowgraph.graph import Flowgraph
from harqflow.predictors import load_table

from support.released_programs import LDPC as RELEASED
from support.scripts import ROOT
from support.tables import one_shot, two_shot

POLAR, LDPC = PolarCode(40, (64,), crc="16"), LDPCCode(100, 1 / 2)
TABLE = two_shot(standard_link(POLAR), {-8: 400, -6: 200, -4: 120, -3: 0})


def run(link, policy, esn0_db, frames=None):
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (frames or len(esn0_db), link.k))
    return HarqController(link, policy).run(bits, esn0_db=esn0_db, rng=rng)


class OwnDecoder(Block):
    """A user's block that is no attrs class, and derives a part from the code."""

    def __init__(self, code, paths=2):
        self.code, self.paths = code, paths
        self.inner = SCLDecoder(code, paths)

    input = property(lambda self: self.inner.input)
    output = property(lambda self: self.inner.output)

    def work(self, llrs):
        return self.inner(llrs)


def own_link(code):
    receiver = Demapper(QPSK()) >> Descrambler(7) >> RateRecover(code) >> HarqCombiner()
    return Link(
        k=code.k,
        tx=encoding_chain(code) >> Scrambler(7) >> QPSK(),
        channel=RayleighFading(correlation=1) >> AWGN(),
        rx=receiver >> OwnDecoder(code) >> CRCCheck(code.crc),
    )


def graph_link(code):
    graph = Flowgraph(demap=Demapper(QPSK()), decode=decoding_chain(code, SCLDecoder(code, 2)))
    return attrs.evolve(standard_link(code), rx=graph.connect("input", "demap", "decode", "output"))


@pytest.mark.parametrize("lengths", [(64,), (64, 10), (64, 900, 30)])
def test_each_frame_gets_the_length_for_its_own_snr(lengths):
    link = standard_link(attrs.evolve(POLAR, lengths=lengths))
    record = run(link, TwoShot(TABLE), [-30, -8, -7, -6, -4, -3, 20])
    assert (record.coded_bits - 64).tolist() == [400, 400, 400, 200, 120, 0, 0]
    assert record.transmissions.tolist() == [2, 2, 2, 2, 2, 1, 1]


def test_an_snr_just_off_a_row_gets_the_longer_of_the_rows_around_it():
    link = standard_link(POLAR)
    table = two_shot(link, {-12: 100, -11: 300, -10: 200, -10 + 1e-9: 180, -9: 120})
    snrs = [-12.001, -12, -11.999, -10.001, -10, -9.999, -9.001, -9, -8.999]
    record = run(link, TwoShot(table, below="give-up"), snrs)
    assert (record.coded_bits - 64).tolist() == [0, 100, 300, 300, 200, 180, 180, 120, 120]


def test_below_the_range_the_policy_can_give_up():
    record = run(standard_link(POLAR), TwoShot(TABLE, below="give-up"), [-30, -8])
    assert record.transmissions.tolist() == [1, 2]


def test_the_length_follows_the_receivers_estimate_and_not_the_true_snr():
    link = standard_link(POLAR, channel=AWGN() >> SNRError(error_db=4))
    with pytest.warns(LinkWarning, match="another channel"):
        assert run(link, TwoShot(TABLE), [-8]).coded_bits.tolist() == [64 + 120]


@pytest.mark.parametrize("build", [standard_link, own_link, graph_link])
def test_the_extended_link_is_the_users_own(build):
    link = build(POLAR)
    sized = run(link, TwoShot(two_shot(link, {0: 100})), -2, frames=300)
    by_hand = run(build(POLAR.extended(100)), StopAndWait((0, 1)), -2, frames=300)
    np.testing.assert_array_equal(sized.bits, by_hand.bits)
    assert 100 < sized.delivered.sum() < 300


def test_an_ldpc_link_gets_the_tables_rv_and_length():
    link = standard_link(LDPC, MinSumDecoder(LDPC))
    sized = run(link, TwoShot(two_shot(link, {-2: LDPC.n}, rv=3)), -2, frames=200)
    np.testing.assert_array_equal(sized.bits, run(link, StopAndWait((0, 3)), -2, frames=200).bits)
    short = run(link, TwoShot(two_shot(link, {-9: 30}, rv=3)), [-9])
    assert short.coded_bits.tolist() == [230]


def test_the_same_ldpc_code_may_be_written_another_way():
    table = two_shot(standard_link(LDPCCode(100, rate=0.3)), {-9: 30}, rv=2)
    assert run(standard_link(LDPCCode(100, n=334)), TwoShot(table), [-9]).coded_bits == [364]


def with_bpsk(code):
    chains = encoding_chain(code) >> BPSK(), AWGN(), Demapper(BPSK()) >> decoding_chain(code)
    return Link(code.k, *chains)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (standard_link(attrs.evolve(POLAR, k=41)), "another code.*k = 40.*41"),
        (standard_link(attrs.evolve(POLAR, crc="11")), "another code.*crc"),
        (standard_link(attrs.evolve(POLAR, lengths=(66,))), "another code.*lengths"),
        (standard_link(attrs.evolve(POLAR, design_esn0_db=3)), "another code.*design"),
        (standard_link(LDPC), "another code.*'polar'.*'ldpc'"),
        (with_bpsk(POLAR), "another code.*bits_per_symbol = 2.*1"),
        (standard_link(POLAR, SCLDecoder(POLAR, 4)), "another decoder.*size=8.*size=4"),
        (graph_link(POLAR), "another decoder.*size=2"),
        (own_link(POLAR), "another decoder.*OwnDecoder"),
        (standard_link(NRPolarCode(40, 64, "uplink")), "needs a PolarCode or an LDPCCode"),
    ],
)
def test_a_table_for_another_link_is_refused(link, message):
    with pytest.raises((ValueError, TypeError), match=message):
        HarqController(link, TwoShot(TABLE))


@pytest.mark.parametrize("decoder", [MinSumDecoder(LDPC, 5), None])
@pytest.mark.parametrize("policy", [TwoShot, OneShot])
def test_another_ldpc_decoder_is_refused_unless_asked_for(policy, decoder):
    measured = standard_link(LDPC, MinSumDecoder(LDPC))
    two, one = two_shot(measured, {-9: 300}, rv=2), one_shot({0: measured}, {0: {-9: 500}})
    table, link = two if policy is TwoShot else one, standard_link(LDPC, decoder, sounding=AWGN())
    with pytest.raises(ValueError, match="another decoder"):
        HarqController(link, policy(table))
    with pytest.warns(LinkWarning, match="another decoder"):
        assert run(link, policy(table, check_decoder=False), [-9]).coded_bits == [500]


def test_what_cannot_run_is_refused_before_any_frame():
    class Closed(OwnDecoder):
        def __init__(self):
            super().__init__(POLAR)

    link, closed = standard_link(POLAR), standard_link(POLAR, Closed())
    forgetful = attrs.evolve(link, rx=link.rx[:2] >> link.rx[3:])
    with pytest.raises(TypeError, match="Cannot build Closed again"):
        HarqController(closed, TwoShot(two_shot(closed, {0: 100})))
    with pytest.raises(ValueError, match="HarqCombiner"):
        HarqController(forgetful, TwoShot(TABLE))
    with pytest.raises(ValueError, match="cannot send the table's length 33"):
        HarqController(link, TwoShot(two_shot(link, {0: 33})))
    with pytest.raises(ValueError, match="sounding"):
        HarqController(link, OneShot(one_shot({0: link}, {0: {0: 100}})))
    with pytest.raises(TypeError, match="OneShotTable"):
        OneShot(TABLE)


@pytest.mark.parametrize("code", [POLAR, LDPC])
@pytest.mark.parametrize(("below", "fallback"), [("longest", 900), ("give-up", 0)])
def test_one_shot_sends_its_own_mcs_once(code, below, fallback):
    links = {"other": standard_link(LDPCCode(48, 1 / 3)), "own": standard_link(code)}
    lengths = {"other": {0: 2}, "own": {-9: None, -3: 900, 3: 300, 9: 160}}
    policy = OneShot(one_shot(links, lengths), below)
    record = run(standard_link(code, sounding=AWGN()), policy, [-20, -5, 0, 3, 30])
    assert record.coded_bits.tolist() == [fallback, fallback, 900, 300, 160]
    assert record.delivered[2:].all()
    assert record.transmissions.max() == 1


def test_one_shot_refuses_a_table_without_the_links_code():
    table = one_shot({0: standard_link(POLAR), 1: standard_link(LDPC)}, {0: {0: 64}, 1: {0: 200}})
    with pytest.raises(ValueError, match="another code: none of its 2"):
        HarqController(standard_link(LDPCCode(48, 1 / 3), sounding=AWGN()), OneShot(table))


def test_a_table_of_format_1_was_made_with_the_flooding_schedule():
    stored = load_table(ROOT / "tests/data/release-0.1.0/one-shot.json")
    link = standard_link(RELEASED, SPADecoder(RELEASED, schedule="layered"), sounding=AWGN())
    with pytest.raises(ValueError, match="another decoder"):
        HarqController(link, OneShot(stored))
