"""A comparison of policies has fair baselines."""

import pytest

from harqflow.analysis import compare_policies, simulate
from harqflow.chains import EarlyFeedback, HarqController, LinkWarning
from harqflow.predictors import FeaturePredictor

from support.studies import CODE, LINK


def contender(order):
    return FeaturePredictor.pretrained(CODE, order), EarlyFeedback(order)


def test_the_baseline_and_the_genie_use_the_contenders_order():
    loop = compare_policies(20, {"two": contender((0, 2))}, code=CODE, ebn0_db=[-4.5, -30])
    assert loop.curve("stop-and-wait", "transmissions").tolist() == [2, 2]
    assert loop.curve("genie", "bler").tolist() == loop.curve("stop-and-wait", "bler").tolist()
    assert simulate(HarqController(LINK), ebn0_db=-4.5, max_frames=20).points[0].bler < 1


def test_contenders_with_different_orders_are_warned_of():
    contenders = {"two": contender((0, 2)), "three": contender((0, 2, 3))}
    with pytest.warns(LinkWarning, match="no fair measure"):
        assert compare_policies(1, contenders, code=CODE, ebn0_db=[0]).warnings


@pytest.mark.parametrize("name", ["stop-and-wait", "genie"])
def test_a_contender_cannot_take_a_baselines_name(name):
    with pytest.raises(ValueError, match="another name"):
        compare_policies(1, {name: contender((0, 2))}, code=CODE)
