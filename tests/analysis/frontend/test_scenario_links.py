"""Scenario files build the same controllers as Python does."""

from pathlib import Path

import numpy as np
import pytest

from harqflow.analysis.frontend.scenario import load_scenario
from harqflow.analysis.frontend.scenario.loader import ready_scenarios
from harqflow.blocks import (
    AWGN,
    CRC,
    QAM,
    CRCAttach,
    CRCCheck,
    Demapper,
    HarqCombiner,
    LDPCCode,
    LDPCEncoder,
    MinSumDecoder,
    NRPolarCode,
    PolarCode,
    RateMatcher,
    RateRecover,
    RayleighFading,
    RicianFading,
    SCLDecoder,
    SPADecoder,
)
from harqflow.blocks.ldpc.custom.code import CustomLDPCCode
from harqflow.chains import HarqController, Link, SlotController, StopAndWait, standard_link

from support.campaigns import SMALL, load

SWEEP = "\n[sweep]\nesn0_db = [0]\nmax_frames = 10\n"
LDPC = 'code = { type = "ldpc", k = 200, rate = 0.5 }\n'
CODE = LDPCCode(k=200, rate=0.5)
# Its mapper differs from its code's on purpose, to show which of the two the demapper follows.
pytestmark = pytest.mark.filterwarnings("ignore:The code is interleaved for 2 bits")
EXPLICIT = f"""{LDPC}
[link]
tx = ["CRCAttach", "LDPCEncoder", "RateMatcher", {{ type = "QAM", bits_per_symbol = 4 }}]
channel = [{{ type = "RayleighFading", coherence = 10 }}, "awgn"]
rx = [
    {{ type = "Demapper", method = "MaxLog" }},
    "RateRecover", "HarqCombiner", "SPADecoder", "CRCCheck",
]
{SWEEP}"""


def controllers(folder, text):
    return {variant.label: variant.controller for variant in load(folder, text).variants}


@pytest.mark.parametrize(
    ("keys", "code", "rv_order"),
    [
        ('type = "ldpc", k = 100, n = 400, layers = 2', LDPCCode(100, n=400, layers=2), None),
        (
            'type = "ldpc", mcs = 12, prbs = 2, res_per_prb = 144, table = 2',
            LDPCCode.from_mcs(12, 2, 144, table=2),
            None,
        ),
        ('type = "polar", k = 20, lengths = [64, 32, 16]', PolarCode(20, (64, 32, 16)), (0, 1, 2)),
        (
            'type = "polar", k = 20, lengths = [64], crc = { polynomial = 0x61, mask = 3 }',
            PolarCode(20, (64,), CRC("6", mask=3)),
            (0,),
        ),
        (
            'type = "polar", k = 20, lengths = [60, 20], crc = 0x61, design_esn0_db = [1, 2]',
            PolarCode(20, (60, 20), 0x61, design_esn0_db=(1, 2)),
            (0, 1),
        ),
        (
            'type = "NR_Polar", k = 32, n = 100, link = "Uplink"',
            NRPolarCode(32, 100, "uplink"),
            (0,),
        ),
        (
            'type = "custom-ldpc", shifts = [[1, 2, 0, -1], [3, 0, 0, 0]], lifting_size = 8',
            CustomLDPCCode.from_base_matrix([[1, 2, 0, -1], [3, 0, 0, 0]], 8),
            None,
        ),
    ],
)
def test_a_code_alone_gives_the_standard_link_with_all_its_rvs(tmp_path, keys, code, rv_order):
    (variant,) = load(tmp_path, f"code = {{ {keys} }}{SWEEP}").variants
    policy = StopAndWait(rv_order or (0, 2, 3, 1))
    assert (variant.code, variant.controller) == (code, HarqController(standard_link(code), policy))


def test_the_sections_reach_their_blocks(tmp_path):
    text = """
        code = { type = "polar", k = 20, lengths = [64, 32] }
        decoder = { type = "scl", list_size = 4 }
        channel = { type = "rician", k_factor = 3, correlation = 0.5 }
        harq = { rv_order = [0], rtt = 2.5 }
    """
    code, channel = PolarCode(20, (64, 32)), RicianFading(3, correlation=0.5) >> AWGN()
    link = standard_link(code, SCLDecoder(code, 4), channel=channel)
    assert controllers(tmp_path, text + SWEEP) == {"": HarqController(link, StopAndWait([0]), 2.5)}


def test_lists_take_the_code_and_the_modulation_from_their_surroundings(tmp_path):
    tx = CRCAttach("16") >> LDPCEncoder(CODE) >> RateMatcher(CODE) >> QAM(4)
    rx = Demapper(QAM(4), "maxlog") >> RateRecover(CODE) >> HarqCombiner() >> SPADecoder(CODE)
    link = Link(200, tx, RayleighFading(coherence=10) >> AWGN(), rx >> CRCCheck("16"))
    assert controllers(tmp_path, EXPLICIT) == {"": HarqController(link)}


def test_the_standard_receiver_follows_a_listed_transmitters_modulation(tmp_path):
    text = EXPLICIT[: EXPLICIT.index("rx =")] + SWEEP
    assert controllers(tmp_path, text)[""].link.rx[0] == Demapper(QAM(4))


def test_a_list_can_place_the_decoder_section(tmp_path):
    text = EXPLICIT.replace('"SPADecoder"', '"decoder"') + '[decoder]\ntype = "min-sum"'
    assert controllers(tmp_path, text)[""].link.rx[3] == MinSumDecoder(CODE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EXPLICIT + '[decoder]\ntype = "min-sum"', r"\[decoder\] is not used"),
        (EXPLICIT + '[channel]\ntype = "awgn"', "not both"),
        (EXPLICIT.replace('"SPADecoder"', '"decoder"'), r"needs a \[decoder\] section"),
        (EXPLICIT.replace('"RateRecover"', '"QPSK"'), "QPSK needs bits, but Demapper gives LLRs"),
        (EXPLICIT.replace(', "CRCCheck"', ""), "must set the tag 'crc_ok'"),
        (EXPLICIT.replace("method", "methd"), r"line 7: .*'methd' in \[link.rx\].* 'method'"),
        (EXPLICIT.replace("MaxLog", "maxlg"), "line 7: .* did you mean 'maxlog'"),
        (EXPLICIT.replace(LDPC, ""), r"needs a \[code\] section, or a \[link\] with k"),
        (f'{LDPC}decoder = "scl"{SWEEP}', "line 2: SCLDecoder: code must be"),
        (SMALL + "[compare]\ndecoder.iterations = 6", "line 20: .* must be a list of the values"),
        (SMALL + "[compare]\ndecoder.iteratons = [6]", "line 20: .* did you mean 'iterations'"),
        (SMALL + "[compare]\ndecoder.iterations = [6, 6]", "two variants have the label"),
        (
            SMALL + "[compare]\ndecoder.iterations = [6, 0]",
            "line 20: in the variant 'iterations = 0'",
        ),
        (SMALL + "[compare]\nsweep.max_frames = [6]", r"unknown key 'sweep' in \[compare\]"),
        (SMALL + "[compare]\ncode.k = { start = 1, stop = 2000 }", "2,000 variants; the limit"),
        (SMALL + '[variant]\nlabel = "a"', "double brackets"),
        (SMALL + '[[variant]]\nlabel = "\\u001b[2J"', "printable"),
        (SMALL + "[[variant]]\ncode.k = 50\n[[variant]]\ncode.k = 0", "line 22: in the variant"),
        (EXPLICIT + "[compare]\nlink.rx.Nothing.x = [1]", "must name one block of the list"),
    ],
    ids=range(19),
)
def test_a_link_that_is_not_what_the_file_says_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, text)


def test_compare_gives_every_combination(tmp_path):
    text = SMALL + '[compare]\ndecoder.type = ["spa", "min-sum"]\n"code.k" = [100, 3e2]'
    found = {label: harq.link.rx[4] for label, harq in controllers(tmp_path, text).items()}
    assert found == {
        f"{name}, k = {k}": decoder(LDPCCode(k, 0.5), iterations=8)
        for name, decoder in [("spa", SPADecoder), ("min-sum", MinSumDecoder)]
        for k in (100, 300)
    }


def test_variants_change_only_what_they_name_and_drop_keys_of_another_type(tmp_path):
    text = f"""{SMALL}
        [[variant]]
        label = "Chase"
        harq.rv_order = [0, 0]
        [[variant]]
        label = "Polar"
        code = {{ type = "polar", lengths = [512, 100] }}
        decoder.type = "scl"
        harq.rv_order = [0, 1]
    """
    found, polar = controllers(tmp_path, text), PolarCode(200, (512, 100))
    chase = HarqController(standard_link(CODE, MinSumDecoder(CODE, 8)), StopAndWait((0, 0)))
    assert found == {
        "Chase": chase,
        "Polar": HarqController(standard_link(polar), StopAndWait((0, 1))),
    }


@pytest.mark.parametrize("block", ["SPADecoder", "4"])
def test_compare_reaches_into_a_list(tmp_path, block):
    text = f"{EXPLICIT}[compare]\nlink.rx.{block}.iterations = {{ start = 2, stop = 6, step = 4 }}"
    found = {label: harq.link.rx[3] for label, harq in controllers(tmp_path, text).items()}
    assert found == {f"iterations = {count}": SPADecoder(CODE, count) for count in (2, 6)}


@pytest.mark.parametrize("name", ready_scenarios())
def test_each_ready_scenario_delivers_frames(name):
    scenario = load_scenario(name)
    assert scenario.title
    for harq in (variant.controller for variant in scenario.variants):
        rng = np.random.default_rng(0)
        if isinstance(harq, SlotController):
            record = harq.run(blocks=4, esn0_db=40, rng=rng).blocks
        else:
            record = harq.run(rng.integers(0, 2, (4, harq.link.k)), esn0_db=40, rng=rng)
        assert record.delivered.all()


def test_format_1_still_opens():
    scenario = load_scenario(Path(__file__).parents[2] / "data/formats/scenario-1.toml")
    assert [variant.label for variant in scenario.variants] == ["iterations = 4", "iterations = 8"]
    assert scenario.variants[1].controller.link.rx[4] == MinSumDecoder(CODE, 8)
