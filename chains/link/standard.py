"""The usual chains and link for a code."""

from ...blocks import (
    AWGN,
    Block,
    Chain,
    Code,
    CRCAttach,
    CRCCheck,
    DecodeGate,
    Demapper,
    Desegmenter,
    HarqCombiner,
    RateMatcher,
    RateRecover,
    Segmenter,
)
from ...blocks.coding.code import own_code
from ...blocks.core.errors import LengthError
from ...blocks.core.parameters import instance
from ...blocks.modem.mapper import Mapper
from ...blocks.modem.qam import standard_mapper
from .link import Link


def encoding_chain(code: Code) -> Chain:
    """From (..., k) payload bits to (..., n) rate-matched bits. Reads `rv` and `n`.

    >>> from harqflow.blocks import PolarCode
    >>> encoding_chain(PolarCode(k=128, lengths=(256, 100))).name
    'CRCAttach >> PolarEncoder >> RateMatcher'
    """
    instance(Code)("encoding_chain: code", code)
    segmenter = [Segmenter(code)] if code.code_blocks > 1 else []
    return Chain(CRCAttach(code.crc), segmenter, code.encoder(), RateMatcher(code))


def decoding_chain(
    code: Code, decoder: Block | None = None, predictor: Block | None = None
) -> Chain:
    """From (..., n) received LLRs to (..., k) payload bits and `crc_ok`, with soft combining.

    The default decoder is `code.decoder()`. A `predictor` goes just before it.

    >>> from harqflow.blocks import PolarCode
    >>> decoding_chain(PolarCode(k=128, lengths=(256, 100))).name
    'RateRecover >> HarqCombiner >> DecodeGate >> SCLDecoder >> CRCCheck'
    """
    instance(Code)("decoding_chain: code", code)
    if decoder is None:
        decoder = code.decoder()
    built_for = own_code(instance(Block)("decoding_chain: decoder", decoder))
    if built_for is not None and built_for.parameters() != code.parameters():
        raise ValueError(f"{decoder.name} is built for {built_for}, not for {code}")
    return Chain(
        RateRecover(code),
        HarqCombiner(growing=code.grows_at_front),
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
    modulation: Mapper | None = None,
) -> Link:
    """The link of both chains for any `code`, with exact demapping.

    `decoder` and `predictor` are as for `decoding_chain`, and `sounding` as for Link. `channel`
    defaults to AWGN, and `modulation` to the QAM with the code's `bits_per_symbol`.

    >>> from harqflow.blocks import PolarCode
    >>> standard_link(PolarCode(k=128, lengths=(256, 100))).sizes(rv=1)
    Sizes(coded_bits=100, symbols=50)
    """
    encoder = encoding_chain(code)
    if modulation is None:
        modulation = standard_mapper(code.bits_per_symbol)
    unit = instance(Mapper)("standard_link: modulation", modulation).bits_per_symbol
    if code.n % unit:
        raise LengthError(
            f"standard_link: {modulation.name} needs a multiple of {unit} bits, but the code sends "
            f"{code.n}: give the code bits_per_symbol={unit}, and an n of whole symbols"
        )
    return Link(
        k=code.k,
        tx=encoder >> modulation,
        channel=AWGN() if channel is None else channel,
        rx=Demapper(modulation) >> decoding_chain(code, decoder, predictor),
        sounding=sounding,
        has_default_channel=channel is None,
    )
