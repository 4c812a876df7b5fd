"""Scenario files and commands with a multipath channel."""

import attrs
import pytest

from harqflow import analysis as a
from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis.cli import main
from harqflow.predictors import load_table

from support.campaigns import load, write
from support.multipath import CODE, FADING, LINK

TOML = """
code = { type = "ldpc", k = 200, rate = 0.5 }
sweep = { esn0_db = [-4], max_frames = 50 }
[channel]
type = "tdl"
profile = "TDLC300"
doppler_hz = 100
antennas = 2
"""
HARQ = "\n[harq]\nrtt_ms = 4\n"
LISTS = """
[link]
tx = ["CRCAttach", "LDPCEncoder", "RateMatcher", "QPSK", "SlotMapper"]
rx = ["DMRSEstimator", "SlotDemapper", "AntennaCombiner", "Demapper", "RateRecover",
      "HarqCombiner", "DecodeGate", "SPADecoder", "CRCCheck"]
"""


@pytest.mark.parametrize(
    ("text", "link"),
    [
        ("", LINK),
        (LISTS, LINK),
        (LISTS[: LISTS.index("rx =")], LINK),
        ("[link]\n" + LISTS[LISTS.index("rx =") :], LINK),
        ('estimation = "perfect"', c.ofdm_link(CODE, FADING, estimation="perfect")),
        (
            "dmrs_symbols = [3]",
            c.ofdm_link(CODE, attrs.evolve(FADING, grid=b.ResourceGrid(dmrs_symbols=[3]))),
        ),
    ],
)
def test_a_scenario_gives_the_same_link(text, link, tmp_path):
    (variant,) = load(tmp_path, TOML + text + HARQ).variants
    assert variant.controller == c.HarqController(link, rtt_ms=4)


def test_a_listed_channel_with_multipath_gets_the_slot_around_it(tmp_path):
    fading = '{ type = "tdl", profile = "TDLC300", doppler_hz = 100, antennas = 2 }'
    text = TOML[: TOML.index("[channel]")] + f'link.channel = [{fading}, "AWGN", "AWGN"]' + HARQ
    (variant,) = load(tmp_path, text).variants
    assert variant.controller.link == attrs.evolve(LINK, channel=LINK.channel >> b.AWGN())


@pytest.mark.parametrize(
    ("text", "estimation"), [('estimation = "perfect"', "perfect"), (LISTS, "dmrs")]
)
def test_a_policy_that_needs_it_gets_a_slot_as_its_sounding(text, estimation, tmp_path):
    # A sounding needs a fade that lasts, and more pilots than one PRB has.
    soundable = TOML.replace("doppler_hz = 100\n", "").replace("k = 200", "k = 2000")
    path = write(tmp_path, f'{soundable}{text}{HARQ}policy = "one-shot"')
    (variant,) = a.load_scenario(path, with_policy=False).variants
    fading = attrs.evolve(FADING, doppler_hz=0)
    expected = c.ofdm_link(b.LDPCCode(2000, 0.5), fading, estimation=estimation, sounding=True)
    assert variant.controller.link == expected


def test_a_scenario_takes_own_taps_errors_groups_and_another_channel(tmp_path):
    text = TOML.replace('"TDLC300"', "[[0, 0], [201/2, -3]]") + 'estimation = "perfect"' + HARQ
    text += "code_block_groups = 4\nfeedback_errors.nack_to_ack = 1e-3\n"
    text += '[compare]\nchannel = ["tdl", "awgn"]'
    multipath, flat = (variant.controller for variant in load(tmp_path, text).variants)
    assert multipath.link.channel[0] == attrs.evolve(FADING, profile=[(0, 0), (100.5, -3)])
    policy, errors = c.StopAndWait(code_block_groups=4), c.FeedbackErrors(nack_to_ack=1e-3)
    assert flat == c.HarqController(c.standard_link(CODE), policy, rtt_ms=4, feedback_errors=errors)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "give rtt_ms"),
        ('estimation = "ideal"' + HARQ, "line 9.*estimation"),
        ('estimaton = "dmrs"' + HARQ, "line 9.*did you mean 'estimation'"),
        (HARQ + '[modulation]\ntype = "PSK"\nbits_per_symbol = 3', "line 14.*multiple of 3"),
        (HARQ + '[predictor]\ntype = "QPSK"', "line 12.*QPSK needs bits"),
        (HARQ + 'policy = "plan"\n[predictor]\ntype = "QPSK"', "line 13.*needs LLRs"),
        ('estimation = "dmrs"' + HARQ + LISTS, "not used"),
    ],
)
def test_a_scenarios_mistake_is_named(text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, TOML + text)


def test_the_commands_make_a_table_and_a_data_set_for_a_multipath_scenario(tmp_path, recwarn):
    file, table = str(write(tmp_path, TOML + HARQ)), str(tmp_path / "table.json")
    assert main(["table", "one-shot", file, "--precision", "1", "--out", table]) == 0
    assert load_table(table) == a.one_shot_table(CODE, [-4], precision=1)
    assert (
        main(
            [
                "dataset",
                file,
                "--per-class",
                "2",
                "--max-frames",
                "50",
                "--out",
                str(tmp_path / "d.npz"),
            ]
        )
        == 0
    )
