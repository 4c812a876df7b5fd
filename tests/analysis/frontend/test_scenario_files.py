"""Scenario files as people save and type them, and what is said when they are wrong."""

import pytest

from harqflow.analysis.frontend.scenario import load_scenario

from support.campaigns import SMALL, load, small_harq, write


def edited(old, new):
    assert old in SMALL
    return SMALL.replace(old, new)


SAME_AS_SMALL = {
    "clean": SMALL,
    "utf-8 mark": SMALL.encode("utf-8-sig"),
    "utf-16": SMALL.encode("utf-16"),
    "utf-16 big-endian, no mark": SMALL.encode("utf-16-be"),
    "windows-1252 comment": f"# Müller\u2019s link, ±1 dB\n{SMALL}".encode("cp1252"),
    "crlf": SMALL.replace("\n", "\r\n"),
    "upper case": SMALL.upper(),
    "title case": SMALL.title(),
    "class names": edited("min-sum", "MinSumDecoder").replace("stop-and-wait", "StopAndWait"),
    "hyphens in keys": edited("max_frames", "max-frames"),
    "count with exponent": edited("1000", "1e3"),
    "size with point": edited("200", "200.0"),
    "count in quotes": edited("1000", '"1e3"'),
    "decimal rate": edited('"1/2"', "0.5"),
    "decimal rate in quotes": edited('"1/2"', '"0.5"'),
    "bare fraction": edited('"1/2"', "512 / 1024  # a half"),
    "capital flag": edited("iterations = 8", "iterations = 8\nearly_stop = True"),
    "typographic": edited("[-2, -1]", "[\u22122,\xa0\u22121]").replace(
        '"ldpc"', "\u201cldpc\u201d"
    ),
    "tight list": edited("[-2, -1]", "[-2,-1]"),
    "range": edited("[-2, -1]", "{ start = -2, stop = -1, step = 1 }"),
    "bare name for a section": 'channel = "awgn"\nformat = 1\n' + SMALL,
}


@pytest.mark.parametrize("text", SAME_AS_SMALL.values(), ids=SAME_AS_SMALL)
def test_a_file_means_the_same_however_it_is_saved(tmp_path, text):
    scenario = load(tmp_path, text)
    assert [variant.controller for variant in scenario.variants] == [small_harq()]
    assert (scenario.seed, scenario.sweep.axis, scenario.sweep.snrs) == (1, "ebn0_db", (-2, -1))
    assert repr(scenario.sweep.stopping.max_frames) == "1000"


@pytest.mark.parametrize(
    ("written", "snrs"),
    [
        ("{ start = 0, stop = 0.3, step = 0.1 }", (0, 0.1, 0.2, 0.3)),
        ("{ start = 1, stop = -1, step = -1 }", (1, 0, -1)),
        ("{ start = 0, stop = 2.5 }", (0, 1, 2)),
        ("[0,1,2]", (0, 1, 2)),
        ("[0,1,\n  2,3]", (0, 1, 2, 3)),
        ("1.5", (1.5,)),
    ],
)
def test_forms_of_the_snr_list(tmp_path, written, snrs):
    assert load(tmp_path, edited("[-2, -1]", written)).sweep.snrs == snrs


@pytest.mark.parametrize("title", ["", "Müller \U0001f469\u200d\U0001f52c"])
def test_a_title_may_be_empty_or_in_any_script(tmp_path, title):
    assert load(tmp_path, f'title = "{title}"\n{SMALL}').title == title


def test_text_in_quotes_and_comments_is_left_alone(tmp_path):
    text = f'title = "a = 1/2, b = TRUE, \u22121 # c"  # x_db = [0,5, 1,5] "\n{SMALL}'
    assert load(tmp_path, text).title == "a = 1/2, b = TRUE, \u22121 # c"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("iterations", "Iteratons", r"line 10: .*'Iteratons' in \[decoder\].* mean 'iterations'"),
        ("[decoder]", "[decodr]", "line 8: .*'decodr' at the top level; did you mean 'decoder'"),
        ('type = "ldpc"', 'typ = "ldpc"', "line 4: .*'typ'.* did you mean 'type'"),
        ('type = "ldpc"', "", r"line 3: \[code\] needs the key 'type'"),
        ("policy", "polcy", "line 13: .* did you mean 'policy'"),
        ("max_frames", "maxframes", "line 18: .* did you mean 'max_frames'"),
        ("max_frames = 1000", "", "line 16: .* needs the key 'max_frames'"),
        ("min-sum", "minsumm", "line 9: unknown block 'minsumm'.* did you mean 'min-sum'"),
        ("ebn0_db", "snr", "line 17: .*esn0_db is per symbol, and ebn0_db"),
        ("ebn0_db", "SNR_dB", "line 17: .*esn0_db is per symbol, and ebn0_db"),
        ("1000", "1000\nseed = 2", "line 19: .* belongs at the top"),
        ("1000", "1000\nesn0_db = 1", "exactly one of esn0_db and ebn0_db"),
        ('"1/2"', "0,5", "line 6: 0,5 has a decimal comma: write 0.5"),
        ('"1/2"', '"0,5"', "line 6: code.rate = 0,5 has a decimal comma"),
        ("[-2, -1]", "[0,5, 1,5]", "line 17: 0,5 has a decimal comma"),
        ("[-2, -1]", "[-1,5; 2,5]", "line 17: -1,5 has a decimal comma"),
        ("[-2, -1]", "[0,5,1,5]", "line 17: .* twice.* decimal comma"),
        ("[-2, -1]", "{ start = 0, stop = 2, step = 0,5 }", "line 17: 0,5 has a decimal comma"),
        ("1000", "10,000", "line 18: .* thousands separator: write 10000"),
        ("1000", "10.000", "line 18: .* thousands separator: write 10000"),
        ("1000", "10.5", "line 18: sweep.max_frames must be a whole number"),
        ("1000", "inf", "line 18: sweep.max_frames must be"),
        ("1000", "0", "line 18: .*max_frames must be at least 1"),
        ("k = 200", "k = true", "line 5: code.k must be a whole number"),
        ("k = 200", "k = -1", "line 5: LDPCCode: k must be"),
        ("k = 200", "k = 200\nK = 300", "line 6: code.k is given twice"),
        ("k = 200", "k = 200\nmcs = 3", "either k with rate or n, or else mcs"),
        ('"1/2"', '"1/0"', "line 6: code.rate must be a finite number"),
        ('"1/2"', "308", "line 6: .* means 308.0/1024"),
        ('"ldpc"', "ldpc", 'line 4: .* needs "quotes"'),
        ("[0, 2]", '"02"', "line 14: harq.rv_order must be a list"),
        ("[0, 2]", "[0, 4]", "line 14: .* cannot send rv_order"),
        ("[-2, -1]", "[]", "line 17: ebn0_db must not be empty"),
        ("[-2, -1]", "[nan]", "line 17: ebn0_db"),
        ("[-2, -1]", "{ start = 0, stop = 1, step = 0 }", "cannot get from 0 to 1"),
        ("[-2, -1]", "{ start = 0, stop = 9, step = 1e-12 }", "the limit is 10,000"),
        ("[-2, -1]", "{ start = 0, stopp = 9 }", "did you mean 'stop'"),
        ("[-2, -1]", "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("seed = 1", "seed = -1", "line 1: .*seed must be at least 0"),
        ("seed = 1", "format = 2", "format 2.* upgrade"),
        ("seed = 1", "#" * 2**20, "limit of 1,048,576 bytes"),
        ("seed = 1", 'channel = { type = "awgn", esn0_db = 3 }', "reads 'esn0_db'"),
        (SMALL, "", r"needs a \[sweep\]"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=rf"^\S*scenario.toml\b.*{message}"):
        load(tmp_path, edited(old, new))


def test_a_missing_file_is_told_from_a_misspelt_ready_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FileNotFoundError, match="did you mean 'starter'"):
        load_scenario("startr")
    with pytest.raises(FileNotFoundError, match=r"starter\.toml"):
        load_scenario("starter.toml")
    assert load_scenario(write(tmp_path, name="starter").name).variants[0].code.k == 200
