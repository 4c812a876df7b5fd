"""The parts of a plan's design that need no link: the fitted need, and the choice of messages."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

from harqflow.analysis.studies.plans.failure_curve import FailureCurve
from harqflow.analysis.studies.plans.solver import GIVE_UP, StageProblem

SIZES = np.arange(10, 410, 10)


def problem_of(means, shares):
    """One band and one RV, where a cell's need is normal with a deviation of 20 bits."""
    failure = norm.sf(SIZES, np.array(means)[:, None], 20)[:, None]
    return StageProblem(SIZES, failure, np.array([shares]), np.array([100.0]), later=0)


def test_the_model_finds_a_normal_need():
    rng, count = np.random.default_rng(0), 20_000
    states = rng.uniform(0.5, 0.9, count)
    sizes = 1000 * (1.2 - states) + rng.uniform(-100, 150, count)
    failed = rng.normal(1000 * (1.2 - states), 50) > sizes
    need = FailureCurve.fit(states, sizes, failed, unit=1000)
    for state, deviations in itertools.product([0.55, 0.7, 0.85], [0, 1, 2]):
        (found,) = need.failure(
            np.array([state]), np.array([1000 * (1.2 - state) + 50 * deviations])
        )
        assert norm.isf(found) == pytest.approx(deviations, abs=0.2)


@pytest.mark.parametrize("messages", [1, 2, 3])
def test_the_messages_cost_little_more_than_the_best_of_all(messages):
    problem, aim = problem_of([60, 150, 260], [0.3, 0.3, 0.3]), 0.02
    cells = np.arange(3)
    least = min(
        SIZES[list(choices)].sum()
        for choices in itertools.product(range(len(SIZES)), repeat=3)
        if len(set(choices)) <= messages and 0.3 * problem.failure[cells, 0, choices].sum() <= aim
    )
    choices, (losses,), _ = problem.solve(np.array([aim]), messages)
    assert len(set(choices)) <= messages
    assert losses == pytest.approx(0.3 * problem.failure[cells, 0, choices].sum())
    assert losses <= aim
    assert SIZES[choices].sum() <= least + 3 * 10  # a step of the sizes in each cell


def test_a_state_that_no_size_helps_is_given_up():
    choices, _, _ = problem_of([100, 5000], [0.5, 0.01]).solve(np.array([0.02]), messages=2)
    assert choices[1] == GIVE_UP != choices[0]
