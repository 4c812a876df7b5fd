"""The CRC alone decides on a frame, also behind an outer code."""

import numpy as np
import pytest

from harqflow import blocks as b
from harqflow.chains import HarqController, Link, Probe, StopAndWait, standard_link

CODE = b.LDPCCode(k=256, rate=1 / 2)
TWO_BLOCKS = b.LDPCCode(k=8976, rate=1 / 2)
WITHOUT_CRC = b.CustomLDPCCode(b.LDPCCode(k=128, rate=1 / 3).matrix)
DECODERS = {
    "min-sum": b.MinSumDecoder,
    "flooding": b.SPADecoder,
    "layered": lambda *args, **options: b.SPADecoder(*args, schedule="layered", **options),
}
each_decoder = pytest.mark.parametrize("decoder", DECODERS.values(), ids=DECODERS)


def received(code, esn0_db, frames):
    """Payloads, and the LLRs that reach the decoder."""
    link, rng = standard_link(code), np.random.default_rng(0)
    bits = rng.integers(0, 2, (frames, code.k))
    return bits, (link.tx >> b.AWGN() >> link.rx[:2])(bits, esn0_db=esn0_db, rng=rng)


@pytest.mark.parametrize("decoder", [*DECODERS.values(), b.SCLDecoder])
def test_a_guessed_bit_is_left_to_the_crc(decoder):
    """Only the ones are received, so many decisions are ties, and those that go to 0 are right."""
    is_polar = decoder is b.SCLDecoder
    code = b.PolarCode(k=2, lengths=(32,), crc="6") if is_polar else CODE
    payloads = np.random.default_rng(0).integers(0, 2, (200, code.k))
    payloads[:, 0] = 1
    codewords = (b.CRCAttach(code.crc) >> code.encoder())(payloads)
    is_kept = np.random.default_rng(1).random(codewords.shape) < (0.15 if is_polar else 0.05)
    if not is_polar:
        is_kept |= codewords == 1
    decoded = decoder(code, 1).process(np.where(is_kept, 4.0 - 8.0 * codewords, 0))
    assert decoded.data.any(axis=1).sum() > 100
    assert decoded.tags["valid"][decoded.data.any(axis=1)].all()


def test_min_sum_hides_no_undetected_errors():
    """A wrong word passes a CRC of 3 bits about once in 8, whatever its posteriors."""
    inner = standard_link(CODE, decoder=b.MinSumDecoder(CODE))
    tx, rx = b.CRCAttach(0b1101) >> inner.tx[1:], inner.rx[:-1] >> b.CRCCheck(0b1101)
    harq = HarqController(Link(CODE.checked_length - 3, tx, b.AWGN(), rx), StopAndWait([0]))
    rng = np.random.default_rng(0)
    record = harq.run(rng.integers(0, 2, (2000, harq.link.k)), esn0_db=-3, rng=rng)
    assert record.undetected.sum() == pytest.approx(250, abs=4 * 15)


@each_decoder
def test_an_all_zero_word_with_a_guess_is_refused(decoder):
    llrs = np.zeros(CODE.codeword_length)
    llrs[:100] = 8
    for soft in False, True:
        assert not decoder(CODE, soft=soft).process(llrs).tags["valid"]


@each_decoder
@pytest.mark.parametrize("early_stop", [True, False])
def test_converged_says_whether_the_checks_hold(decoder, early_stop):
    llrs = received(WITHOUT_CRC, -2.5, 200)[1]
    out = decoder(WITHOUT_CRC, 7, early_stop, soft="codeword").process(llrs)
    holds = ~(WITHOUT_CRC.matrix @ (out.data < 0).T % 2).any(axis=0) & out.data.all(axis=1)
    assert 0 < holds.sum() < 200
    np.testing.assert_array_equal(out.tags["converged"], holds)


@each_decoder
def test_convergence_is_required_only_on_request(decoder):
    bits, llrs = received(CODE, 2.5, 300)
    plain, strict = (
        (decoder(CODE, 5, require_convergence=each) >> b.CRCCheck(CODE.crc)).process(llrs)
        for each in (False, True)
    )
    right, converged = (plain.data == bits).all(axis=1), plain.tags["converged"]
    np.testing.assert_array_equal(converged, decoder(CODE, 6).process(llrs).tags["iterations"] < 6)
    assert (plain.tags["crc_ok"] & right & ~converged).any()
    np.testing.assert_array_equal(strict.tags["crc_ok"], plain.tags["crc_ok"] & converged)


def test_a_frame_has_converged_if_all_its_blocks_have():
    llrs = received(TWO_BLOCKS, 5, 4)[1]
    llrs[1:3, : TWO_BLOCKS.codeword_length] = 0
    passed = np.array([[False, False], [False, False], [True, False], [False, False]])
    out = b.MinSumDecoder(TWO_BLOCKS).process(llrs, blocks_passed=passed, decode=[1, 1, 1, 0])
    assert out.tags["converged"].tolist() == [True, False, True, False]


def test_the_option_makes_another_decoder_for_tables():
    plain, strict = (
        standard_link(CODE, decoder=b.SPADecoder(CODE, require_convergence=each)).conditions
        for each in (False, True)
    )
    assert "require_convergence" not in plain.decoders[0]
    assert plain.decoder_mismatch(strict)
    assert strict.decoder_mismatch(plain)


def with_majority_vote(code, decoder):
    third, inner = code.checked_length // 3, standard_link(code, decoder=decoder)
    repeat = b.Map(lambda bits: np.tile(bits, 3), "bits")
    vote = b.Map(lambda bits: bits.reshape(-1, 3, third).sum(axis=1) > 1, "bits")
    tx, rx = b.CRCAttach("24A") >> repeat >> inner.tx[1:], inner.rx[:-1] >> vote
    rx >>= Probe("voted")
    return Link(third - 24, tx, b.AWGN(), rx >> b.CRCCheck("24A"))


def one_round(link, esn0_db):
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (60, link.k))
    harq = HarqController(link, StopAndWait([0]))
    return harq.run(bits, esn0_db=esn0_db, rng=rng, keep_rounds=True)


@pytest.mark.parametrize(
    ("code", "esn0_db"),
    [(b.LDPCCode(k=254, rate=1 / 2), 2), (TWO_BLOCKS, 2.5), (WITHOUT_CRC, -3.5)],
)
def test_the_crc_behind_an_outer_code_decides(code, esn0_db):
    record = one_round(with_majority_vote(code, b.MinSumDecoder(code, 4)), esn0_db)
    assert (record.accepted & ~record.receiver_tag("converged")).sum() > 5
    by_crc_alone = b.CRCCheck("24A").process(record.receiver_tag("probe.voted")).tags["crc_ok"]
    np.testing.assert_array_equal(record.accepted, by_crc_alone)
    strict = b.MinSumDecoder(code, 4, require_convergence=True)
    record = one_round(with_majority_vote(code, strict), esn0_db)
    assert not (record.accepted & ~record.receiver_tag("converged")).any()


def test_without_any_crc_the_checks_decide():
    record = one_round(standard_link(WITHOUT_CRC, decoder=b.SPADecoder(WITHOUT_CRC, 8)), -3)
    assert 0 < record.accepted.sum() < 60
    np.testing.assert_array_equal(record.accepted, record.receiver_tag("converged"))


def test_without_an_outer_code_a_blocks_crc_still_counts():
    blocks = (b.CRCAttach("24A") >> b.Segmenter(TWO_BLOCKS))(np.ones(TWO_BLOCKS.k))
    blocks[-1] ^= 1
    assert not (b.Desegmenter(TWO_BLOCKS) >> b.CRCCheck("24A")).process(blocks).tags["crc_ok"]


def test_no_all_zero_word_overrules_an_inner_check():
    words = b.CRCAttach("16")([[0, 0], [0, 1]])
    out = b.CRCCheck("16").process(words, valid=False, failed_inner_check=True)
    assert out.tags["crc_ok"].tolist() == [False, True]
