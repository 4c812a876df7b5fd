"""Parts of a link that were not built for each other get a warning, and sound ones none."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.predictors import Predictor

from support.link_warnings import shown

GRID, CODE = b.ResourceGrid(), b.LDPCCode(k=200, rate=1 / 2)
FADING = b.TDLChannel(GRID, "TDLC300", antennas=2)
LINK, PLAIN = c.ofdm_link(CODE, FADING), c.standard_link(CODE)


def warnings_of(link, *policy, **timing):
    with shown() as texts:
        c.HarqController(link, *policy, **timing)
    return " ".join(texts)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid": b.ResourceGrid(dmrs_symbols=(3, 11))}, "disagree on the slot"),
        ({"grid": b.ResourceGrid(30)}, "disagree on the slot"),
        ({"antennas": 4}, "of 4 antennas"),
    ],
)
def test_a_channel_unlike_the_receiver(change, cause):
    channel = attrs.evolve(FADING, **change) >> b.AWGN()
    assert cause in warnings_of(attrs.evolve(LINK, channel=channel))


def test_a_demapper_with_other_labels():
    assert "other points or labels" in warnings_of(
        attrs.evolve(PLAIN, tx=PLAIN.tx[:-1] >> b.PSK(2))
    )
    assert not warnings_of(attrs.evolve(PLAIN, tx=PLAIN.tx[:-1] >> b.QAM(2)))


def test_a_loop_on_scrambled_llrs():
    signs, tx = b.Descrambler(5), PLAIN.tx[:-1] >> b.Scrambler(5) >> b.QPSK()
    loop = b.IterativeDemapper(PLAIN.rx[0], b.SPADecoder(CODE, soft="extrinsic"))
    sound = attrs.evolve(loop, to_decoder=signs, to_demapper=signs)
    links = (attrs.evolve(PLAIN, tx=tx, rx=each >> signs >> PLAIN.rx[1:]) for each in (loop, sound))
    assert ["still scrambled" in warnings_of(link) for link in links] == [True, False]


def test_times_in_seconds():
    assert "in milliseconds" in warnings_of(LINK, rtt_ms=0.004)
    assert not warnings_of(LINK, rtt_ms=1)
    with pytest.warns(c.LinkWarning, match="not in seconds"):
        b.TDLChannel(GRID, "TDL-A", delay_spread_ns=300e-9)


def test_the_grid_is_among_a_links_conditions():
    other = c.ofdm_link(CODE, attrs.evolve(FADING, grid=b.ResourceGrid(dmrs_symbols=(2,))))
    assert "dmrs_symbols" in LINK.conditions.differences(other.conditions)["channel"].found


def test_early_feedback_over_multipath_with_doppler():
    class Undecided(Predictor):
        def scores(self, llrs, **tags):
            return np.zeros((len(llrs), 5))

    fading = attrs.evolve(FADING, doppler_hz=100)
    link = c.ofdm_link(CODE, fading, predictor=Undecided.for_code(CODE))
    assert "fade differently" in warnings_of(link, c.EarlyFeedback(), rtt_ms=4)


def test_a_policy_that_reads_the_crc_hears_a_misheard_ack_as_a_nack():
    class UntilPassed(c.Policy):
        def request(self, feedback):
            if feedback.round in (0, 4):
                return None if feedback.round else c.Request([0])
            return [None if passed else c.Request([0]) for passed in feedback.tags["crc_ok"]]

    harq = c.HarqController(PLAIN, UntilPassed(), feedback_errors=c.FeedbackErrors(ack_to_nack=1))
    record = harq.run(np.ones((5, CODE.k)), esn0_db=20, rng=np.random.default_rng(0))
    assert record.needless.tolist() == [3] * 5
