"""Reports: their page, their figures, and users' labels in both."""

import base64
import csv
import json
from html.parser import HTMLParser

import pytest
from matplotlib.figure import Figure
from scipy import stats

from harqflow.analysis import simulate
from harqflow.analysis.cli import main
from harqflow.analysis.results.figures import figure_of
from harqflow.analysis.results.report.page import Section, write_report

from support.campaigns import SMALL, leaky_harq, load, small_harq

LABELS = ["<script>alert(1)</script> & co", r"=1+1 costs $\nosuch{ or $5", "_hidden"]
STEMS = ["bler", "throughput", "spectral_efficiency", "latency", "decoder_runs"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture
def quick_figures(monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda figure, file, **options: None)


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    """A finished campaign's folder with its report, and its results."""
    folder = tmp_path_factory.mktemp("labelled")
    variants = "".join(f"[[variant]]\nlabel = '{label}'\n" for label in LABELS)
    results = load(folder, f'title = "<b>Bold</b>"\n{SMALL}{variants}').run(out=folder)
    assert main(["report", str(folder)]) == 0
    return folder, results


def test_the_page_holds_everything_itself(labelled):
    folder, results = labelled
    page = Page(folder / "report.html")
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    images = [base64.b64decode(a.partition(",")[2]) for a in page.addresses if "base64" in a]
    for name in (*(f"{stem}.png" for stem in STEMS), "chain-1.svg"):
        assert (folder / name).read_bytes() in images
    assert f"{results[0].points[0].bler:.2e}" in page.texts
    assert (folder / "scenario.toml").read_text() in page.texts


def test_pdf_figures_have_fonts_that_publishers_take(labelled):
    for stem in STEMS:
        pdf = (labelled[0] / f"{stem}.pdf").read_bytes()
        assert (pdf[:4], b"/Type3" in pdf, b"FontFile2" in pdf) == (b"%PDF", False, True)


def test_labels_stay_text(labelled):
    folder, results = labelled
    page = Page(folder / "report.html")
    assert not {"script", "b"} & page.tags
    assert {*LABELS, "<b>Bold</b>"} <= set(page.texts)
    with open(folder / "results.csv", encoding="utf-8-sig") as file:
        cells = [row["variant"] for row in csv.DictReader(file)][::2]
    assert cells == [LABELS[0], f"'{LABELS[1]}", LABELS[2]]
    (legend,) = figure_of({each.label: each for each in results}, "bler").legends
    shown = [text.get_text().replace(r"\$", "$").lstrip("\u200b") for text in legend.get_texts()]
    assert shown == LABELS


def test_the_bler_figure_shows_rates_intervals_the_floor_and_bounds():
    results = simulate(leaky_harq(), esn0_db=[0, 20], max_frames=3000)
    noisy = results.points[0]
    (panel,) = figure_of({"": results}, "bler").axes
    rate, bound, floor = panel.lines[:3]
    assert rate.get_ydata()[0] == noisy.block_errors / 3000
    assert floor.get_ydata()[0] == noisy.rounds[0].undetected / 3000 > 0
    assert bound.get_xydata().tolist() == [[20, pytest.approx(1 - 0.025 ** (1 / 3000))]]
    interval = stats.binomtest(noisy.block_errors, 3000).proportion_ci()
    assert panel.collections[0].get_segments()[0][:, 1] == pytest.approx(interval)


def test_curves_on_different_axes_meet_on_es_n0():
    sweeps = {
        axis: simulate(leaky_harq(), **{axis: 3}, max_frames=10) for axis in ("esn0_db", "ebn0_db")
    }
    (panel,) = figure_of(sweeps, "latency").axes
    assert panel.get_xlabel() == "Es/N0 (dB)"
    # 20 payload bits in 32 symbols are -2.04 dB.
    assert [line.get_xdata()[0] for line in panel.lines] == pytest.approx([3, 0.959], abs=1e-3)


def test_several_sources_with_one_name_and_an_unfinished_run(tmp_path, quick_figures):
    for parent in "ab":
        results = simulate(small_harq(), ebn0_db=0, max_frames=10, out=tmp_path / parent / "run")
    results.save_json(tmp_path / "saved.json")
    file = tmp_path / "b/run/campaign.json"
    state = json.loads(file.read_text())
    state["stopping"]["max_frames"] = 1000
    file.write_text(json.dumps(state))
    sources = [str(tmp_path / name) for name in ("a/run", "b/run", "saved.json")]
    assert main(["report", *sources, "--out", str(tmp_path / "both")]) == 0
    texts = Page(tmp_path / "both/report.html").texts
    assert {sources[0], sources[1], "saved", "max_frames", "unfinished"} <= set(texts)


def test_a_figure_cannot_leave_the_folder(tmp_path):
    with pytest.raises(ValueError, match="plain file name"):
        write_report(tmp_path, "Title", [Section("Heading", figures={"../up": Figure()})])
