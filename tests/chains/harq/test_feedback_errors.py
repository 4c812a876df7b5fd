"""Misheard ACKs and NACKs, against closed forms on links with chosen outcomes."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate

from support.link_warnings import shown
from support.signals import assert_mean, assert_rate

SMALL = b.LDPCCode(k=40, rate=1 / 2)
RNG = np.random.default_rng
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
    with pytest.warns(c.LinkWarning, match="round = 1.*inverted"):
        harq = c.HarqController(link, feedback_errors=c.FeedbackErrors(1, 1))
    with shown():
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
