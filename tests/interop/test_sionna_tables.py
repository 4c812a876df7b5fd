"""Sionna's PHYAbstraction, loaded with harqflow's curves, returns what was simulated."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import fisher_exact
from sionna import phy
from sionna.phy.nr.utils import CodedAWGNChannelNR
from sionna.sys import PHYAbstraction

from harqflow.analysis import bler_curves
from harqflow.blocks import LDPCCode, SPADecoder

SAMPLE = Path(__file__).parents[1] / "data/formats/sionna-bler-table-1.json"
ROUGH = {"min_bler": 0.05, "min_errors": 20}
SINGLE_PRECISION = 1e-5


@pytest.fixture(scope="module")
def curves():
    return bler_curves(1, (200, 1000), mcs=(0, 26), rv_order=(0, 2), **ROUGH)


@pytest.fixture
def load(tmp_path):
    def load(found, transmissions=1, **grids):
        found.save_sionna(path := tmp_path / "table.json", transmissions)
        return PHYAbstraction(load_bler_tables_from=str(path), **grids)

    return load


def linear(esn0_db):
    return 10 ** (torch.tensor(esn0_db, dtype=torch.float32) / 10)


def looked_up(abstraction, mcs, size, esn0_db, table=1, category=0):
    return abstraction.get_bler(mcs, table, category, size, linear(esn0_db)).numpy()


@pytest.mark.parametrize("transmissions", [1, 2])
def test_every_point_comes_back(curves, load, transmissions):
    abstraction = load(curves, transmissions, **curves.sionna_grids())
    for curve in (c for c in curves.curves if c.transmissions == transmissions):
        for category in (0, 1):
            found = looked_up(abstraction, curve.mcs, curve.code.k + 16, curve.esn0_db, 1, category)
            assert found == pytest.approx(curve.bler, abs=SINGLE_PRECISION)


@pytest.mark.parametrize("mcs", [0, 26])
def test_nothing_overshoots_between_the_points_or_the_sizes(curves, load, mcs):
    abstraction, snrs = load(curves, **curves.sionna_grids()), np.arange(-30, 40, 0.1)
    short, between, long = (looked_up(abstraction, mcs, size, snrs) for size in (216, 616, 1016))
    assert (between <= np.maximum(short, long) + SINGLE_PRECISION).all()
    assert (between >= np.minimum(short, long) - SINGLE_PRECISION).all()
    for blers in (short, between, long):
        assert (blers[0], blers.max(), blers[-1], blers.min()) == (1, 1, 0, 0)
    curve = curves.curve(mcs, 200)
    halfway = looked_up(abstraction, mcs, 216, np.add(curve.esn0_db[:-1], 0.1))
    expected = np.sqrt(np.multiply(curve.bler[:-1], curve.bler[1:]))
    assert halfway == pytest.approx(expected, abs=SINGLE_PRECISION)


@pytest.mark.parametrize(("table", "mcs", "prbs"), [(2, 12, 2), (1, 1, 100)])
def test_an_allocation_gets_the_bler_of_its_transport_block(load, table, mcs, prbs):
    """Sionna works out the code blocks by itself: one in the first case, and two in the second."""
    code = LDPCCode.from_mcs(mcs, prbs, 144, table)
    found = bler_curves(table, code.k, mcs=mcs, rv_order=[0], **ROUGH)
    (curve,) = found.curves
    each = torch.ones(len(curve.bler), dtype=torch.int32)
    bits, feedback, _, transport_bler, _ = load(found, **found.sionna_grids())(
        mcs * each,
        sinr_eff=linear(curve.esn0_db),
        num_allocated_re=prbs * 144 * each,
        mcs_table_index=table,
    )
    assert code.code_blocks == (1 if prbs == 2 else 2)
    assert (bits == feedback * code.k).all()
    assert transport_bler.numpy() == pytest.approx(curve.bler, abs=2 * SINGLE_PRECISION)


def test_the_snr_and_the_size_mean_what_they_do_in_sionnas_own_link():
    phy.config.seed = 0
    (curve,) = bler_curves(1, 500, mcs=14, rv_order=[0], decoder=SPADecoder, min_bler=0.1).curves
    point = min(curve.results.points, key=lambda point: abs(point.bler - 0.5))
    rate, frames = 516 / curve.code.n, 500
    link = CodedAWGNChannelNR(4, 516, rate, num_iter_decoder=12)
    sent, decoded = link(frames, point.esn0_db - 10 * np.log10(4 * rate))
    errors = int((sent != decoded).any(dim=1).sum())
    counts = [[errors, frames - errors], [point.block_errors, point.counts.delivered]]
    assert fisher_exact(counts).pvalue > 1e-3


def test_the_default_grid_cuts_off_at_minus_5_db(curves, load):
    hopeless = curves.curve(0, 1000).esn0_db[:1]
    assert hopeless[0] < -5
    at_the_edge = looked_up(load(curves), 0, 1016, [-5.0])
    assert looked_up(load(curves), 0, 1016, hopeless) == at_the_edge < 0.05


def test_the_sample_of_the_format_loads():
    abstraction = PHYAbstraction(load_bler_tables_from=str(SAMPLE))
    assert looked_up(abstraction, 9, 320, [-3.0, 20.0]).tolist() == [1, 0]
