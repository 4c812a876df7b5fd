"""Feedback errors and code block groups, against closed forms on links with chosen outcomes."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate

from support.signals import assert_mean, assert_rate

RNG = np.random.default_rng
SMALL = b.LDPCCode(k=40, rate=1 / 2)
FIVE = b.LDPCCode(k=16_001, rate=1 / 4, n=64_008)  # five code blocks, of unequal lengths
ERRORS = c.FeedbackErrors(nack_to_ack=0.1, ack_to_nack=0.2)


def erasing(probability):
    """A link on which each transmission arrives whole or not at all."""

    def erase(symbols, rng, esn0_db):
        gain = 1.0 * (rng.random(len(symbols)) >= probability)
        return b.Signal(symbols * gain[:, None], {"gain": gain, "noise_var": 0.01})

    return c.standard_link(SMALL, channel=b.Map(erase, "symbols", writes=("gain", "noise_var")))


@pytest.mark.parametrize("failure", [0, 0.4, 1])
def test_each_cause_has_its_closed_form(failure):
    harq, frames = (
        c.HarqController(erasing(failure), c.StopAndWait((0, 0, 0)), 2, feedback_errors=ERRORS),
        20_000,
    )
    (point,) = simulate(harq, esn0_db=0, max_frames=frames).points
    reached = (0.9 * failure) ** np.arange(3)  # each round, with the frame still wanted
    needless = (1 - failure) * (reached[0] * (0.2 + 0.2**2) + reached[1] * 0.2)
    assert_rate(point.false_acks, frames, 0.1 * failure * reached[:2].sum())
    assert_rate(point.given_up, frames, failure * reached[2])
    assert point.counts.delivered + point.given_up + point.false_acks == frames
    spread = 4 / np.sqrt(frames)  # one to three transmissions have a deviation of at most 1
    assert point.mean_transmissions == pytest.approx(reached.sum() + needless, abs=spread)
    assert point.latency / 2 == pytest.approx(reached.sum(), abs=spread)
    assert point.throughput == pytest.approx((1 - point.bler) / 2 / point.mean_transmissions)
    assert point.decoder_runs == pytest.approx(frames * point.latency / 2)


def test_a_needless_transmission_cannot_undo_a_delivery():
    def first_only(symbols, round, rng, esn0_db):
        return b.Signal(symbols * (-9 if round else 1), {"noise_var": 0.1})

    link = c.standard_link(SMALL, channel=b.Map(first_only, "symbols", writes=("noise_var",)))
    harq = c.HarqController(link, feedback_errors=c.FeedbackErrors(1, 1))
    record = harq.run(RNG(0).integers(0, 2, (5, 40)), esn0_db=0, rng=RNG(1))
    assert record.delivered.all()
    assert (record.needless.tolist(), record.transmissions.tolist()) == ([3] * 5, [4] * 5)


def test_a_predicting_policy_meets_both_errors():
    def says_three(llrs):
        return b.Signal(llrs, {"rvs_needed": 3})

    link = c.standard_link(SMALL, predictor=b.Map(says_three, "llrs", writes=("rvs_needed",)))
    harq = c.HarqController(link, c.EarlyFeedback(), feedback_errors=ERRORS)
    record = harq.run(np.ones((4000, 40)), esn0_db=20, rng=RNG(0))
    assert_rate(record.false_ack.sum(), 4000, 0.1)
    assert_mean(record.parts, 1 + 0.9 * (2 + 0.2))


def test_errors_that_never_happen_leave_the_counts_as_they_are():
    plain = c.HarqController(c.standard_link(SMALL))
    both = plain, attrs.evolve(plain, feedback_errors=c.FeedbackErrors())
    assert len({simulate(harq, esn0_db=-2, max_frames=200) for harq in both}) == 1


def test_the_table_and_the_plot_show_the_false_acks():
    results = simulate(
        c.HarqController(erasing(0.4), feedback_errors=ERRORS), esn0_db=0, max_frames=500
    )
    figure, (point,) = results.plot(), results.points
    assert str(results).split()[-2:] == [str(point.false_acks), str(point.needless_transmissions)]
    assert "false ACKs" in [text.get_text() for text in figure.legends[0].texts]
    assert [point.false_acks / 500] in [list(line.get_ydata()) for line in figure.axes[0].lines]


@pytest.mark.parametrize(
    ("passed", "groups", "again"),
    [
        ("11101", 2, "00011"),
        ("11011", 2, "11100"),
        ("10111", 4, "11000"),
        ("11011", 8, "00100"),
        ("11111", 4, "11111"),
    ],
)
def test_groups_are_the_standards(passed, groups, again):
    found = c.failed_groups(np.array([[bit == "1" for bit in passed]]), groups)
    assert "".join(str(int(bit)) for bit in found[0]) == again


def test_a_masked_block_keeps_the_bits_that_it_has_in_a_whole_transmission():
    codewords = RNG(0).integers(0, 2, 5 * FIVE.codeword_length)
    pieces = np.split(
        b.RateMatcher(FIVE)(codewords, rv=2), np.cumsum([12_800, 12_802, 12_802, 12_802])
    )
    mask = (True, False, False, True, False)
    sent = b.RateMatcher(FIVE)(codewords, rv=2, code_block_mask=mask)
    assert sent.tolist() == [*pieces[0], *pieces[3]]
    back = b.RateRecover(FIVE)(1 - 2.0 * sent, rv=2, code_block_mask=mask).reshape(5, -1)
    assert abs(back).sum(axis=1).tolist() == [12_800, 0, 0, 12_802, 0]


def erase_blocks(llrs, rng):
    kept = rng.random((len(llrs), 5, 1)) >= 0.2
    return (llrs.reshape(len(llrs), 5, -1) * kept).reshape(llrs.shape)


@pytest.mark.parametrize(
    ("groups", "sizes"), [(None, [5]), (2, [3, 2]), (4, [2, 1, 1, 1]), (8, [1] * 5)]
)
def test_groups_cost_what_their_closed_form_says(groups, sizes):
    link = c.standard_link(FIVE, b.MinSumDecoder(FIVE, 3))
    link = attrs.evolve(link, rx=link.rx[:2] >> b.Map(erase_blocks, "llrs") >> link.rx[2:])
    harq = c.HarqController(link, c.StopAndWait((0, 0), code_block_groups=groups))
    record = harq.run(RNG(0).integers(0, 2, (150, FIVE.k)), esn0_db=10, rng=RNG(1))
    assert_mean(record.coded_bits / FIVE.n, 1 + sum(n / 5 * (1 - 0.8**n) for n in sizes))
    assert_rate(record.delivered.sum(), 150, (1 - 0.2**2) ** 5)


def test_groups_raise_the_throughput_over_multipath_and_lose_no_frames():
    code = b.LDPCCode.from_mcs(20, 106, 144)
    fading = b.TDLChannel(b.ResourceGrid(), "TDLA30", doppler_hz=400)
    link = c.ofdm_link(code, fading, b.MinSumDecoder(code))
    policies = (c.StopAndWait(code_block_groups=groups) for groups in (None, 6))
    whole, grouped = (
        simulate(c.HarqController(link, p, rtt_ms=4), esn0_db=16, max_frames=60).points[0]
        for p in policies
    )
    assert grouped.throughput > 1.05 * whole.throughput
    assert grouped.bler == whole.bler == 0


@attrs.frozen
class Asking(c.Policy):
    tags: dict

    def request(self, feedback):
        return None if feedback.round else [c.Request([0], tags=each) for each in self.tags]


def test_a_requests_tags_reach_the_blocks_of_its_own_frames():
    def boost(symbols, boost_db=0.0):
        return symbols * 10 ** (boost_db / 20)

    link = c.standard_link(SMALL)
    link = attrs.evolve(link, tx=link.tx >> b.Map(boost, "symbols", reads=("boost_db",)))
    harq = c.HarqController(link, Asking([{"boost_db": 40}, None, {"boost_db": 40.0}]))
    assert harq.run(np.ones((3, 40)), esn0_db=-20, rng=RNG(0)).delivered.tolist() == [
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"code_block_masks": [True]}, "did you mean 'code_block_mask'"),
        ({"code_block_mask": [False]}, "at least one true"),
        ({"code_block_mask": np.ones(2, bool)}, "tuple of 1 booleans"),
        ({"esn0_db": 30}, "cannot set 'esn0_db'"),
    ],
)
def test_a_tag_that_cannot_work_is_named(tags, cause):
    with pytest.raises(ValueError, match=cause):
        simulate(c.HarqController(c.standard_link(SMALL), Asking([tags])), esn0_db=0, max_frames=1)
