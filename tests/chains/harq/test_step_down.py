"""Frames that step down to another link stay on their channel."""

import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate

from support.altered_links import LINK, LOWER, STEADY, Scripted, harq, predicting
from support.signals import assert_rate


def test_frames_that_step_down_stay_in_their_fade():
    def errors(lower):
        policy = c.EarlyFeedback(step_down=lower)
        controller = c.HarqController(predicting(channel=STEADY), policy)
        return simulate(controller, esn0_db=-6, max_frames=600).points[0]

    unsaid, said = (errors(c.standard_link(LOWER, channel=ch)) for ch in (None, STEADY))
    assert unsaid == said
    # Four RVs of the lower code are the last resort, so its own BLER on this channel is the answer.
    alone = c.HarqController(c.standard_link(LOWER, channel=STEADY))
    (reference,) = simulate(alone, esn0_db=-6, max_frames=600, seed=1).points
    assert reference.block_errors > 50
    assert_rate(said.block_errors, 600, reference.bler, 600)


def test_a_link_that_cannot_take_the_frames_channel_says_so():
    twice = b.Map(lambda symbols: np.tile(symbols, 2), "symbols", b.Port("symbols", 400))
    half = b.Map(lambda symbols: symbols[:, :200], b.Port("symbols", 400), b.Port("symbols", 200))
    policy = Scripted((c.Request([0], c.standard_link(LOWER)),))
    with pytest.warns(c.LinkWarning, match="cannot stay on their channel"):
        simulate(
            harq(policy, channel=twice >> b.AWGN(), rx=half >> LINK.rx), esn0_db=0, max_frames=2
        )
