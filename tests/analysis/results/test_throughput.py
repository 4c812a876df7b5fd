"""The throughput and its confidence interval."""

import numpy as np
import pytest

from harqflow.analysis.results.counts import Counts, RoundCounts
from harqflow.analysis.studies.reproduce import conformance_study


def test_the_throughputs_interval_is_that_of_a_ratio():
    counts = Counts(100, rounds=(RoundCounts(100, 50, 50), RoundCounts(50, 30, 20)))
    delivered, sent = np.repeat([1, 1, 0], [50, 30, 20]), np.repeat([1, 2, 2], [50, 30, 20])
    spread = 1.96 * np.std(delivered - 80 / 150 * sent) / np.sqrt(100) / sent.mean()
    assert conformance_study.Throughput.of(counts) == pytest.approx((80 / 150, spread))
