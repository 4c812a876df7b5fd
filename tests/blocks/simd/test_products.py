"""The matrix product kernels against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks.simd.products import batch_product, mix_rows

from support.signals import gaussian, seeds

RNG = np.random.default_rng


@pytest.mark.parametrize("batch", [1, 3])
@pytest.mark.parametrize("columns", [1, 16, 37])
def test_the_product_is_numpys(batch, columns):
    left, right = (
        RNG(0).normal(size=(*s, 2)).view(complex)[..., 0] for s in ((3, 4, 5), (batch, 5, columns))
    )
    np.testing.assert_allclose(batch_product(left, right), left @ right, atol=1e-5)


@given(st.integers(1, 5), st.integers(1, 4), st.integers(1, 50), seeds)
def test_mixing_rows_is_a_matrix_product(rows, inner, columns, seed):
    rng = np.random.default_rng(seed)
    matrix, values = rng.normal(size=(rows, inner)), gaussian(rng, 2, 3, inner, columns)
    np.testing.assert_allclose(mix_rows(matrix, values), matrix @ values, atol=1e-5)


@given(st.integers(1, 5), st.integers(1, 9), st.integers(1, 20), st.sampled_from([1, 3]), seeds)
def test_a_product_sums_each_items_own_span(rows, inner, columns, matrices, seed):
    rng = np.random.default_rng(seed)
    left, right = gaussian(rng, 3, rows, inner), gaussian(rng, matrices, inner, columns)
    np.testing.assert_allclose(batch_product(left, right), left @ right, atol=2e-5)
    spans = np.sort(rng.integers(0, inner + 1, (3, 2)))
    inside = (spans[:, :1] <= np.arange(inner)) & (np.arange(inner) < spans[:, 1:])
    expected = (left * inside[:, None]) @ right
    np.testing.assert_allclose(batch_product(left, right, spans), expected, atol=2e-5)
