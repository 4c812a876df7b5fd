"""Drawings of chains and flowgraphs, and the command that makes them."""

import itertools
import re
from xml.etree import ElementTree

import pytest

from harqflow.analysis.frontend.cli.app import main
from harqflow.blocks import QPSK, LDPCCode, MinSumDecoder, SPADecoder, to_dot, to_svg
from harqflow.chains import Concatenate, Probe, standard_link

from support.graphs import split_and_combine, two_antennas, two_decoders

CODE = LDPCCode(k=200, rate=1 / 2)
WHOLE = (
    standard_link(CODE).tx
    >> two_antennas(Concatenate())
    >> split_and_combine()
    >> two_decoders(SPADecoder(CODE), MinSumDecoder(CODE))
)
SCENARIO = """
[code]
type = "ldpc"
k = 200
rate = "1/2"
[sweep]
esn0_db = [0]
max_frames = 1
"""


def elements(svg, name):
    return list(ElementTree.fromstring(svg).iter(f"{{http://www.w3.org/2000/svg}}{name}"))


def test_dot_has_the_wires_with_their_lengths():
    dot = to_dot(two_antennas(Concatenate()), 10)
    titles = dict(re.findall(r'(\d+) \[label="([^" ][^"\\]*)', dot))
    wires = re.findall(r'(\d+) -> (\d+) \[label=" ([^"]*)', dot)
    assert sorted((titles[a], titles[b], label) for a, b, label in wires) == [
        ("AWGN", "join: Concatenate", "in0: 10 symbols"),
        ("AWGN", "join: Concatenate", "in1: 10 symbols"),
        ("input", "left: RayleighFading", "10 symbols"),
        ("input", "right: RayleighFading", "10 symbols"),
        ("join: Concatenate", "output", "20 symbols"),
        ("left: RayleighFading", "AWGN", "10 symbols"),
        ("right: RayleighFading", "AWGN", "10 symbols"),
    ]


def test_boxes_lie_apart_and_inside_the_picture():
    page, *boxes = (
        [float(rect.get(name, 0)) for name in ("x", "y", "width", "height")]
        for rect in elements(to_svg(WHOLE, CODE.k), "rect")
    )
    assert len(boxes) == 4 + 5 + 2 + 13
    assert all(0 <= x <= page[2] - w and 0 <= y <= page[3] - h for x, y, w, h in boxes)
    for (x, y, w, h), (x2, y2, w2, h2) in itertools.combinations(boxes, 2):
        assert x + w < x2 or x2 + w2 < x or y + h < y2 or y2 + h2 < y


def test_labels_do_not_overlap():
    texts = sorted(
        (float(text.get("y")), float(text.get("x")), len(text.text))
        for text in elements(to_svg(WHOLE, CODE.k), "text")
        if text.get("font-size") == "11"
    )
    side_by_side = [(a, b) for a, b in itertools.pairwise(texts) if a[0] == b[0]]
    assert len(side_by_side) > 5
    assert all(x + 0.61 * 11 * letters < next_x for (_, x, letters), (_, next_x, _) in side_by_side)


def test_users_text_stays_text():
    probe = Probe('<script>"&lt;')
    assert "'<script>\"&lt;'" in [text.text for text in elements(to_svg(probe), "text")]
    assert "'&lt;script&gt;\\\"&amp;lt;'" in to_dot(probe)


def test_notebooks_get_a_picture():
    graph = split_and_combine()
    assert graph._repr_svg_() == to_svg(graph)
    assert (QPSK() >> graph)._repr_svg_() == to_svg(QPSK() >> graph)


@pytest.fixture
def scenario(tmp_path):
    (path := tmp_path / "link.toml").write_text(SCENARIO)
    return path


def test_the_command_prints_and_writes(scenario, capsys):
    link = standard_link(CODE)
    assert main(["graph", str(scenario)]) == 0
    assert capsys.readouterr().out == to_dot(link.chain, 200) + "\n"
    assert main(["graph", str(scenario), "--format", "text"]) == 0
    assert ">> SPADecoder" in capsys.readouterr().out
    assert main(["graph", str(scenario), "--out", str(out := scenario.with_suffix(".SVG"))]) == 0
    assert "200 symbols" in [text.text for text in elements(out.read_text(), "text")]


def test_the_command_picks_a_variant(scenario, capsys):
    variants = '[[variant]]\nlabel = "a"\n[[variant]]\nlabel = "b"\ndecoder.type = "min-sum"\n'
    scenario.write_text(SCENARIO + variants)
    assert main(["graph", str(scenario), "--variant", "b"]) == 0
    assert "MinSumDecoder" in capsys.readouterr().out
    assert main(["graph", str(scenario)]) == 0
    out, err = capsys.readouterr()
    assert "SPADecoder" in out
    assert "--variant picks from 'a', 'b'" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "link.png"], "must end in .svg"),
        (["--variant", "x"], "no variant 'x'"),
        (["--out", "link.toml", "--format", "dot"], "would overwrite"),
    ],
)
def test_the_command_refuses_in_one_line(scenario, capsys, monkeypatch, options, message):
    monkeypatch.chdir(scenario.parent)
    assert main(["graph", "link.toml", *options]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert scenario.read_text() == SCENARIO
