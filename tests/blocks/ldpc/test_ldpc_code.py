"""LDPC transport blocks: sizes, encoding, segmentation."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import Desegmenter, LDPCCode, LDPCEncoder, MinSumDecoder, Segmenter, SPADecoder
from harqflow.chains import decoding_chain, encoding_chain

from support.reference import LIFTING_SETS, parity_check_matrix
from support.signals import certain, random_bits, seeds

SIZES = sorted(size for sizes in LIFTING_SETS for size in sizes)


def code_with_lifting_size(base_graph, size):
    candidates = (columns * size - crc for columns in (22, 10, 9, 8, 6) for crc in (16, 24))
    codes = (LDPCCode(k, 1 / 3, base_graph=base_graph) for k in candidates if k > 0)
    return next(code for code in codes if (code.lifting_size, code.code_blocks) == (size, 1))


# The CRC alone overfills base graph 2 at lifting size 2.
@pytest.mark.parametrize(
    ("base_graph", "size"), [(g, z) for g in (1, 2) for z in SIZES if (g, z) != (2, 2)]
)
def test_every_lifting_size_gives_codewords_that_decode(base_graph, size):
    code = code_with_lifting_size(base_graph, size)
    messages = random_bits(size, 3, code.message_length)
    codewords = LDPCEncoder(code)(messages)
    systematic = np.pad(messages, ((0, 0), (0, code.fillers)))
    variables = np.hstack([systematic[:, : 2 * size], codewords])
    np.testing.assert_array_equal(variables[:, : systematic.shape[1]], systematic)
    assert not (parity_check_matrix(code) @ variables.T % 2).any()
    for decoder in (SPADecoder(code), MinSumDecoder(code)):
        np.testing.assert_array_equal(decoder(certain(codewords)), messages)


@given(st.integers(1, 20_000), st.floats(0.1, 0.9), seeds)
def test_the_encoder_is_linear(k, rate, seed):
    encoder = LDPCEncoder(LDPCCode(k, rate))
    a, b = random_bits(seed, 2, encoder.input.length)
    np.testing.assert_array_equal(encoder(a ^ b), encoder(a) ^ encoder(b))


def assert_noiseless_frame_decodes(code, rv_order=(0,)):
    bits, tags = random_bits(code.k, code.k), {}
    for rv in rv_order:
        llrs = certain(encoding_chain(code)(bits, rv=rv))
        out = decoding_chain(code, MinSumDecoder(code, 50)).process(llrs, rv=rv, **tags)
        tags = {"soft_buffer": out.tags["soft_buffer"]}
    assert out.tags["crc_ok"], code
    np.testing.assert_array_equal(out.data, bits)


@pytest.mark.parametrize(("table", "count"), [(1, 29), (2, 28), (3, 29), (4, 27)])
def test_every_mcs_decodes(table, count):
    for mcs in range(count):
        for prbs, res_per_prb, layers in [(1, 144, 1), (7, 120, 2), (25, 156, 1), (52, 132, 4)]:
            code = LDPCCode.from_mcs(mcs, prbs, res_per_prb, table, layers)
            # With its CRC, a tiny block at the top rates has more bits than one RV can give.
            tight = code.code_blocks * code.message_length > 0.95 * code.n
            assert_noiseless_frame_decodes(code, (0, 2) if tight else (0,))
    with pytest.raises(ValueError, match=f"mcs of table {table} must be from 0 to {count - 1}"):
        LDPCCode.from_mcs(count, 1, 144, table)


@pytest.mark.parametrize(
    "code",
    [
        LDPCCode(8424, 466 / 1024, bits_per_symbol=6),
        LDPCCode(552, 308 / 1024),
        LDPCCode(1, 1 / 40),
        LDPCCode(3000, 30 / 1024),
        LDPCCode(20_000, 0.15),
        LDPCCode(8448 - 24, 0.953),
        LDPCCode(20_001, 0.5, layers=3, n_ref=12_000),
        LDPCCode.from_mcs(26, 275, 156, table=4, layers=4),
    ],
    ids=repr,
)
def test_awkward_sizes_decode(code):
    assert_noiseless_frame_decodes(code)


def test_a_transmission_may_end_before_the_fillers():
    code = LDPCCode(1000, rate=1 / 2, n=700)  # the fillers begin at bit 808
    first = decoding_chain(code).process(certain(encoding_chain(code)(random_bits(0, 1000))))
    assert not first.tags["crc_ok"]
    assert_noiseless_frame_decodes(code, (0, 1, 2, 3))


@given(st.integers(8425, 60_000), seeds)
def test_any_size_is_segmented_and_restored(k, seed):
    code = LDPCCode(k, 1 / 2)
    bits = random_bits(seed, 2, k + 24)
    blocks = Segmenter(code)(bits).reshape(2, code.code_blocks, -1)
    data = blocks[..., :-24].reshape(2, -1)
    np.testing.assert_array_equal(data, np.pad(bits, ((0, 0), (0, -(k + 24) % code.code_blocks))))
    blocks[1, -1, 0] ^= 1
    out = Desegmenter(code).process(blocks.reshape(2, -1))
    assert out.tags["valid"].tolist() == [True, False]
    np.testing.assert_array_equal(out.data[0], bits[0])


@pytest.mark.parametrize("decoder", [SPADecoder, MinSumDecoder])
def test_a_block_that_passed_is_not_decoded_again(decoder):
    code = LDPCCode(20_000, 1 / 2)
    bits, rx = random_bits(0, code.k), decoding_chain(code, decoder(code))
    llrs, in_last_block = (
        certain(encoding_chain(code)(bits)),
        np.arange(code.n) > 2 * code.n / 3 - 4,
    )
    first = rx.process(llrs * ~in_last_block)
    assert first.tags["blocks_passed"].tolist() == [True, True, False]
    assert not first.tags["crc_ok"]
    # This round would ruin the first two blocks, if they were looked at.
    carried = {name: first.tags[name] for name in rx.carries}
    second = rx.process(np.where(in_last_block, llrs, -llrs), **carried)
    assert (second.tags["block_iterations"] > 0).tolist() == [False, False, True]
    assert second.tags["crc_ok"]
    np.testing.assert_array_equal(second.data, bits)


def test_blocks_are_decoded_again_if_all_passed_but_the_frame_did_not():
    code = LDPCCode(10_000, 1 / 2)
    tx, rx, bits = encoding_chain(code), decoding_chain(code), random_bits(0, code.k)
    first = rx.process(certain(tx[1:](random_bits(1, code.k + 24)), 3))
    assert first.tags["blocks_passed"].all()
    assert not first.tags["crc_ok"]
    second = rx.process(certain(tx(bits), 20), **{name: first.tags[name] for name in rx.carries})
    assert second.tags["crc_ok"]


def test_a_limited_buffer_leaves_nothing_for_the_next_block():
    code = LDPCCode(5000, 1 / 2, n_ref=7000)
    tx, rx, (a, b) = encoding_chain(code), decoding_chain(code), random_bits(0, 2, code.k)
    alone = rx.process(certain(tx(b, rv=2)), rv=2).tags["soft_buffer"]
    rx(certain(tx(a)))
    np.testing.assert_array_equal(rx.process(certain(tx(b, rv=2)), rv=2).tags["soft_buffer"], alone)
    assert not alone[7000:].any()


def test_defaults_follow_the_arguments_given():
    assert LDPCCode(100, 1 / 3).n == 300
    assert LDPCCode(100, 0.3, bits_per_symbol=4, layers=2).n == 336
    assert attrs.evolve(LDPCCode(100, 1 / 2), k=5000) == LDPCCode(5000, n=10_000)
    assert LDPCCode.from_mcs(0, 10, 168).k == LDPCCode.from_mcs(0, 10, 156).k


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 100}, "needs rate, n or both"),
        ({"k": 0, "rate": 0.5}, "k must be from 1"),
        ({"k": 100.5, "rate": 0.5}, "k must be a whole number"),
        ({"k": 10**12, "rate": 0.5}, "k must be from 1 to 16,777,216"),
        ({"k": 100, "n": 10**12}, "n must be from 1 to 67,108,864"),
        ({"k": 100, "rate": 1e-12}, "n must be from 1 to 67,108,864"),
        ({"k": 100, "rate": 308}, "308/1024"),
        ({"k": 100, "rate": float("nan")}, "rate must be"),
        ({"k": 100, "n": 301}, "splits a symbol"),
        ({"k": 100, "n": 302, "layers": 2}, "multiple of 4"),
        ({"k": 100, "n": 300, "bits_per_symbol": 13}, "bits_per_symbol must be"),
        ({"k": 1, "n": 300, "n_ref": 1, "base_graph": 3}, "base_graph must be one of"),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=f"LDPCCode.*{message}"):
        LDPCCode(**arguments)
