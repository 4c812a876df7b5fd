"""The files of BLER curves, value by value, for curves with chosen counts."""

import csv
import json

import pytest
from scipy.stats import binomtest

from harqflow.analysis.studies.system_level.curve import McsCurve
from harqflow.analysis.studies.system_level.curve_set import BlerCurves
from harqflow.blocks import LDPCCode

from support.points import point_of, results_of


def curve_of(errors, k=104, first_db=1):
    """`errors` in 1000 frames, every 0.5 dB. A code block has k + 16 bits."""
    points = [point_of(1000, n, esn0_db=first_db + step / 2) for step, n in enumerate(errors)]
    return McsCurve(9, LDPCCode(k=k, rate=1 / 2), 1, results_of(points))


def curves_of(*curves):
    return BlerCurves(curves, 1, (0,), decoder="", min_bler=0.01, step_db=0.5, seed=0)


def sionna_entry(curves, folder):
    curves.save_sionna(folder / "sionna.json")
    return json.loads((folder / "sionna.json").read_text())["category"]["0"]["index"]["1"]["MCS"][
        "9"
    ]


@pytest.mark.parametrize(
    ("errors", "tail"),
    [
        ([1000, 500, 40, 5], [0.005 / 8**step for step in range(1, 5)]),
        # 16 is too near to 8 to give a slope, so it is that from 128: a quarter in each step.
        ([1000, 800, 128, 16, 8], [0.008 / 4**step for step in range(1, 7)]),
    ],
)
def test_the_tail_keeps_the_last_slope_for_four_decades_below_min_bler(errors, tail, tmp_path):
    entry = sionna_entry(curves_of(curve_of(errors)), tmp_path)
    expected = [1, *(n / 1000 for n in errors), *tail, 1e-6, 0]
    assert entry["CBS"]["120"]["BLER"] == pytest.approx(expected, rel=1e-9)
    assert entry["SNR_db"] == [0.5 + step / 2 for step in range(len(expected))]


def test_sizes_share_their_snrs_and_hold_their_end_values(tmp_path):
    with_floor, without_errors = curve_of([990, 300, 20]), curve_of([995, 50, 0], 304, first_db=2)
    entry = sionna_entry(curves_of(with_floor, without_errors), tmp_path)
    assert entry["SNR_db"] == [0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4]
    assert entry["CBS"]["120"]["BLER"] == pytest.approx([1, 0.99, 0.3, *[0.02] * 5])
    assert entry["CBS"]["320"]["BLER"] == pytest.approx([1, 1, 1, 0.995, 0.05, 1e-6, 1e-6, 0])


def test_sionnas_grids_meet_every_size_and_snr():
    curves = curves_of(curve_of([1000, 5], first_db=-7.5), curve_of([1000, 5], 224, first_db=24))
    assert curves.sionna_grids() == {  # Sionna leaves out a grid's upper end
        "snr_db_interp_min_max_delta": (-9, 35, 0.1),
        "cbs_interp_min_max_delta": (120, 300, 60),
    }


def test_a_csv_row_has_the_counts_and_their_interval(tmp_path):
    curves_of(curve_of([40])).save_csv(tmp_path / "bler.csv")
    (row,) = csv.DictReader((tmp_path / "bler.csv").read_text().splitlines())
    columns = "n", "frames", "block_errors", "bler", "bler_low", "bler_high"
    expected = 208, 1000, 40, 0.04, *binomtest(40, 1000).proportion_ci()
    assert [float(row[name]) for name in columns] == pytest.approx(expected)
