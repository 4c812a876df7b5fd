"""The predictors' kernels against plain NumPy."""

import itertools

import numpy as np
import pytest

from harqflow.blocks import LDPCCode, LDPCEncoder
from harqflow.predictors.llr_statistics import llr_statistics
from harqflow.predictors.parity_checks import check_agreement


@pytest.mark.parametrize("length", [1, 15, 16, 17, 2048, 5003])
def test_statistics_match_numpy(length):
    rng = np.random.default_rng(length)
    llrs = np.float32(rng.normal(size=(5, length)) * [[0.05], [1], [4], [20], [1e30]])
    llrs[:, length // 3 : length // 2] = 0
    size = np.minimum(np.abs(llrs), 30, dtype=float)
    p = 1 / (1 + np.exp(size))
    information = 1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)
    found = llr_statistics(llrs)
    assert found[:, 0] == pytest.approx(information.mean(axis=1), abs=0.003)
    assert found[0, 0] == pytest.approx(information[0].mean(), rel=0.05)
    assert found[:, 1] == pytest.approx(size.mean(axis=1), rel=1e-5)
    assert found[:, 2] == pytest.approx((size**2).mean(axis=1), rel=1e-5)


def plain_agreement(llrs, graph):
    size = graph.lifting_size
    soft = np.concatenate([np.ones(graph.punctured), np.tanh(llrs / 2.0)])
    soft[graph.message_length : graph.message_length + graph.fillers] = 1
    whole, estimates = [], {bit: [] for bit in range(graph.punctured)}
    for (start, stop), i in itertools.product(itertools.pairwise(graph.row_starts), range(size)):
        bits = graph.columns[start:stop] * size + (i + graph.shifts[start:stop]) % size
        hidden = bits[bits < graph.punctured]
        if len(hidden) < 2:
            (estimates[hidden[0]] if len(hidden) else whole).append(soft[bits].prod())
    pairs = [a * b for group in estimates.values() for a, b in itertools.combinations(group, 2)]
    return [np.sum(terms) / (1 + np.sum(np.square(terms))) for terms in (whole, pairs)]


@pytest.mark.parametrize("base_graph", [1, 2])
def test_check_agreement_matches_a_plain_loop(base_graph):
    code, rng = LDPCCode(k=200, rate=1 / 3, base_graph=base_graph), np.random.default_rng(0)
    signs = 1 - 2.0 * LDPCEncoder(code)(rng.integers(0, 2, (3, code.message_length)))
    llrs = np.float32(signs * rng.normal(3, np.sqrt(6), signs.shape))
    expected = [plain_agreement(row, code.graph) for row in llrs]
    assert check_agreement(llrs, code.graph) == pytest.approx(np.array(expected), abs=1e-4)
    assert check_agreement(np.float32(30 * signs), code.graph)[:, 1] == pytest.approx(1, abs=0.01)
