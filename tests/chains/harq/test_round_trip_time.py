"""The time between rounds reaches channels and predictors."""

import attrs
import numpy as np
import pytest

from harqflow import analysis as a
from harqflow import blocks as b
from harqflow import chains as c
from harqflow.predictors import FeaturePredictor

from support.multipath import CODE, FADING, LINK


def test_blocks_are_told_when_each_transmission_starts():
    times = []
    spy = b.Map(lambda symbols, time_ms: times.append(time_ms) or symbols, "symbols")
    link = c.standard_link(CODE, channel=spy >> b.AWGN())
    with pytest.raises(ValueError, match="give rtt_ms"):
        c.HarqController(link)

    class Uneven(c.Policy):
        def request(self, feedback):
            return [c.Request([0, 2]), c.Request([0], keep_state=False), None][feedback.round]

    (point,) = a.simulate(
        c.HarqController(link, Uneven(), rtt_ms=2.5), esn0_db=-30, max_frames=1
    ).points
    assert (times, point.latency) == ([0, 0, 2.5], 5)


@pytest.mark.parametrize("channel", [FADING, b.RayleighFading(doppler_hz=1)])
def test_doppler_needs_the_time_between_rounds(channel):
    graph = c.Flowgraph(fading=channel, noise=b.AWGN()).connect(
        "input", "fading", "noise", "output"
    )
    link = attrs.evolve(LINK if channel is FADING else c.standard_link(CODE), channel=graph)
    with pytest.raises(ValueError, match="give rtt_ms"):
        c.HarqController(link, rtt=4)
    with pytest.raises(ValueError, match="not both"):
        c.HarqController(link, rtt=3, rtt_ms=4)


def test_a_channel_that_ignores_the_time_warns_under_rtt_ms():
    def anew(symbols, rng):
        gain = rng.rayleigh(np.sqrt(0.5), (len(symbols), 1))
        return b.Signal(symbols * gain, {"gain": gain})

    link = c.standard_link(CODE, channel=b.Map(anew, "symbols", writes=("gain",)) >> b.AWGN())
    c.HarqController(link)
    c.HarqController(c.standard_link(CODE, channel=b.RayleighFading() >> b.AWGN()), rtt_ms=4)
    with pytest.warns(c.LinkWarning, match="draws its fading anew"):
        c.HarqController(link, rtt_ms=4)


def test_a_predictor_is_trained_in_time_and_knows_its_round_trip():
    data = a.make_dataset(LINK, range(-12, 5, 2), per_class=30, rv_order=(0, 2), rtt_ms=4)
    link = c.ofdm_link(CODE, FADING, predictor=FeaturePredictor.fit(data))
    early, plain = (
        a.simulate(
            c.HarqController(link, policy((0, 2)), rtt_ms=4), esn0_db=-5, max_frames=300
        ).points[0]
        for policy in (c.EarlyFeedback, c.StopAndWait)
    )
    assert early.decoder_runs < plain.decoder_runs
    with pytest.warns(c.LinkWarning, match="made for 4 ms"):
        c.HarqController(link, c.EarlyFeedback((0, 2)), rtt_ms=1)
