"""HARQ over multipath, against a separate prototype and srsRAN's receiver."""

import attrs
import numpy as np
import pytest

from harqflow import analysis as a
from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis.results.counts import RoundCounts

from support.link_warnings import shown
from support.multipath import CODE, FADING, GRID, LINK
from support.signals import SIGMAS, assert_rate
from support.tables import one_shot, two_shot


@pytest.mark.parametrize(
    ("mcs", "prbs", "channel", "esn0_db", "failing"),
    [
        (2, 25, ("TDLB100", 400, 2), -6, (0.510, 0.018, 0, 0)),
        (16, 25, ("TDLC300", 100, 2), 7.5, (0.490, 0, 0, 0)),
        (20, 25, ("TDLA30", 10, 2), 10.5, (0.442, 0.043, 0.009, 0.001)),
        (4, 10, ("TDLA30", 0, 1), -2, (0.707, 0.435, 0.310, 0.243)),
    ],
)
def test_each_round_fails_as_often_as_in_a_separate_prototype(mcs, prbs, channel, esn0_db, failing):
    code, frames = b.LDPCCode.from_mcs(mcs, prbs, 144), 500
    link = c.ofdm_link(code, b.TDLChannel(GRID, *channel), estimation="perfect")
    (point,) = a.simulate(
        c.HarqController(link, rtt_ms=4), esn0_db=esn0_db, max_frames=frames
    ).points
    delivered = np.cumsum([entry.delivered for entry in (*point.rounds, *[RoundCounts()] * 3)])
    for done, expected in zip(delivered, failing, strict=False):
        assert_rate(frames - done, frames, max(expected, 1 / 8000), 8000)


@pytest.mark.parametrize(
    ("mcs", "profile", "esn0_db", "srsran"),
    [(2, "TDLB100", -4.5, 0.38), (16, "TDLC300", 8, 0.43), (20, "TDLA30", 10.7, 0.42)],
)
def test_the_estimator_is_as_good_as_srsrans_and_no_better_than_knowing(
    mcs, profile, esn0_db, srsran
):
    code, fading = (
        b.LDPCCode.from_mcs(mcs, 24, 144),
        b.TDLChannel(b.ResourceGrid(30), profile, 0, 2),
    )

    def bler(estimation):
        link = c.ofdm_link(code, fading, b.MinSumDecoder(code), estimation=estimation)
        harq = c.HarqController(link, c.StopAndWait((0,)))
        return a.simulate(harq, esn0_db=esn0_db, max_frames=500).points[0].bler

    spread = np.sqrt(srsran * (1 - srsran) * (1 / 500 + 1 / 3000))
    assert bler("perfect") <= bler("dmrs") < srsran + SIGMAS * spread


def test_the_receiver_estimates_and_never_sees_the_channels_state():
    harq, rng = c.HarqController(LINK, rtt_ms=4), np.random.default_rng(0)
    assert not {"gain", "noise_var"} & LINK.rx.reads
    with pytest.raises(ValueError, match="cannot keep 'tdl_weights'"):
        harq.run(np.ones(200), esn0_db=0, rng=rng, keep=["tdl_weights"])


def test_counts_are_the_same_on_any_workers_and_after_a_resume(tmp_path):
    errors = c.FeedbackErrors(0.1, 0.1)
    harq = c.HarqController(LINK, rtt_ms=4, feedback_errors=errors)
    whole = a.simulate(harq, esn0_db=-5, max_frames=1600, workers=1)
    a.simulate(harq, esn0_db=-5, max_frames=800, workers=3, out=tmp_path)
    assert a.simulate(harq, esn0_db=-5, max_frames=1600, workers=2, out=tmp_path) == whole
    assert a.Results.load(tmp_path / "results.json").points[0].false_acks > 0
    for name, change in ("rtt_ms", 8), ("feedback_errors", None):
        with pytest.raises(ValueError, match=f"differs in {name}"):
            a.simulate(
                attrs.evolve(harq, **{name: change}), esn0_db=-5, max_frames=1600, out=tmp_path
            )


def test_any_code_and_policy_runs_on_the_grid():
    polar, still = b.PolarCode(20, (64,)), attrs.evolve(FADING, doppler_hz=0)
    with shown() as texts:
        two = c.HarqController(
            c.ofdm_link(polar, still), c.TwoShot(two_shot(c.standard_link(polar), {0: 300}))
        )
        table = one_shot({0: c.standard_link(CODE)}, {0: {-40: 1000, 10: 400}})
        one = c.HarqController(
            c.ofdm_link(CODE, still, estimation="perfect", sounding=True), c.OneShot(table)
        )
    assert all("The table was made for another" in text for text in texts)
    for harq, bits, elements in (two, [64, 364], [168, 504]), (one, [400, 1000], [336, 672]):
        record = harq.run(
            np.ones((2, harq.link.k)), esn0_db=[30, -25], rng=np.random.default_rng(0)
        )
        assert (record.coded_bits.tolist(), record.symbols.tolist()) == (bits, elements)
        assert record.delivered.tolist() == [True, False]
