"""The CQI, the outer loop and rules of one's own."""

import functools

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.chains.harq.slots.cqi import CqiTable

from support.graphs import split_and_combine, two_antennas
from support.scripted_slots import SLOT_MS, WHOLE, AnyOrder, InTurn, scripted_links, sinr_at
from support.signals import SIGMAS, assert_rate, random_bits
from support.slot_campaigns import two_links

# The column "efficiency" of TS 38.214 tables 5.2.2.1-2 to 5.2.2.1-5.
EFFICIENCIES = {
    1: (
        *(0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141),
        *(2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547),
    ),
    2: (
        *(0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223),
        *(3.9023, 4.5234, 5.1152, 5.5547, 6.2266, 6.9141, 7.4063),
    ),
    3: (
        *(0.0586, 0.0977, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758),
        *(1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234),
    ),
    4: (
        *(0.1523, 0.377, 0.877, 1.4766, 2.4063, 3.3223, 3.9023, 4.5234),
        *(5.1152, 5.5547, 6.2266, 6.9141, 7.4063, 8.3301, 9.2578),
    ),
}
FLAT = b.TDLChannel(b.ResourceGrid(), "TDLA30")


def rng(seed=0):
    return np.random.default_rng(seed)


@functools.cache
def awgn_links(prbs):
    codes = [b.LDPCCode.from_mcs(mcs, prbs, 144) for mcs in range(29)]
    return [c.standard_link(code, b.MinSumDecoder(code)) for code in codes]


def bler(link, esn0_db, frames):
    sent = c.Round(link).run(random_bits(0, frames, link.k), esn0_db=esn0_db, rng=rng())
    return 1 - sent.accepted.mean()


@pytest.mark.parametrize("number", EFFICIENCIES)
def test_the_tables_are_the_standards(number):
    table = CqiTable(number, symbols=1000)
    np.testing.assert_allclose(table.efficiency, EFFICIENCIES[number], atol=1e-4)
    assert (np.diff(table.sinr_db) > 0).all()
    assert (table.required_db > 10 * np.log10(2**table.efficiency - 1)).all()  # Shannon's limit
    for shift_db, cqis in (0.05, range(1, 16)), (-0.05, range(15)):
        sinr = 10 ** ((table.required_db[:, None] + shift_db) / 10)
        assert table.cqi(sinr).tolist() == list(cqis)


def test_table_3_asks_for_more_sinr_for_the_same_scheme():
    usual, reliable = CqiTable(1, symbols=1000), CqiTable(3, symbols=1000)
    assert (reliable.required_db[2:] > usual.required_db[:-2] + 0.3).all()


@pytest.mark.parametrize(("mcs_table", "cqi_table"), [(1, 1), (2, 2), (3, 3), (4, 4)])
def test_the_default_table_spans_the_links(mcs_table, cqi_table):
    links, sinr_db = c.mcs_links(FLAT, 2, table=mcs_table), np.arange(-10, 40)
    assert [link.k for link in links[::9]] == [
        b.LDPCCode.from_mcs(mcs, 2, 144, mcs_table).k for mcs in range(0, len(links), 9)
    ]
    named = c.CqiReport.at(links, sinr_db, cqi_table)
    np.testing.assert_array_equal(c.CqiReport.at(links, sinr_db).cqi, named.cqi)


def test_the_cqi_goes_by_the_mean_information():
    def qpsk_bits(sinr):
        """By Gauss-Hermite quadrature over each axis's LLR."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(60)
        llrs = 2 * sinr[..., None] + 2 * np.sqrt(sinr[..., None]) * nodes
        return 2 - 2 * np.logaddexp(0, -llrs) @ weights / weights.sum() / np.log(2)

    table = CqiTable(1, symbols=1000)
    sinr = rng().exponential(size=(300, 40)) * 10 ** rng(1).uniform(-1, 0.3, (300, 1))
    margins = qpsk_bits(sinr).mean(axis=1)[:, None] - qpsk_bits(10 ** (table.required_db[:6] / 10))
    is_clear = (abs(margins) > 0.005).all(axis=1) & (margins[:, -1] < 0)
    assert is_clear.sum() > 250
    np.testing.assert_array_equal(table.cqi(sinr)[is_clear], (margins > 0).sum(axis=1)[is_clear])
    assert table.cqi(np.array([[0, 0], [np.inf, 1e30]])).tolist() == [0, 15]


@pytest.mark.parametrize(("prbs", "frames"), [(2, 300), (6, 150), (25, 40)])
@pytest.mark.parametrize("cqi", [3, 6, 9, 13])
def test_on_awgn_a_cqis_mcs_works_and_that_of_two_cqis_higher_does_not(prbs, frames, cqi):
    links = awgn_links(prbs)
    sinr_db = CqiTable(1, 144 * prbs).sinr_db[[cqi, cqi + 2]] + 0.05
    report = c.CqiReport.at(links, sinr_db)
    assert report.cqi.tolist() == [cqi, cqi + 2]
    own, higher = c.OuterLoop().choose(report, np.zeros(2))
    # The fit may be 0.3 dB off, and this is the least SINR that gives the CQI.
    assert bler(links[own], sinr_db[0] + 0.25, frames) <= 0.1 + SIGMAS * np.sqrt(0.09 / frames)
    assert bler(links[higher], sinr_db[0], frames) > 0.5


@pytest.mark.parametrize(("prbs", "mcs"), [(2, 0), (2, 13), (6, 5), (6, 22), (25, 2), (25, 28)])
def test_the_required_sinr_is_within_a_third_of_a_db(prbs, mcs):
    links = awgn_links(prbs)
    required_db = c.CqiReport.at(links, 0).required_db[mcs]
    frames = 2400 // prbs
    below, above = (bler(links[mcs], required_db + db, frames) for db in (-0.35, 0.35))
    assert below > 0.1 > above


class Recorder(c.LinkAdaptation):
    """Its state has the answers: how many, and how many were ACKs."""

    reports_kept = 3

    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.reports = []

    def start(self, runs):
        return np.zeros((runs, 2), int)

    def choose(self, report, state):
        self.reports.append(report.history_db[0])
        return 0

    def update(self, state, acknowledged):
        return state + np.column_stack([np.ones(len(state)), acknowledged])


@pytest.mark.parametrize(("delay", "period"), [(0, 1), (1, 1), (5, 1), (5, 4), (40, 2)])
def test_the_reports_are_exactly_as_old_as_stated(delay, period):
    links, rule = (
        scripted_links(AnyOrder()),
        Recorder(cqi_delay_slots=delay, cqi_period_slots=period),
    )
    slots = c.SlotController(links, WHOLE, adaptation=rule, processes=3, slot_ms=SLOT_MS)
    blocks = slots.run(blocks=40, esn0_db=2, rng=rng()).blocks
    latest = (blocks.first_slot - delay) // period * period
    sinr = sinr_at(2, latest[:, None] - period * np.array([2, 1, 0]))
    expected = c.CqiReport.at(links, 10 * np.log10(sinr))
    np.testing.assert_array_equal(rule.reports, expected.history_db)
    np.testing.assert_array_equal(blocks.cqi, expected.cqi)
    np.testing.assert_array_equal(blocks.sinr_db, expected.sinr_db)


def cqis(links, policy=None, esn0_db=3, rule=None, **settings):
    rule = rule or c.OuterLoop(step_db=0)
    slots = c.SlotController(links, policy, adaptation=rule, slot_ms=1, **settings)
    return slots.run(blocks=100, runs=2, esn0_db=esn0_db, rng=rng()).blocks.cqi


@attrs.frozen
class Optimist(b.Block):
    """Takes the noise for a tenth of what it is."""

    input = output = b.Port("symbols")
    writes = ("noise_var",)

    def work(self, symbols, noise_var):
        return b.Signal(symbols, {"noise_var": noise_var / 10})


@pytest.mark.parametrize("processes", [16, 1], ids=["busy slots", "empty slots"])
def test_the_cqi_is_from_the_receivers_estimates(processes):
    link = two_links()[0]
    with pytest.warns(c.LinkWarning, match="LLRs"):
        found = cqis([attrs.evolve(link, rx=Optimist() >> link.rx)], processes=processes)
    assert set(found) == set(c.CqiReport.at([link], 13).cqi)


def test_dmrs_estimates_make_the_cqi_vary_on_a_static_channel():
    known, estimated = (
        cqis(c.mcs_links(FLAT, 2, estimation=each)[:1], esn0_db=8)[:50]
        for each in ("perfect", "dmrs")
    )
    assert len(set(known)) == 1 < len(set(estimated))


def test_a_narrow_retransmission_does_not_stand_for_the_allocation():
    fading = b.TDLChannel(b.ResourceGrid(), "TDLC300")
    links = c.mcs_links(fading, 12, estimation="perfect")[20:21]
    found = cqis(links, c.StopAndWait((0, 2, 3), sizes=(1, 0.05, 0.05)), esn0_db=2)
    assert len(set(found[:50])) == len(set(found[50:])) == 1


@attrs.frozen
class Boost(b.Block):
    input = output = b.Port("symbols")
    writes = ("gain",)

    def work(self, symbols, boost=1.0):
        return b.Signal(symbols * boost, {"gain": boost})


@attrs.frozen
class Ramp(Boost):
    def work(self, symbols, round=0):
        return super().work(symbols, 1.0 + round)


@attrs.frozen
class AddSymbols(b.Block):
    """Chase combining before the demapper."""

    input = output = b.Port("symbols")
    writes, carries = ("noise_var", "total"), ("total",)

    def work(self, symbols, noise_var, total=0):
        total = total + np.concatenate([symbols, np.ones((len(symbols), 1))], axis=1)
        count = total[:, -1:].real
        return b.Signal(
            total[:, :-1] / count, {"noise_var": noise_var / count[:, 0], "total": total}
        )


@pytest.mark.parametrize("kind", ["boost", "ramp", "combining"])
def test_a_retransmissions_own_gain_is_not_reported_as_the_channels(kind):
    link, tags = two_links()[1], {"boost": 2.0} if kind == "boost" else None
    if kind == "combining":
        link = attrs.evolve(link, rx=AddSymbols() >> link.rx)
    else:
        link = attrs.evolve(link, channel=(Boost() if tags else Ramp()) >> b.AWGN())
    policy = InTurn((c.Request([0]), c.Request([0], tags=tags)))
    assert set(cqis([link], policy, esn0_db=-2)) == set(c.CqiReport.at([link], -2).cqi)


def test_the_cqi_of_a_flowgraph_is_that_after_its_combiner():
    link = two_links()[0]
    channel = two_antennas(c.Concatenate(), correlation=1)
    links = [attrs.evolve(link, channel=channel, rx=split_and_combine() >> link.rx)]
    seen = []
    slots = c.SlotController(links, adaptation=c.OuterLoop(), processes=2, slot_ms=1)
    slots.run(blocks=60, runs=20, esn0_db=3, rng=rng(), keep_rounds=True, on_finished=seen.append)
    for record in seen:
        sinr = abs(record.receiver_tag("gain")) ** 2 / record.receiver_tag("noise_var")
        expected = c.CqiReport.at(links, 10 * np.log10(sinr.reshape(len(sinr), -1)[:, 0]))
        np.testing.assert_array_equal(record.cqi, expected.cqi)


def test_the_outer_loops_steps_and_limits():
    loop = c.OuterLoop(0.25, step_db=0.6)
    after = loop.update(np.array([1, 1, 29.9, -29.9]), np.array([True, False, True, False]))
    np.testing.assert_allclose(after, [1.2, 0.4, 30, -30])
    assert c.OuterLoop().settling_blocks == 120


@pytest.mark.parametrize("target", [0.1, 0.5])
def test_the_outer_loop_reaches_its_target_on_fading(target):
    channel = b.RicianFading(10, doppler_hz=30) >> b.AWGN()
    links = [attrs.evolve(link, channel=channel) for link in awgn_links(2)[::4]]
    slots = c.SlotController(links, adaptation=c.OuterLoop(target), slot_ms=1)
    blocks = slots.run(blocks=64 * 80, runs=64, settle=True, esn0_db=8, rng=rng()).blocks
    assert_rate((blocks.transmissions > 1).sum(), len(blocks.run), target)
    assert len(set(blocks.mcs)) > 2


@pytest.mark.parametrize("rvs", [(0,), (0, 2)])
@pytest.mark.parametrize(("esn0_db", "share"), [(20, 0.7), (-20, 0.4)])
def test_a_rule_learns_from_what_the_sender_hears(esn0_db, share, rvs):
    errors = c.FeedbackErrors(nack_to_ack=0.4, ack_to_nack=0.3)
    slots = c.SlotController(
        two_links(), c.StopAndWait(rvs), adaptation=Recorder(), slot_ms=1, feedback_errors=errors
    )
    blocks = slots.run(blocks=100 * 30, runs=100, esn0_db=esn0_db, rng=rng()).blocks
    answers, acks = blocks.adaptation_state[blocks.number == 29].sum(axis=0)
    assert 100 * 21 < answers < 100 * 29  # one for each block whose answer has come
    assert_rate(acks, answers, share)


def test_best_mcs_takes_the_most_efficient_link_in_any_order():
    links = [awgn_links(2)[mcs] for mcs in (13, 0, 28, 5)]
    report = c.CqiReport.at(links, 0)
    assert report.best_mcs(np.array([-30, 3, 10, 30])).tolist() == [1, 3, 0, 2]
