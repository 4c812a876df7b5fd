"""`standard_link` and `ofdm_link` around a transmitter, channel or receiver of one's own."""

import pytest

from harqflow import blocks as b
from harqflow import chains as c

from support.multipath import CODE, FADING, GRID

ENCODING = b.CRCAttach("16") >> b.LDPCEncoder(CODE) >> b.RateMatcher(CODE)
DECODING = b.RateRecover(CODE) >> b.MinSumDecoder(CODE) >> b.CRCCheck("16")


def test_the_usual_receiver_demaps_what_a_given_transmitter_sends():
    link = c.standard_link(CODE, tx=ENCODING >> b.PSK(2))
    assert (link.tx, link.rx[0]) == (ENCODING >> b.PSK(2), b.Demapper(b.PSK(2)))


@pytest.mark.parametrize("side", ["tx", "rx"])
def test_a_given_side_is_not_built(side, monkeypatch):
    given = {"tx": ENCODING >> b.QPSK(), "rx": b.Demapper(b.QPSK()) >> DECODING}[side]
    monkeypatch.delattr(b.LDPCCode, {"tx": "encoder", "rx": "decoder"}[side])
    assert getattr(c.standard_link(CODE, **{side: given}), side) is given


def test_a_decoder_beside_a_given_receiver_is_refused():
    with pytest.raises(ValueError, match="own rx takes no decoder"):
        c.standard_link(CODE, b.SPADecoder(CODE), rx=b.Demapper(b.QPSK()) >> DECODING)


def test_a_slot_is_sounded_over_the_given_channel_and_as_wide_as_the_given_transmitter_needs():
    tx, channel = ENCODING >> b.QAM(1) >> b.SlotMapper(GRID), FADING >> b.AWGN() >> b.AWGN()
    link = c.ofdm_link(CODE, FADING, estimation="perfect", sounding=True, tx=tx, channel=channel)
    three_prbs = b.SlotMapper(GRID, min_prbs=3)  # 400 symbols, at 144 to a PRB
    assert (link.tx, link.channel) == (tx, channel)
    assert link.sounding == three_prbs >> channel >> b.SlotDemapper(GRID, 2) >> b.AntennaCombiner(2)
