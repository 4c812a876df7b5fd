"""The values of the DM-RS, TS 38.211 6.4.1.1.1.1."""

import numpy as np
import pytest

from harqflow.blocks import ResourceGrid, SlotMapper

from support import reference


def dmrs_sequence(symbol, length, slot=0, n_id=0, n_scid=0):
    c_init = (2**17 * (14 * slot + symbol + 1) * (2 * n_id + 1) + 2 * n_id + n_scid) % 2**31
    signs = 1 - 2 * reference.gold_sequence(c_init, 2 * length)
    return (signs[::2] + 1j * signs[1::2]) / np.sqrt(2)


@pytest.mark.parametrize(("between", "amplitude"), [(False, np.sqrt(2)), (True, 1)])
@pytest.mark.parametrize("symbols", [(2, 11), (0, 5, 13), (9, 3)])
def test_each_symbol_has_the_standards_sequence(symbols, between, amplitude):
    grid = ResourceGrid(dmrs_symbols=symbols, data_between_pilots=between)
    slot = SlotMapper(grid, min_prbs=5)(np.ones(1)).reshape(14, 60)
    for symbol in symbols:
        expected = amplitude * dmrs_sequence(symbol, 30)
        np.testing.assert_allclose(slot[symbol, ::2], expected, rtol=1e-6)


def test_the_first_prb_is_that_of_other_implementations():
    expected = [  # Sionna, Aerial, python_5gtoolbox and NeoRadium agree
        [1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j, 1 - 1j, -1 - 1j],
        [1 - 1j, 1 - 1j, -1 + 1j, -1 - 1j, -1 + 1j, 1 + 1j],
    ]
    slot = SlotMapper(ResourceGrid())(np.ones(144)).reshape(14, 12)
    np.testing.assert_allclose(slot[[2, 11], ::2], expected, rtol=1e-6)
