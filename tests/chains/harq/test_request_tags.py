"""The tags that a policy's request gives to the blocks."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate

SMALL = b.LDPCCode(k=40, rate=1 / 2)
RNG = np.random.default_rng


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
