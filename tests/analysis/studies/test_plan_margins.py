"""The margins by which a plan keeps to its target, worked out by hand."""

import math

import numpy as np
import pytest

from harqflow.analysis import design_feedback
from harqflow.analysis.studies.plans import designer
from harqflow.analysis.studies.plans.bands import SnrBands, loss_budgets, safety_factor
from harqflow.analysis.studies.plans.sampling import StageSamples
from harqflow.analysis.studies.plans.solver import StageProblem
from harqflow.analysis.studies.plans.stage_model import StageModel, StageOptions, _well_measured
from harqflow.blocks import LDPCCode, MinSumDecoder
from harqflow.chains import standard_link

from support.points import point_of


@pytest.mark.parametrize(
    ("errors", "earlier", "predicted", "factor"),
    [
        # The last stage lost 184 frames for a predicted 100, and sqrt(224 + 1) is 15.
        ((112, 112), 20, 50, 1.84 + 1.5 * 15 / 100),
        # Each point is 13 from the mean, which is more than Poisson counts explain.
        ((99, 125), 20, 50, 1.84 + 1.5 * math.sqrt(0.15**2 + (2 * 13**2 - 224) / (2 * 50**2))),
        ((24, 24), 0, 50, 0.48 + 1.5 * 7 / 100),  # a model that was too careful
        ((24, 24), 24, 10, 0.3 + 1.5 * 7 / 20),  # no ratio below 0.3 is believed
        ((15, 15), 0, 50, 0.5),
        ((900, 900), 0, 50, 10),
        ((9, 9), 0, 1, 1),  # all losses are below a tenth of the target
        ((12, 12), 0, 4, 3 + 1.5 * 5 / 8),  # only the predicted ones are
    ],
)
def test_the_safety_factor_bounds_real_over_predicted_losses(errors, earlier, predicted, factor):
    points = [point_of(10_000, count) for count in errors]
    shares = (np.full(2, count / 10_000) for count in (earlier, predicted))
    assert safety_factor(points, *shares, 0.01) == pytest.approx(factor)


def test_the_design_divides_the_target_by_the_safety_factor(monkeypatch):
    def solve(problem, budgets, messages):
        asked.extend(budgets)
        return original(problem, budgets, messages)

    asked, original, code = [], StageProblem.solve, LDPCCode(k=200, rate=1 / 2)
    monkeypatch.setattr(StageProblem, "solve", solve)
    monkeypatch.setattr(designer, "safety_factor", lambda *_: 5.0)
    link = standard_link(code, MinSumDecoder(code))
    design_feedback(link, esn0_db=[-2], target_bler=0.1, feedback_bits=1, frames=1000, workers=1)
    assert asked == pytest.approx([0.1, 0.02])


def test_a_stage_may_lose_what_is_left_of_the_target_or_a_tenth_more():
    assert loss_budgets(0.01, np.array([0, 0.004, 0.03])) == pytest.approx([0.01, 0.006, 0.003])


@pytest.mark.parametrize(("errors", "factor"), [(114, 1), (116, 1.4 * 1.16), (5000, 10)])
def test_a_clear_miss_is_corrected_within_four_tenths_of_a_db(errors, factor):
    # The target allows 100 errors with a standard deviation of 10. The bands are 1/13 dB apart.
    found = SnrBands(0, 1).corrections([point_of(10_000, errors, esn0_db=1)], 0.01)
    assert found == pytest.approx([1] * 8 + [factor] * 6)


def model_of(sizes, failure, is_measured):
    """For a single failed frame at 0 dB, with `failure` as (RVs, sizes)."""
    frame = dict.fromkeys(StageSamples._fields, np.zeros(1, int)) | {"weight": np.ones(1)}
    options = StageOptions(tuple(range(len(failure))), np.array(sizes), is_sizable=True)
    edges = np.array([])
    return StageModel(
        options, StageSamples(**frame), edges, np.array([failure]), np.array([is_measured])
    )


def test_an_unmeasured_rv_gets_the_worst_known_curve_and_15_percent_more_bits():
    sizes, means = np.arange(1, 201), np.array([[40], [60], [20], [80]])
    model = model_of(sizes, np.exp(-sizes / means), [True, True, False, False])
    (failure,) = SnrBands(0, 0).problem(model, later=0).failure
    asked, worth = np.array([50, 100, 200]), np.array([44, 87, 174])  # asked / 1.15, rounded up
    expected = np.exp([-asked / 40, -asked / 60, -worth / 60, -worth / 80])
    np.testing.assert_allclose(failure[:, asked - 1], expected)


@pytest.mark.parametrize(
    ("useful", "expected"),
    [((300, 100, 99), [True, True, False]), ((5, 9, 0), [False, True, False])],
)
def test_an_rv_is_measured_by_100_samples_of_a_useful_size_or_else_by_the_most(useful, expected):
    failure = np.tile([0.8, 0.1, 0.001], (7, 3, 1))  # the middle bin is near enough to all seven
    samples = [(3, rv, 1) for rv, count in enumerate(useful) for _ in range(count)]
    samples += [(3, 2, 0), (3, 2, 2)] * 500  # nearly sure to fail, and to succeed
    assert _well_measured(failure, *np.transpose(samples)).tolist() == [expected] * 7


def test_the_mean_missing_bits_are_the_area_under_the_failure_curve():
    model = model_of([10, 30, 70], [[0.9, 0.5, 0.1]], [True])
    assert model.mean_missing_bits.item() == pytest.approx(10 * 0.9 + 20 * 0.5 + 40 * 0.1)
