"""Inputs that have broken other simulators, through whole chains of every kind."""

import numpy as np
import pytest

from harqflow.blocks import LDPCCode, MinSumDecoder, NRPolarCode, PolarCode, SCLDecoder, SPADecoder
from harqflow.chains import (
    HarqController,
    StopAndWait,
    decoding_chain,
    encoding_chain,
    standard_link,
)

from support.signals import certain, random_bits

SMALL, LARGE = LDPCCode(200, 1 / 3), LDPCCode(9000, 0.8, bits_per_symbol=10)
DECODERS = [
    *(decoder(code) for decoder in (SPADecoder, MinSumDecoder) for code in (SMALL, LARGE)),
    SCLDecoder(PolarCode(128, (256, 100))),
    SCLDecoder(PolarCode(40, (100,)), 1),
    SCLDecoder(NRPolarCode(15, 40, "uplink"), 3),
    SCLDecoder(NRPolarCode(401, 1200, "uplink")),
    SCLDecoder(NRPolarCode(30, 120, "downlink")),
    SCLDecoder(NRPolarCode(32, 864, "downlink"), 32),
]
pytestmark = pytest.mark.parametrize("decoder", DECODERS, ids=repr)


@pytest.mark.parametrize("size", [1e4, 1e30, 3e38, 1e300, np.inf])
def test_huge_consistent_llrs_decode(decoder, size):
    bits = random_bits(0, 3, decoder.code.k)
    llrs = certain(encoding_chain(decoder.code)(bits), size)
    rx = decoding_chain(decoder.code, decoder)
    out = rx.process(llrs, soft_buffer=rx.process(llrs).tags["soft_buffer"])
    assert out.tags["crc_ok"].all()
    np.testing.assert_array_equal(out.data, bits)


@pytest.mark.parametrize("size", [1e30, np.inf])
def test_contradictory_certainties_give_no_nan(decoder, size):
    llrs = certain(random_bits(0, 3, decoder.input.length), size)
    if isinstance(decoder, SPADecoder):
        assert np.isfinite(SPADecoder(decoder.code, soft=True)(llrs)).all()
    assert set(np.unique(decoder(llrs))) == {0, 1}


@pytest.mark.parametrize("esn0_db", [60, 200])
def test_a_very_high_snr_delivers(decoder, esn0_db):
    harq = HarqController(standard_link(decoder.code, decoder), StopAndWait((0,)))
    record = harq.run(
        random_bits(0, 3, decoder.code.k), esn0_db=esn0_db, rng=np.random.default_rng(0)
    )
    assert record.delivered.all()


def test_nothing_received_is_no_success(decoder):
    rx, zeros = decoding_chain(decoder.code, decoder), np.zeros(decoder.code.n)
    assert not rx.process(zeros).tags["crc_ok"]
    assert not rx.process(-zeros).tags["crc_ok"]
    assert not rx.process(np.where(np.arange(len(zeros)) < 2, 5, 0)).tags["crc_ok"]
    assert rx.process(zeros + 5).tags["crc_ok"]  # with evidence, the all-zero word is fine
    cancelled = rx.process(
        zeros - np.inf, soft_buffer=rx.process(zeros + np.inf).tags["soft_buffer"]
    )
    assert not cancelled.tags["crc_ok"]


def test_a_skipped_frame_is_no_success(decoder):
    rx = decoding_chain(decoder.code, decoder)
    out = rx.process(np.full((2, decoder.code.n), 5), decode=[False, True])
    assert out.tags["crc_ok"].tolist() == [False, True]
    assert (out.tags["iterations"] > 0).tolist() == [False, True]


@pytest.mark.parametrize("batch", [(0,), (), (2, 1, 3), (2, 0)])
def test_any_batch_shape_works_end_to_end(decoder, batch):
    link, bits = standard_link(decoder.code, decoder), random_bits(0, *batch, decoder.code.k)
    out = link.chain.process(bits, esn0_db=40, rng=np.random.default_rng(0))
    np.testing.assert_array_equal(out.data, bits, strict=True)
    np.testing.assert_array_equal(out.tags["crc_ok"], np.ones(batch, bool), strict=True)


def test_wrong_input_is_named(decoder):
    code = decoder.code
    link, bits = standard_link(code, decoder), random_bits(0, 5, code.k)
    llrs = certain(encoding_chain(code)(bits))
    mistakes = [
        ("RateMatcher.*rv.* 4", lambda: link.tx(bits, rv=4)),
        ("RateRecover.*rv.* 4", lambda: link.rx[1:](llrs, rv=4)),
        (f"RateMatcher.*n = {code.n + 1}", lambda: link.tx(bits, n=code.n + 1)),
        ("RateMatcher.*n.* 10000000000", lambda: link.tx(bits, n=10**10)),
        ("CRCAttach needs bits of value 0 or 1, got 2", lambda: link.tx(2 * bits)),
        ("0 or 1, got 256", lambda: link.tx(256 * bits.astype(int))),
        ("0 or 1, got 0.5", lambda: link.tx(bits / 2)),
        ("0 or 1, got NaN", lambda: link.tx(bits * np.nan)),
        ("RateRecover got NaN", lambda: link.rx[1:](np.where(llrs > 0, llrs, np.nan))),
        (f"{decoder.name} got NaN", lambda: decoder(np.full(decoder.input.length, -np.nan))),
        ("Demapper got NaN", lambda: link.rx(link.tx(bits) * np.nan, noise_var=1)),
        ("transpose", lambda: link.tx(bits.T)),
        ("transpose", lambda: link.rx(link.tx(bits).T, noise_var=1)),
        ("transpose", lambda: link.rx[1:](llrs.T)),
        ("transpose", lambda: link.rx[1:](llrs[0][:, None])),
        ("transpose", lambda: HarqController(link, StopAndWait((0,))).run(bits.T, esn0_db=0)),
    ]
    for message, mistake in mistakes:
        with pytest.raises(ValueError, match=message):
            mistake()
