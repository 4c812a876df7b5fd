"""The usual chains and link for a code."""

from collections.abc import Callable
from typing import Any

from ..blocks import (
    AWGN,
    QAM,
    QPSK,
    Block,
    Chain,
    CRCAttach,
    CRCCheck,
    DecodeGate,
    Demapper,
    Desegmenter,
    HarqCombiner,
    LDPCEncoder,
    PolarCode,
    PolarEncoder,
    RateMatcher,
    RateRecover,
    SCLDecoder,
    Segmenter,
    SPADecoder,
)
from ..blocks.coding.code import Code
from ..blocks.core.parameters import instance
from ..blocks.polar.layout import LayoutCode
from .link import Link


def _family(code: Code, owner: str) -> tuple[Callable[[Any], Block], Callable[[Any], Block]]:
    """The encoder and the default decoder for this kind of code."""
    instance(Code)(f"{owner}: code", code)
    return (PolarEncoder, SCLDecoder) if isinstance(code, LayoutCode) else (LDPCEncoder, SPADecoder)


def encoding_chain(code: Code) -> Chain:
    """From (..., k) payload bits to (..., n) rate-matched bits. Reads `rv` and `n`.

    >>> encoding_chain(PolarCode(k=128, lengths=(256, 100))).name
    'CRCAttach >> PolarEncoder >> RateMatcher'
    """
    encoder, _ = _family(code, "encoding_chain")
    segmenter = [Segmenter(code)] if code.code_blocks > 1 else []
    return Chain(CRCAttach(code.crc), segmenter, encoder(code), RateMatcher(code))


def decoding_chain(
    code: Code, decoder: Block | None = None, predictor: Block | None = None
) -> Chain:
    """From (..., n) received LLRs to (..., k) payload bits and `crc_ok`, with soft combining.

    The default decoder is SPADecoder or SCLDecoder. A `predictor` goes just before it.

    >>> decoding_chain(PolarCode(k=128, lengths=(256, 100))).name
    'RateRecover >> HarqCombiner >> DecodeGate >> SCLDecoder >> CRCCheck'
    """
    _, default_decoder = _family(code, "decoding_chain")
    if decoder is None:
        decoder = default_decoder(code)
    built_for = getattr(instance(Block)("decoding_chain: decoder", decoder), "code", code)
    if isinstance(built_for, Code) and built_for != code:
        raise ValueError(f"{decoder.name} is built for {built_for}, not for {code}")
    return Chain(
        RateRecover(code),
        HarqCombiner(growing=isinstance(code, PolarCode)),
        [] if predictor is None else predictor,
        DecodeGate(),
        decoder,
        [Desegmenter(code)] if code.code_blocks > 1 else [],
        CRCCheck(code.crc),
    )


def standard_link(
    code: Code,
    decoder: Block | None = None,
    predictor: Block | None = None,
    channel: Block | None = None,
    *,
    sounding: Block | None = None,
) -> Link:
    """The link of both chains, the code's modulation with exact demapping, and AWGN by default.

    >>> standard_link(PolarCode(k=128, lengths=(256, 100))).sizes(rv=1)
    Sizes(coded_bits=100, symbols=50)
    """
    encoder = encoding_chain(code)
    modulation = QPSK() if code.bits_per_symbol == 2 else QAM(code.bits_per_symbol)
    return Link(
        k=code.k,
        tx=encoder >> modulation,
        channel=AWGN() if channel is None else channel,
        rx=Demapper(modulation) >> decoding_chain(code, decoder, predictor),
        sounding=sounding,
    )
