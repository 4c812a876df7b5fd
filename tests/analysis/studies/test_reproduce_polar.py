"""The polar study, against the paper's published points."""

import csv

import pytest
from scipy import stats

from harqflow.analysis import simulate
from harqflow.analysis.frontend.cli.app import main
from harqflow.analysis.studies.reproduce import polar_paper as paper
from harqflow.analysis.studies.reproduce import polar_study
from harqflow.analysis.studies.tables.common_noise import FixedRequests
from harqflow.chains import HarqController, Request, standard_link
from harqflow.predictors import load_table


@pytest.mark.parametrize("curve", [paper.FIRST, paper.HARQ, paper.FLOOR])
def test_the_inferred_frame_counts_make_the_published_rates_whole(curve):
    for point in paper.curve(curve).values():
        assert point.events / point.frames == pytest.approx(point.rate, abs=5e-6)


@pytest.mark.parametrize("events", [2, 30, 40])
def test_the_p_value_is_fishers(events):
    ours = polar_study.PaperPoint("", 0, events, 1000, paper.Published(0.02, 500))
    table = [[events, 1000 - events], [10, 490]]
    tails = (stats.fisher_exact(table, alternative=side)[1] for side in ("less", "greater"))
    assert ours.p_value == pytest.approx(2 * min(tails))


def test_two_increments_of_256_are_as_good_as_the_papers_code_of_512():
    link = standard_link(polar_study.CODE.extended(256))
    harq = HarqController(link, FixedRequests((Request([0, 1]),)))
    (point,) = simulate(harq, esn0_db=-1.5, max_frames=60_000).points
    published = paper.curve(paper.AT_ONCE)[-1.5]
    assert polar_study.PaperPoint("", 0, point.block_errors, 60_000, published).p_value > 0.001


def test_the_command_redraws_the_paper(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(polar_study, "_QUICK_PRECISION", 1.0)
    assert main(["reproduce", "polar", "--quick", "--out", str(tmp_path)]) == 0
    points = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    assert ({point["curve"] for point in points}, len(points)) == (set(paper.CURVES), 48)
    assert min(float(point["p_value"]) for point in points) > 0.001 / len(points)

    lengths = [row.length for row in load_table(tmp_path / "two_shot.json").rows]
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["sum", "1688", str(sum(lengths))] in lines
    assert any(line[:4] == ["2", "100", "61", "%"] and str(lengths[-1]) in line for line in lines)
    assert "Coşkun" in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "polar_curves.pdf").exists()
