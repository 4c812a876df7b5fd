"""CRCs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.analysis import simulate
from harqflow.blocks import CRC, CRCAttach, CRCCheck, PolarCode
from harqflow.chains import HarqController, LinkWarning, standard_link

from support.reference import CRC_POWERS, crc_parity
from support.signals import random_bits, seeds

names = st.sampled_from(list(CRC_POWERS))


@given(names, st.integers(1, 300), seeds)
def test_parity_is_the_remainder_of_long_division(name, k, seed):
    bits = random_bits(seed, k)
    np.testing.assert_array_equal(CRCAttach(name)(bits)[k:], crc_parity(bits, name))


@given(names, st.integers(1, 200), seeds, st.data())
def test_bursts_up_to_the_crc_length_are_caught_at_every_place(name, k, seed, data):
    word = CRCAttach(name)(random_bits(seed, k))
    burst = [1, *data.draw(st.lists(st.integers(0, 1), max_size=CRC_POWERS[name][0] - 1))]
    errors = [
        np.pad(burst, (at, len(word) - len(burst) - at)) for at in range(len(word) - len(burst) + 1)
    ]
    assert CRCCheck(name).process(word).tags["crc_ok"]
    assert not CRCCheck(name).process(word ^ np.array(errors)).tags["crc_ok"].any()


def test_an_invalid_frame_never_passes():
    out = CRCCheck("16").process(np.zeros((2, 20)), valid=[True, False])
    assert out.tags["crc_ok"].tolist() == [True, False]


def test_polynomials_give_the_published_check_values():
    text = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    # CRC-16/XMODEM, CRC-8/SMBUS and CRC-32/XFER of the catalogue of parametrised CRCs.
    for polynomial, check in [
        (0x11021, "31c3"),
        ([1, 0, 0, 0, 0, 0, 1, 1, 1], "f4"),
        (0x1000000AF, "bd0be338"),
    ]:
        word = CRCAttach(polynomial)(text)
        assert np.packbits(word[72:]).tobytes().hex() == check
        assert CRCCheck(polynomial).process(word).tags["crc_ok"]


@pytest.mark.parametrize("crc", ["24", "crc16", 11, 16, 0x1020, 2**33 + 1, 1.5, None])
def test_an_unclear_crc_is_refused(crc):
    with pytest.raises((ValueError, TypeError), match="CRCAttach: crc"):
        CRCAttach(crc)


def test_a_mask_must_fit_the_parity():
    with pytest.raises(ValueError, match="mask"):
        CRC("6", mask=64)


@pytest.mark.parametrize(
    ("number", "notation", "meant"),
    [
        (0x1021, "normal", 0x11021),
        (0x864CFB, "normal", 0x1864CFB),
        (0x04C11DB7, "normal", 0x104C11DB7),
        (0x07, "normal", 0x107),
        (0xA001, "reversed", 0x18005),
        (0x82608EDB, "Koopman", 0x104C11DB7),
    ],
)
def test_a_polynomial_from_a_catalogue_warns(number, notation, meant):
    for build in CRC, CRCAttach, CRCCheck:
        with pytest.warns(LinkWarning, match=f"{notation} notation.*write {meant:#x}$"):
            build(number)
    CRC(meant)


@pytest.mark.parametrize("number", [0x8408, 0x8810, 0xEDB88320])
def test_the_error_for_an_even_polynomial_names_its_notation(number):
    with pytest.raises(ValueError, match=r"constant term.*notation"):
        CRC(number)


@pytest.mark.parametrize("polynomial", [0x3, 0xD, 0x13, 0x25, 0x43, 0x61, 0x89, 0x107, 0xE21])
def test_a_whole_polynomial_is_silent(polynomial):
    assert not CRCCheck(polynomial).link_warnings()


def test_results_keep_the_warning_for_a_polynomial():
    with pytest.warns(LinkWarning, match="only 12 bits"):
        code = PolarCode(k=20, lengths=(64,), crc=0x1021)
    results = simulate(HarqController(standard_link(code)), esn0_db=5, max_frames=10)
    assert list(results.warnings) == list(code.link_warnings()) != []
