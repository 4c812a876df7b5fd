"""The LDPC decoders' posterior and extrinsic LLRs."""

import numpy as np
import pytest

from harqflow.blocks import CRCCheck, Desegmenter, RateRecover
from harqflow.chains import encoding_chain

from support.ldpc_decoders import CODE, SEGMENTED, each_decoder, varied_llrs
from support.signals import certain, noisy_llrs, random_bits

equal = np.testing.assert_array_equal


@each_decoder
def test_soft_outputs_are_views_of_one_decoding(decoder):
    llrs = varied_llrs(CODE, 2, 60) * np.float32(1.5)
    hard, message, codeword, extrinsic = (
        decoder(CODE, soft=soft).process(llrs) for soft in (False, True, "codeword", "extrinsic")
    )
    punctured = 2 * CODE.lifting_size
    equal(message.data < 0, hard.data)
    equal(codeword.data[:, : CODE.message_length - punctured] < 0, hard.data[:, punctured:])
    np.testing.assert_allclose(extrinsic.data, codeword.data - llrs, atol=1e-4)
    for out in (message, codeword, extrinsic):
        equal(out.tags["valid"], hard.tags["valid"])
        equal(out.tags["iterations"], hard.tags["iterations"])


@each_decoder
@pytest.mark.parametrize("size", [3, 30, 1e4, np.inf])
def test_posteriors_give_the_whole_codeword_and_extrinsics_never_deny_it(decoder, size):
    bits, tx = random_bits(0, 3, CODE.k), encoding_chain(CODE)
    codewords, llrs = tx[:2](bits), RateRecover(CODE)(certain(tx(bits), size))
    posteriors = decoder(CODE, early_stop=False, soft="codeword")(llrs)
    assert np.isfinite(posteriors).all()
    equal(np.sign(posteriors), certain(codewords, 1))
    assert (decoder(CODE, soft="extrinsic")(llrs) * certain(codewords) >= 0).all()


@each_decoder
@pytest.mark.parametrize("soft", [True, "codeword", "extrinsic"])
def test_skipped_and_empty_frames_are_not_valid(decoder, soft):
    llrs = noisy_llrs(CODE, 8, 3)[1] * np.float32([[1], [1], [0]])
    out = decoder(CODE, soft=soft).process(llrs, decode=[True, False, True])
    assert out.tags["valid"].tolist() == [True, False, False]
    assert not out.data[1].any()
    assert out.tags["iterations"][1] == 0


@each_decoder
@pytest.mark.parametrize("keep_state", [False, True])
@pytest.mark.parametrize("code", [CODE, SEGMENTED], ids=str)
def test_codeword_posteriors_lead_to_a_checked_payload(decoder, keep_state, code):
    bits, llrs = noisy_llrs(code, np.array([6, 6, -12]), 3)
    soft = decoder(code, soft="codeword", keep_state=keep_state)
    out = (soft >> decoder(code, 1) >> Desegmenter(code) >> CRCCheck(code.crc)).process(llrs)
    assert out.tags["crc_ok"].tolist() == [True, True, False]
    equal(out.data[:2], bits[:2])
    extra = out.tags["iterations"] - soft.process(llrs).tags["iterations"]
    assert extra.tolist() == ([0, 0, 1] if keep_state else [1, 1, 1])
