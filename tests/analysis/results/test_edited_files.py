"""Results that were edited by hand, and labels that the font cannot show."""

import json
import re
import warnings

import attrs
import pytest

from harqflow.analysis import Results
from harqflow.analysis.cli import main
from harqflow.analysis.results.plots import new_figure
from harqflow.analysis.results.report.page import Section, write_report
from harqflow.analysis.results.results import to_document
from harqflow.blocks.utils.glyphs import one_glyph_warning

from support.campaigns import SMALL, load
from support.points import point_of, results_of


def labelled(label):
    return attrs.evolve(results_of([point_of(100, 10)]), label=label)


@pytest.mark.parametrize(
    ("labels", "old", "new", "cause"),
    [
        ("ab", '"esn0_db": 0.0', '"esn0_db": NaN', "esn0_db: the value must be a finite"),
        ("a", '"ebn0_db": 3.0', '"ebn0_db": -Infinity', "finite number, got -inf"),
        ("a", '"ebn0_db": 3.0', '"ebn0_db": "3 dB"', "ebn0_db: the value must be a number"),
        ("a", '"format": 1', '"format": 1.0', "format must be a whole number from 1 on, got 1.0"),
        ("a", '"label": "a"', '"label": "z"', "variant 'a', but no variant has that label"),
        ("ab", '"label": "b"', '"label": "z"', "points[1] is of the variant 'b', but no"),
        ("ab", '"variant": "b"', '"variant": ["b"]', "points[1] is of the variant ['b'], but no"),
        ("ab", '"label": "b"', '"label": ["b"]', "label must be"),
        ("ab", '"b"', '"a"', "2 variants have the label 'a'"),
    ],
)
def test_an_error_names_the_file_and_the_cause(tmp_path, capsys, labels, old, new, cause):
    file = tmp_path / "edited.json"
    file.write_text(json.dumps(to_document([*map(labelled, labels)])).replace(old, new))
    message = rf"edited\.json is damaged: .*{re.escape(cause)}"
    with pytest.raises(ValueError, match=message):
        Results.load_all(file)
    assert main(["report", str(file), "--out", str(tmp_path)]) == 1
    assert re.search(message, capsys.readouterr().err)


def test_a_folder_with_one_label_twice_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, file, **options: None)
    text = SMALL.replace("1000", "2") + '[[variant]]\nlabel = "a"\n[[variant]]\nlabel = "b"'
    load(tmp_path, text).run(out=tmp_path)
    file = tmp_path / "campaign.json"
    file.write_text(file.read_text().replace('"label": "b"', '"label": "a"'))
    assert main(["report", str(tmp_path)]) == 1
    assert "campaign.json is damaged: 2 variants have the label 'a'" in capsys.readouterr().err


def test_missing_glyphs_get_one_warning_for_a_plot_and_one_for_a_whole_report(tmp_path):
    label = "\u6f22\u0939"  # matplotlib has a further warning for the second one's script
    figures = {name: new_figure()[0] for name in "ab"}
    for figure in figures.values():
        figure.suptitle(label)
    for draw in (
        lambda: labelled(label).plot(tmp_path / "plot.png", metric="throughput"),
        lambda: write_report(tmp_path, "", [Section("", figures=figures)]),
    ):
        with pytest.warns(UserWarning, match=f"no glyph for '{label}'") as caught:
            draw()
        assert len(caught) == 1


def test_other_warnings_pass():
    with pytest.warns(UserWarning, match="layout"), one_glyph_warning():
        warnings.warn("the layout failed", stacklevel=1)
