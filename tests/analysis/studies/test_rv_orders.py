"""The choice of an RV order, and what it saves."""

import numpy as np
import pytest

from harqflow.analysis.studies.learning import rv_orders
from harqflow.predictors import Dataset
from harqflow.predictors.predictor import best_order


def test_an_order_that_needs_fewer_rvs_has_a_positive_saving():
    labels = {"rvs_needed": [3] * 8 + [2] * 2, "other_rvs_needed": [[2]] * 10}
    data = Dataset(np.ones((10, 4)), **labels, other_orders=[(0, 3, 1, 2)])
    saving = rv_orders._saving(data, 1, np.ones(10, bool))
    assert saving == pytest.approx((0.8, 1.96 * np.sqrt(0.8 * 0.2 / 10)))


def test_the_usual_order_is_kept_unless_another_saves_a_twentieth_of_an_rv():
    def saving(rvs):
        return [[0, 0, 1, 0, 0], [0, rvs, 1 - rvs, 0, 0]]

    assert best_order(np.array([saving(0.04), saving(0.06)])).tolist() == [0, 1]
