"""Results as tables, plots and files."""

import csv
import json

import pytest

from harqflow.analysis import Results, simulate
from harqflow.blocks import PolarCode
from harqflow.blocks.utils.files import replacing, write_csv
from harqflow.chains import HarqController, StopAndWait, standard_link

from support.vectors import DATA


@pytest.fixture(scope="module")
def results():
    harq = HarqController(standard_link(PolarCode(30, (64, 40), "6")), StopAndWait((0, 1)))
    return simulate(harq, esn0_db=[-2, 12], max_frames=1000)


def test_the_table_shows_a_point_without_errors_as_a_bound(results):
    header, _, noisy, clean = str(results).splitlines()
    assert header.split()[:2] == ["Es/N0", "(dB)"]
    assert f"{results.points[0].bler:.2e}" in noisy
    assert "< 3.7e-03" in clean  # 1 - 0.025^(1/1000)


def test_json_holds_everything(results, tmp_path):
    results.save_json(tmp_path / "new" / "r.json")
    stored = json.loads((tmp_path / "new" / "r.json").read_text())
    assert (stored["format"], stored["points"][0]["bler"]) == (1, results.points[0].bler)
    assert Results.load(tmp_path / "new" / "r.json") == results


def test_a_file_of_format_1_opens():
    (point,) = Results.load(DATA / "formats" / "results-1.json").points
    assert (point.frames, point.block_errors, point.mean_transmissions) == (10, 3, 1.4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not JSON"),
        ("[]", "not a harqflow results file"),
        ('{"type": "results", "format": 99}', "upgrade harqflow"),
        ('{"type": "results", "format": 1}', "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        Results.load(tmp_path / "r.json")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frames": 20}, "block_errors do not agree"),
        ({"rounds": [{"frames": 10, "delivered": 7, "detected": 4, "undetected": 0}]}, "add up"),
        ({"rounds": [{"frames": 11, "delivered": 7, "detected": 4, "undetected": 0}]}, "add up"),
        ({"rounds": [{"frames": 10, "detected": 3, "undetected": 0}]}, "lacks 'delivered'"),
        ({"payload_errors": 11}, "more payload_errors than frames"),
        ({"bit_errors": 10**9}, "more bit_errors than payload bits"),
        ({"iteration_histogram": [[1, 9]]}, "iteration_histogram does not add up"),
        ({"k": 0}, "above 0"),
        ({"rtt": 0}, "above 0"),
        ({"time_unit": "s"}, "time_unit must be one of"),
        ({"esn0_db": "-2"}, "esn0_db: the value must be a number"),
    ],
)
def test_a_damaged_point_is_refused(tmp_path, changes, cause):
    stored = json.loads((DATA / "formats" / "results-1.json").read_text())
    stored["points"][0] |= changes
    (tmp_path / "r.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=rf"r.json is damaged: points\[0\].*{cause}"):
        Results.load(tmp_path / "r.json")


def test_csv_has_a_row_per_point(results, tmp_path):
    results.save_csv(tmp_path / "r.csv")
    noisy, clean = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert (noisy["esn0_db"], float(noisy["bler"])) == ("-2.0", results.points[0].bler)
    assert (clean["round1_delivered"], clean["round2_frames"]) == ("1000", "")


def test_text_in_csv_stays_text(tmp_path):
    write_csv(tmp_path / "r.csv", [{"label": "=1+1", "snr": -1}])
    assert (tmp_path / "r.csv").read_text().splitlines()[1] == "'=1+1,-1"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "r").write_text("old")
    with pytest.raises(TypeError), replacing(tmp_path / "r") as file:
        file.write("not bytes")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_plot_shows_the_points(results, tmp_path):
    errors = results.plot(tmp_path / "r.png").axes[0]
    assert errors.lines[0].get_ydata()[0] == results.points[0].bler
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
