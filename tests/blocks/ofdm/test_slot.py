"""Where a slot has its data and pilots, and with what energy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow import blocks as b
from harqflow.blocks import ResourceGrid, SlotDemapper, SlotMapper

from support.channels import GRID

RNG = np.random.default_rng


def test_data_fill_the_slot_frequency_first_around_boosted_pilots():
    slot = b.SlotMapper(GRID)(np.arange(1, 289) * 10).reshape(14, 24)
    assert np.delete(slot, [2, 11], axis=0).ravel().tolist() == list(range(10, 2890, 10))
    np.testing.assert_allclose(abs(slot[[2, 11]]) ** 2, np.tile([2, 0], (2, 12)), rtol=1e-6)


def test_data_between_pilots_leave_132_elements_and_no_boost():
    grid = b.ResourceGrid(15, 12, (0, 9), data_between_pilots=True)
    slot = b.SlotMapper(grid)(np.zeros(132)).reshape(12, 12)
    assert np.argwhere(slot).tolist() == [[s, f] for s in (0, 9) for f in range(0, 12, 2)]
    np.testing.assert_allclose(abs(slot[slot != 0]), 1, rtol=1e-6)


@pytest.mark.parametrize("length", [1, 144, 145])
def test_a_slot_has_energy_one_and_gives_its_data_back(length):
    data = b.QPSK()(RNG(0).integers(0, 2, (2, 2 * length)))
    assert np.mean(abs(b.SlotMapper(GRID)(data)) ** 2) == pytest.approx(1)
    assert ((b.SlotMapper(GRID) >> b.SlotDemapper(GRID, 1))(data) == data).all()


@pytest.mark.parametrize("between", [False, True])
@given(st.sets(st.integers(0, 13), min_size=1, max_size=4), st.integers(1, 700))
def test_a_slots_data_lie_at_the_grids_positions(between, pilots, length):
    grid = ResourceGrid(dmrs_symbols=sorted(pilots), data_between_pilots=between)
    symbols = 2 + np.arange(2 * length).reshape(2, length)
    slots = SlotMapper(grid)(symbols)
    positions = grid.data_positions(grid.prbs_for(length))[:length]
    np.testing.assert_array_equal(slots[:, positions], symbols)
    both = np.hstack([slots, -slots])
    taken = SlotDemapper(grid, antennas=2).process(both, gain=2 * both, data_symbols=length)
    np.testing.assert_array_equal(taken.data, np.hstack([symbols, -symbols]))
    np.testing.assert_array_equal(taken.tags["gain"], 2 * taken.data)
