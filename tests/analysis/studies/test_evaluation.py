"""Accuracy beside its ceiling, and the closed loop beside stop-and-wait."""

import attrs
import numpy as np
import pytest

from harqflow.analysis import evaluate, make_dataset
from harqflow.analysis.results.statistics import binomial_interval
from harqflow.analysis.studies.learning import closed_loop
from harqflow.blocks import AWGN, Block, LDPCCode, Port, RayleighFading, Signal
from harqflow.chains import standard_link
from harqflow.predictors import Dataset, FeaturePredictor, SNRPredictor

from support.learning import small_dataset
from support.studies import CODE


class FirstValue(Block):
    """Takes a frame's first LLR for its class."""

    input = output = Port("llrs")
    writes = ("rvs_needed",)

    def work(self, llrs):
        return Signal(llrs, {"rvs_needed": llrs[:, 0].astype(int)})


def scored(said, truth, **settings):
    return evaluate(FirstValue(), Dataset(np.array(said, float)[:, None], truth, **settings), "all")


def test_the_study_has_its_published_ceilings():
    frames = {(-5, 4): 955, (-5, 5): 45, (-4, 3): 720, (-4, 4): 280, (-2, 2): 977, (-2, 3): 23}
    frames |= {(1, 1): 600, (1, 2): 400, (-3, 3): 1000, (0, 2): 2000, (-6, 5): 4000, (2, 1): 8000}
    ebn0_db, truth = np.repeat(list(frames), list(frames.values()), axis=0).T
    found = scored(truth, truth, ebn0_db=ebn0_db)
    assert found.balanced.ceiling == pytest.approx(0.936, abs=5e-4)
    assert found.as_drawn.ceiling == pytest.approx(0.961, abs=5e-4)


def test_a_worked_example():
    said, truth = [1, 1, 1, 2, 1, 2], [1, 1, 1, 1, 2, 2]
    found = scored(said, truth, rv_order=(0, 2), drawn=(18, 2, 0), ebn0_db=range(6))
    assert found.confusion.tolist() == [[3, 1, 0], [1, 1, 0], [0, 0, 0]]
    assert found.balanced.value == pytest.approx((0.75 + 0.5) / 2)
    assert found.as_drawn.value == pytest.approx(0.9 * 0.75 + 0.1 * 0.5)
    assert (found.over_allocation, found.under_allocation) == (0.125, 0.25)
    assert found.balanced.ceiling is None  # with an SNR for each frame, hindsight is perfect


def test_the_interval_of_equal_classes_is_the_binomial_one():
    found = scored(np.repeat([1, 2, 2, 1], [90, 10, 90, 10]), np.repeat([1, 2], 100))
    assert found.balanced[1:3] == pytest.approx(binomial_interval(180, 200))


def test_the_interval_covers_a_weighted_accuracy():
    rng, truth, trials = np.random.default_rng(0), np.repeat([1, 2], 200), 300
    covered = 0
    for _ in range(trials):
        said = np.where(rng.random(400) < np.where(truth == 1, 0.8, 0.95), truth, 3)
        found = scored(said, truth, drawn=(1800, 200, 0, 0, 0)).as_drawn
        covered += found.low < 0.9 * 0.8 + 0.1 * 0.95 < found.high
    assert covered / trials > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)


def test_a_data_set_for_something_else_is_refused():
    data = small_dataset()
    with pytest.raises(ValueError, match="but the data set has n = 800"):
        evaluate(FeaturePredictor.pretrained(LDPCCode(k=400, rate=0.6)), data)
    with pytest.raises(ValueError, match="trained for rv_order"):
        evaluate(FeaturePredictor.pretrained(LDPCCode(k=400, rate=0.5), (0, 1, 2, 3)), data)
    with pytest.raises(ValueError, match="test split is empty"):
        evaluate(FirstValue(), attrs.evolve(data, split=0 * data.split))


def test_early_feedback_meets_its_goals_on_the_study():
    loop = closed_loop.compare_policies(frames=54)
    plain, early, genie = map(loop.overall, loop.outcomes)
    assert plain["within_two"] == pytest.approx(0.80, abs=0.01)
    assert plain["decoder_runs"] == pytest.approx(2.19, abs=0.02)
    assert early["within_two"] >= 0.995
    assert early["decoder_runs"] <= 0.4 * plain["decoder_runs"]
    assert (genie["within_two"], genie["bler"]) == (1, plain["bler"])
    assert genie["decoder_runs"] == pytest.approx(1 - plain["bler"])
    assert genie["throughput"] > early["throughput"] > 1.25 * plain["throughput"]
    assert "-4 dB (-" in loop.losses()


@pytest.mark.parametrize("is_described", [True, False])
@pytest.mark.parametrize("channel", [AWGN(), RayleighFading(correlation=1) >> AWGN()], ids=repr)
def test_only_awgn_has_a_ceiling(channel, is_described, tmp_path):
    link = standard_link(CODE, channel=channel)
    make_dataset(link, [-6, -1, 5], 60, (0, 2)).save(tmp_path / "set.npz")
    data = Dataset.load(tmp_path / "set.npz")
    assert data.conditions == link.conditions
    data = data if is_described else attrs.evolve(data, conditions=None)
    found = evaluate(SNRPredictor.fit(data), data, "all").balanced
    assert found.ceiling >= found.value - 1e-9 if channel == AWGN() else found.ceiling is None
