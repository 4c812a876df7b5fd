"""--set and --seed: what they change, and that a campaign's folder keeps them."""

import html
import json

import pytest
from matplotlib.figure import Figure

from harqflow.analysis import Results, load_scenario, simulate
from harqflow.analysis.cli import main

from support.campaigns import SMALL, contents, small_harq, write

COMPARING = SMALL + "[compare]\ndecoder.iterations = [2, 4]\ncode.k = [100]\n"


def overridden(folder, *overrides, text=SMALL):
    return load_scenario(write(folder, text), overrides=overrides)


def test_the_folder_keeps_them_for_a_report_and_a_resume(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Figure, "savefig", lambda figure, file, **options: None)
    file, out = str(write(tmp_path)), tmp_path / "run"
    settings = ["--set", "decoder.iterations=3", "--set", "sweep.max_frames=2e1", "--seed", "7"]
    assert main(["simulate", file, "--out", str(out), *settings]) == 0
    expected = simulate(small_harq(3), ebn0_db=[-2, -1], max_frames=20, seed=7)
    assert Results.load(out / "results.json") == expected

    before = contents(out)
    assert main(["simulate", file, "--out", str(out), *settings[:4]]) == 1
    assert main(["simulate", file, "--out", str(out), *settings[2:]]) == 1
    assert contents(out) == before

    capsys.readouterr()
    copy = str(out / "scenario.copy.toml")
    assert (
        main(["simulate", copy, "--out", str(out), "--set", "sweep.max_frames=30", "--json"]) == 0
    )
    assert [point["frames"] for point in json.loads(capsys.readouterr().out)["points"]] == [30, 30]
    assert main(["report", str(out)]) == 0
    page = html.unescape((out / "report.html").read_text("utf-8"))
    assert all(t in page for t in ("Seed 7", "decoder.iterations = 3", "sweep.max_frames = 30"))


def test_values_are_read_as_in_the_file_and_names_need_no_quotes(tmp_path):
    scenario = overridden(
        tmp_path, "Code.Rate = 1/4", "decoder=spa", "sweep.esn0_db=[3]", 'title=a "b" # c\\d'
    )
    (variant,) = scenario.variants
    assert (variant.code.n, scenario.title) == (800, 'a "b" # c\\d')
    assert (scenario.sweep.axis, scenario.sweep.snrs) == ("esn0_db", (3,))
    assert "SPADecoder" in str(variant.controller.link)
    assert "iterations=8" in str(variant.controller.link)


def test_a_compared_list_is_replaced_in_its_place(tmp_path):
    scenario = overridden(tmp_path, "compare.decoder.iterations=[9]", text=COMPARING)
    assert [variant.label for variant in scenario.variants] == ["iterations = 9, k = 100"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sweep.max_frame=3", "with sweep.max_frame=3: unknown key.*did you mean 'max_frames'"),
        ("sweep.max_frames=1,5", "with sweep.max_frames=1,5: .*decimal comma"),
        ("seed=-1", "with seed=-1: .*at least 0"),
        ("decoder.iterations=4", "would change nothing.*compare.decoder.iterations"),
        ("sweep.ebn0_db=[1", "cannot set sweep.ebn0_db"),
        ("sweep.max_frames", "write KEY=VALUE"),
        ("seed=1\ntitle='x'", "write KEY=VALUE"),
    ],
)
def test_a_bad_one_is_named(tmp_path, override, message):
    with pytest.raises(ValueError, match=message):
        overridden(tmp_path, "title=first", override, "harq.rtt=2", text=COMPARING)


def test_a_key_that_every_variant_drops_is_refused(tmp_path):
    with pytest.raises(ValueError, match="would change nothing"):
        overridden(tmp_path, "decoder.offset=0", text=SMALL + '[compare]\ndecoder = ["spa"]')


def test_the_files_own_fault_keeps_its_line(tmp_path):
    with pytest.raises(ValueError, match="line 5: "):
        overridden(tmp_path, "seed=2", text=SMALL.replace("k = 200", "k = -1"))
