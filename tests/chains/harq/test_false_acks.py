"""The all-zero word passes every CRC, and is what decoders give when they know nothing."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate
from harqflow.blocks.coding.decoder import Decoded, Decoder

from support.signals import assert_rate

CODE = b.LDPCCode(k=200, rate=1 / 2)
RNG = np.random.default_rng


def without_valid(llrs):
    return b.SPADecoder(CODE)(llrs)


@attrs.frozen
class Trusting(Decoder):
    code: b.Code

    def decode_blocks(self, llrs, chosen):
        return Decoded(without_valid(llrs), np.ones(len(llrs), bool), np.ones(len(llrs), int))


DECODERS = [
    b.Map(without_valid, "llrs", "bits"),
    b.Map(without_valid),
    c.Flowgraph(a=b.Map(without_valid, "llrs", "bits")).connect("input", "a", "output"),
    Trusting(CODE),
]


@pytest.mark.parametrize("decoder", DECODERS, ids=repr)
def test_neither_silence_nor_parity_alone_passes_the_crc(decoder):
    sent = c.encoding_chain(CODE)(RNG(0).integers(0, 2, (20, CODE.k)), rv=2)
    rx = c.decoding_chain(CODE, decoder)
    for llrs in np.zeros(sent.shape), 8 - 16.0 * sent:
        out = rx.process(llrs, rv=2)
        assert not out.data.any(), "this decoder must be giving the all-zero word"
        assert not out.tags["crc_ok"].any()


@pytest.mark.parametrize("decoder", [*DECODERS, None], ids=repr)
def test_zeros_that_were_sent_are_delivered(decoder):
    harq = c.HarqController(c.standard_link(CODE, decoder))
    assert harq.run(np.zeros((100, CODE.k)), esn0_db=-3, rng=RNG(0)).delivered.all()


@pytest.mark.parametrize("k", [12, 200])
def test_a_receiver_in_one_block_gets_no_false_ack_either(k):
    def receive(symbols):
        return b.Signal(np.zeros((len(symbols), k), np.uint8), {"crc_ok": True})

    rx = b.Map(receive, "symbols", "bits", writes=("crc_ok",))
    harq = c.HarqController(c.Link(k, b.QPSK(), b.AWGN(), rx), c.StopAndWait((0, 0)))
    (point,) = simulate(harq, esn0_db=0, max_frames=50).points
    assert (point.undetected_errors, point.mean_transmissions, point.bler) == (0, 2, 1)


def test_a_short_word_that_is_truly_zero_is_not_held_back():
    from scipy.stats import norm

    rx = b.Demapper(b.QPSK()) >> b.Map(np.signbit, "llrs", "bits") >> b.CRCCheck("none")
    (point,) = simulate(
        c.HarqController(c.Link(2, b.QPSK(), b.AWGN(), rx)), esn0_db=0, max_frames=20_000
    ).points
    assert point.rounds[0].detected == 0
    assert_rate(point.block_errors, 20_000, 1 - norm.cdf(1) ** 2)


@pytest.mark.parametrize("dtype", [np.int64, float])
def test_bits_in_place_of_llrs_are_warned_of(dtype):
    sent = c.encoding_chain(CODE)(RNG(0).integers(0, 2, (3, CODE.k)))
    with pytest.warns(c.LinkWarning, match=r"look like bits.* 1.0 - 2.0 \* bits"):
        c.decoding_chain(CODE)(sent.astype(dtype))
    assert c.decoding_chain(CODE).process(1.0 - 2.0 * sent).data.shape == (3, CODE.k)
