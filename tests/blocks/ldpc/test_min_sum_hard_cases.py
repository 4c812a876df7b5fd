"""Inputs that 8 bits cannot hold. benchmarks/hard_cases.py runs such cases on many more frames."""

import numpy as np
import pytest

from harqflow.blocks import AWGN, CustomLDPCCode, LDPCCode, MinSumDecoder, RateRecover, SPADecoder
from harqflow.chains import decoding_chain, encoding_chain, standard_link

from support.matrix_files import published_matrix
from support.signals import SIGMAS, certain, noisy_llrs, random_bits

SHORT = LDPCCode(200, 1 / 3)
AR4JA = published_matrix("AR4JA_4096_8192.qc")


def failures(decoder, bits, llrs):
    out = decoder.process(llrs)
    return (out.data[:, : bits.shape[1]] != bits).any(axis=1) | ~out.tags["valid"]


def two_rvs(first_db, second_db, frames):
    bits, first = noisy_llrs(SHORT, first_db, frames)
    link = standard_link(SHORT)
    chain, rng = link.tx >> AWGN() >> link.rx[:2], np.random.default_rng(2)
    return bits, first + chain(bits, rv=2, esn0_db=second_db, rng=rng)


def assert_as_good_as_sum_product(bits, llrs):
    """By McNemar's test, on the frames that only one of the two loses."""
    fast, exact = (failures(decoder(SHORT), bits, llrs) for decoder in (MinSumDecoder, SPADecoder))
    assert exact.any()
    assert fast.sum() - exact.sum() <= SIGMAS * np.sqrt((fast != exact).sum())


def test_weak_evidence_from_a_deep_fade_is_used():
    assert_as_good_as_sum_product(*two_rvs(-16, 20, 2000))


def test_rayleigh_fading_loses_no_more_frames_than_with_sum_product():
    """Nearly all errors at 20 dB have RV 0 faded below -10 dB, as one frame in 1,000 has."""
    rng, frames = np.random.default_rng(3), 2000
    faded, other = rng.uniform(0, 1e-3, frames), rng.exponential(size=frames)
    assert_as_good_as_sum_product(*two_rvs(*(20 + 10 * np.log10([faded, other])), frames))


def test_one_confident_wrong_bit_is_turned():
    code = LDPCCode(3000, 0.85)
    places = np.arange(0, code.n, 7)
    bits = random_bits(0, len(places), code.k)
    llrs = certain(encoding_chain(code)(bits), 100)
    llrs[np.arange(len(places)), places] *= -1
    assert not failures(MinSumDecoder(code), bits, RateRecover(code)(llrs)).any()


def test_a_wrong_bit_with_one_check_is_turned():
    """As in AR4JA codes, where noise alone makes such a bit too strong for 8-bit messages."""
    code = CustomLDPCCode([[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1]])
    llrs = np.where(np.eye(6), -10.0, 14.0)
    out = MinSumDecoder(code).process(llrs)
    assert out.tags["valid"].all()
    assert not out.data.any()


@pytest.mark.skipif(not AR4JA.exists(), reason="needs AFF3CT's file in HARQFLOW_TEST_MATRICES")
@pytest.mark.parametrize("ebn0_db", [2, 4, 6])
def test_ar4ja_has_no_floor(ebn0_db):
    *shifts, sent = np.reshape(AR4JA.read_text().split()[3:], (13, 20)).astype(int)
    punctured = np.flatnonzero(np.repeat(sent == 0, 512))
    code = CustomLDPCCode.from_base_matrix(shifts, 512, punctured=punctured)
    bits, llrs = noisy_llrs(code, standard_link(code).esn0_db(ebn0_db), 400)
    assert not failures(MinSumDecoder(code), bits, llrs).any()


def test_the_studys_code_survives_an_outlier_on_any_message_bit():
    """Its floor would be one frame in 100,000, so this makes the rare event in every frame."""
    code = LDPCCode(3816, 308 / 1024)
    places = np.arange(0, code.k - 2 * code.lifting_size, 11)
    bits, llrs = noisy_llrs(code, 0.7, len(places))
    frames = np.arange(len(places))
    llrs[frames, places] = -certain(bits[frames, places + 2 * code.lifting_size], 25)
    assert not failures(SPADecoder(code), bits, llrs).any()
    assert not failures(MinSumDecoder(code), bits, llrs).any()


def test_a_wrong_parity_bit_does_not_hold_up_the_early_stop():
    bits = random_bits(0, SHORT.k)
    llrs = certain(encoding_chain(SHORT)(bits), 12)
    llrs[-1] *= -1
    out = decoding_chain(SHORT, MinSumDecoder(SHORT)).process(llrs)
    assert out.tags["crc_ok"]
    assert out.tags["iterations"] < 12
