"""Polar codes, incremental and NR."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from harqflow.blocks import (
    CRCAttach,
    CRCCheck,
    NRPolarCode,
    PolarCode,
    PolarEncoder,
    RateRecover,
    SCLDecoder,
)
from harqflow.chains import decoding_chain, encoding_chain

from support import reference
from support.signals import certain, random_bits, seeds
from support.vectors import as_text, cases, payload

LONG_LISTS = [pytest.param(size, marks=pytest.mark.slow) for size in (32, 64)]  # slow to compile


@st.composite
def polar_codes(draw):
    k, crc = draw(st.integers(1, 200)), draw(st.sampled_from(["6", "11", "24C"]))
    first = k + 24 + draw(st.integers(0, 300))
    return PolarCode(k, (first, *draw(st.lists(st.integers(1, 700), max_size=3))), crc)


@given(polar_codes(), seeds)
def test_the_encoder_is_linear_and_is_the_polar_transform(code, seed):
    encoder, sources = PolarEncoder(code), code.layouts[-1].sources
    a, b = random_bits(seed, 2, code.message_length)
    np.testing.assert_array_equal(encoder(a ^ b), encoder(a) ^ encoder(b))
    np.testing.assert_array_equal(
        encoder(a), reference.polar_transform(a[sources] * (sources >= 0))
    )


@given(polar_codes(), st.integers(1, 1500), seeds)
def test_an_extension_never_changes_bits_already_sent(code, n, seed):
    bits, longer = random_bits(seed, 2, code.k), code.extended(n)
    for rv in range(len(code.lengths)):
        before, after = encoding_chain(code)(bits, rv=rv), encoding_chain(longer)(bits, rv=rv)
        np.testing.assert_array_equal(after, before)


@given(polar_codes(), st.integers(1, 32), seeds)
def test_noiseless_frames_decode_after_every_increment(code, list_size, seed):
    bits, tags = random_bits(seed, 3, code.k), {}
    rx = decoding_chain(code, SCLDecoder(code, list_size))
    for rv in range(len(code.lengths)):
        out = rx.process(certain(encoding_chain(code)(bits, rv=rv)), rv=rv, **tags)
        tags = {"soft_buffer": out.tags["soft_buffer"]}
        assert out.tags["crc_ok"].all()
        np.testing.assert_array_equal(out.data, bits)


@pytest.mark.parametrize("added", [100, 256, 544])
def test_the_studys_extensions_copy_some_bits(added):
    sources = PolarCode(128, (256, added)).layouts[-1].sources
    assert 10 <= (sources >= 0).sum() - 139 <= 30


@pytest.mark.parametrize("list_size", [1, 2, 3, 8, 13, *LONG_LISTS])
@pytest.mark.parametrize(
    ("code", "mean_llr"),
    [
        (PolarCode(1, (4,), crc=[1, 1]), 1.0),
        (PolarCode(21, (64,)), 2.0),
        (PolarCode(60, (90, 40, 70), "6"), 1.2),
        (NRPolarCode(14, 50, "uplink"), 1.5),
        (NRPolarCode(30, 100, "downlink", rnti=0xBEEF), 2.2),
    ],
    ids=str,
)
def test_the_list_decoder_matches_its_twin(code, mean_llr, list_size):
    rng, bits, llrs = np.random.default_rng(list_size), random_bits(0, 9, code.k), 0
    for rv in range(len(code.layouts)):
        sent = encoding_chain(code)(bits, rv=rv)
        llrs += RateRecover(code)(rng.normal(certain(sent, mean_llr), np.sqrt(2 * mean_llr)), rv=rv)

    def passes(message):
        return CRCCheck(code.crc).process(message).tags["crc_ok"]

    expected = [reference.list_decode(code.layouts[-1], row, list_size, passes) for row in llrs]
    np.testing.assert_array_equal(SCLDecoder(code, list_size)(llrs), expected)


def test_each_frame_is_decoded_as_the_code_it_has_received():
    code = PolarCode(128, (256, 256))
    bits = random_bits(0, 6, 128)
    llrs = certain(encoding_chain(code)[:2](bits))
    llrs[::2, :256] = 0
    np.testing.assert_array_equal(SCLDecoder(code)(llrs)[:, :128], bits)


@given(st.sampled_from(["uplink", "downlink"]), st.integers(12, 1706), st.integers(0, 3000), seeds)
def test_any_nr_size_decodes(link, k, spare, seed):
    k = k if link == "uplink" else 12 + k % 129
    code, bits = NRPolarCode(k, k + 24 + spare, link), random_bits(seed, 2, k)
    assume(code.n <= 8192)
    out = decoding_chain(code).process(certain(encoding_chain(code)(bits)))
    assert out.tags["crc_ok"].all()
    np.testing.assert_array_equal(out.data, bits)


@pytest.mark.parametrize("k", range(12, 20))
def test_parity_check_codes_decode_at_every_length(k):
    for n in [*range(k + 9, 70), *range(200, 230), 1100]:
        code, bits = NRPolarCode(k, n, "uplink"), random_bits(n, k)
        out = decoding_chain(code).process(certain(encoding_chain(code)(bits)))
        assert out.tags["crc_ok"], code
        np.testing.assert_array_equal(out.data, bits)


@pytest.mark.parametrize("case", cases("dci"), ids=lambda case: case["name"])
def test_an_rnti_masks_the_crc_as_in_py3gpp(case):
    code, bits = (
        NRPolarCode(case["k"], 432, "downlink", case["rnti"]),
        payload(case["name"], case["k"]),
    )
    assert as_text(CRCAttach(code.crc)(bits)[-24:]) == case["parity"]
    llrs = certain(encoding_chain(code)(bits))
    assert decoding_chain(code).process(llrs).tags["crc_ok"]
    for other in (None, case["rnti"] ^ 1):
        stranger = decoding_chain(NRPolarCode(case["k"], 432, "downlink", other))
        assert not stranger.process(llrs).tags["crc_ok"]


MISTAKES = {
    "first length, 138, cannot hold 139": lambda: PolarCode(128, (138,)),
    "lengths must not be empty": lambda: PolarCode(128, ()),
    "lengths must be a list or a tuple": lambda: PolarCode(128, 256),
    r"lengths\[1\] must be from 1": lambda: PolarCode(128, (256,)).extended(0),
    "sum of lengths must be from 1 to 65,536": lambda: PolarCode(128, (60_000, 60_000)),
    "one for each length": lambda: PolarCode(128, (256, 9), design_esn0_db=(1,)),
    "list_size must be from 1 to 128": lambda: SCLDecoder(PolarCode(8, (32,)), 10**9),
    "k on the uplink must be from 12 to 1,706": lambda: NRPolarCode(11, 100, "uplink"),
    "k on the downlink must be from 12 to 140": lambda: NRPolarCode(141, 400, "downlink"),
    "n for k = 40 on the downlink must be from 64": lambda: NRPolarCode(40, 63, "downlink"),
    "link must be one of": lambda: NRPolarCode(40, 100, "sidelink"),
    "only the downlink has an rnti": lambda: NRPolarCode(40, 100, "uplink", rnti=1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()
