"""The conformance study, against other receivers, and its command."""

import pytest

from harqflow import analysis as a
from harqflow.analysis.cli import main
from harqflow.analysis.studies.reproduce import conformance_cases, conformance_study


@pytest.mark.parametrize(("index", "prototype_db"), [(0, -4.4), (3, -7.1), (1, 7.7), (2, 10.9)])
def test_pusch_cases_need_no_more_than_a_plain_wiener_estimator(index, prototype_db):
    case = conformance_cases.pusch_cases()[index]
    (point,) = a.simulate(case.controller, esn0_db=prototype_db + 0.5, max_frames=400).points
    assert conformance_study.Throughput.of(point.counts).value > 0.7


@pytest.mark.parametrize(("antennas", "comnum_db"), [(2, -3.88), (4, -7.40)])
def test_the_pdsch_case_with_a_known_channel_is_near_comnums(antennas, comnum_db):
    case = conformance_cases.pdsch_case(antennas, is_known=True)._replace(
        required_db=comnum_db - 0.3
    )
    needed_db, spread = conformance_study.measure(case, 1500).needed_db
    assert abs(needed_db - comnum_db) < 0.4 + spread


def test_the_command_reports_each_case_and_fails_with_one(tmp_path, monkeypatch, capsys):
    cases = conformance_cases.pusch_cases()
    assert len(cases) == 42
    chosen = [cases[0], cases[0]._replace(name="impossible", required_db=-8)]
    monkeypatch.setattr(conformance_study, "pusch_cases", lambda: chosen)
    monkeypatch.setattr(conformance_study, "QUICK", conformance_study.Effort(0, 40, 40))
    assert main(["reproduce", "conformance", "--quick", "--out", str(tmp_path)]) == 1
    page, printed = (tmp_path / "report.html").read_text("utf-8"), capsys.readouterr().out
    for text in "1 of 2 cases pass", "FAIL", "no certification", "-2.33 to -1.84":
        assert text in page
        assert text in printed
