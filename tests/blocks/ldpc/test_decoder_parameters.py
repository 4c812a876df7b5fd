"""The LDPC decoders' parameters: their checks, and their place in fingerprints and scenarios."""

import numpy as np
import pytest

from harqflow.analysis.engine.campaign.fingerprint import _fields
from harqflow.analysis.frontend.scenario.loader import load_scenario
from harqflow.blocks import MinSumDecoder, SPADecoder

from support.ldpc_decoders import CODE


@pytest.mark.parametrize(
    ("decoder", "name", "value"),
    [
        (SPADecoder, "schedule", "serial"),
        (SPADecoder, "soft", "posterior"),
        (MinSumDecoder, "soft", 1),
        (MinSumDecoder, "offset", -0.1),
        (MinSumDecoder, "factor", 1.25),
        (MinSumDecoder, "factor", np.nan),
    ],
)
def test_a_wrong_parameter_is_named(decoder, name, value):
    with pytest.raises((TypeError, ValueError), match=f"{decoder.__name__}: {name}"):
        decoder(CODE, **{name: value})


def test_defaults_stay_out_of_a_fingerprint():
    assert list(_fields(SPADecoder(CODE, schedule="flooding", soft=False))) == ["code"]
    assert list(_fields(MinSumDecoder(CODE, offset=0.4, factor=1))) == ["code"]


def test_the_options_can_be_written_in_a_scenario(tmp_path):
    (tmp_path / "s.toml").write_text("""
        [code]
        type = "ldpc"
        k = 70
        rate = "1/2"
        [link]
        rx = [
            "Demapper", "RateRecover", "HarqCombiner",
            { type = "spa", schedule = "layered", soft = "codeword" },
            { type = "min-sum", offset = 0, factor = "3/4", soft = "codeword", keep_state = true },
            { type = "min-sum", cap_offset = false, precise = true, soft = false },
            "CRCCheck",
        ]
        [sweep]
        esn0_db = [0]
        max_frames = 10
    """)
    rx = load_scenario(tmp_path / "s.toml").variants[0].controller.link.rx
    assert list(rx[3:6]) == [
        SPADecoder(CODE, soft="codeword", schedule="layered"),
        MinSumDecoder(CODE, offset=0, factor=0.75, soft="codeword", keep_state=True),
        MinSumDecoder(CODE, cap_offset=False, precise=True),
    ]
