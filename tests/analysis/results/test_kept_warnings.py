"""LinkWarnings stay with results: in files, folders and reports."""

import csv
import html

import numpy as np

from harqflow.analysis import Results, simulate
from harqflow.analysis.cli import main
from harqflow.blocks import Map
from harqflow.chains import HarqController, standard_link

from support.campaigns import SMALL, small_harq, write
from support.link_warnings import shown

NOISE_FIRST = 'link.channel = ["AWGN", "RayleighFading"]\n' + SMALL.replace("1000", "10")


def test_the_command_says_it_once_and_every_output_keeps_it(tmp_path, capsys, recwarn):
    file, out = (
        write(tmp_path, NOISE_FIRST + "[compare]\ndecoder.iterations = [2, 3]"),
        tmp_path / "run",
    )
    assert main(["simulate", str(file), "--out", str(out)]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    text = line.removeprefix("harqflow: warning: ")
    assert "after the noise" in text
    assert [r.warnings for r in Results.load_all(out / "results.json")] == [(text,)] * 2
    assert {row["warnings"] for row in csv.DictReader((out / "results.csv").open())} == {text}
    assert main(["report", str(out)]) == 0
    assert html.unescape((out / "report.html").read_text("utf-8")).count(text) == 1


def test_a_warning_from_the_run_itself_outlives_a_resume(tmp_path):
    code = small_harq().link.code
    hard = Map(lambda llrs: np.float32(llrs < 0), "llrs") >> code.decoder()
    harq = HarqController(standard_link(code, hard))
    with shown() as texts:
        first = simulate(harq, esn0_db=0, max_frames=10, out=tmp_path)
    assert first.warnings == tuple(texts) != ()
    assert simulate(harq, esn0_db=0, max_frames=10, out=tmp_path) == first
