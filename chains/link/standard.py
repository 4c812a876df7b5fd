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
from ...blocks.core.walk import find
from ...blocks.modem.mapper import Mapper
from ...blocks.modem.qam import standard_mapper
from .link import Link


def encoding_chain(code: Code) -> Chain:
    """From (..., k) payload bits to (..., n) rate-matched bits. Reads `rv` and `n`.

    The steps are those of TS 38.212: CRC attachment, segmentation if `code` has several code
    blocks, encoding and rate matching.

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

    The default `decoder` is `code.decoder()`. A `predictor` sees the soft buffer just before the
    DecodeGate, where the policy chooses which frames to decode.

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
    tx: Block | None = None,
    rx: Block | None = None,
) -> Link:
    """The link of `encoding_chain` and `decoding_chain` for any `code`, with exact demapping.

    `decoder` and `predictor` are as for `decoding_chain`, and `sounding` as for Link. `channel`
    defaults to AWGN. `tx` and `rx` take the place of the usual transmitter and receiver.
    `modulation` defaults to the mapper in `tx`, or else the QAM with the code's `bits_per_symbol`.

    >>> from harqflow.blocks import PolarCode
    >>> standard_link(PolarCode(k=128, lengths=(256, 100))).sizes(rv=1)
    Sizes(coded_bits=100, symbols=50)
    """
    tx, rx = standard_tx_and_rx(code, decoder, predictor, modulation, tx, rx)
    chosen = AWGN() if channel is None else channel
    return Link(code.k, tx, chosen, rx, sounding, has_default_channel=channel is None)


def standard_tx_and_rx(
    code: Code,
    decoder: Block | None,
    predictor: Block | None,
    modulation: Mapper | None,
    tx: Block | None,
    rx: Block | None,
) -> tuple[Block, Block]:
    """The transmitter and the receiver of `standard_link`, whose parameters these are.

    Only what is not given is built, so `code` needs no encoder with `tx`, and no decoder with `rx`.
    """
    instance(Code)("standard_link: code", code)
    if rx is not None and not (decoder is None and predictor is None):
        raise ValueError("A link with its own rx takes no decoder or predictor: put them in rx")
    if modulation is None:
        mappers = [] if tx is None else find(instance(Block)("standard_link: tx", tx), Mapper)
        modulation = mappers[-1] if mappers else standard_mapper(code.bits_per_symbol)
    if rx is None:
        instance(Mapper)("standard_link: modulation", modulation)
        rx = Demapper(modulation) >> decoding_chain(code, decoder, predictor)
    if tx is None:
        if isinstance(modulation, Mapper) and code.n % (unit := modulation.bits_per_symbol):
            raise LengthError(
                f"standard_link: {modulation.name} needs a multiple of {unit} bits, but the code "
                f"sends {code.n}: give the code bits_per_symbol={unit}, and an n of whole symbols"
            )
        tx = encoding_chain(code) >> modulation
    return tx, rx
