"""The standard's QAM symbols, and the orders that QAM takes."""

import numpy as np
import pytest

from harqflow.blocks import QAM

from support import reference

each_order = pytest.mark.parametrize("order", [1, 2, 4, 6, 8, 10])


@each_order
def test_symbols_are_the_standards_and_have_unit_energy(order):
    labels = np.arange(2**order)[:, None] >> np.arange(order) & 1
    symbols = QAM(order)(labels.ravel())
    np.testing.assert_allclose(symbols, reference.qam_symbols(labels), atol=1e-6)
    assert np.mean(abs(symbols) ** 2) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(("points", "bits"), [(16, 4), (64, 6), (256, 8), (1024, 10)])
def test_qam_recognises_a_number_of_points(points, bits):
    with pytest.raises(ValueError, match=rf"for {points}-QAM, write QAM\({bits}\)"):
        QAM(points)


def test_qam_suggests_nothing_that_it_lacks():
    with pytest.raises(ValueError, match=r"got 32$"):
        QAM(32)
