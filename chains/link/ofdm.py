"""The usual link over multipath."""

from typing import Literal, get_args

import attrs

from ...blocks import (
    AWGN,
    AntennaCombiner,
    Block,
    Chain,
    Code,
    DMRSEstimator,
    SlotDemapper,
    SlotMapper,
    TDLChannel,
)
from ...blocks.core.parameters import flag, instance, one_of
from ...blocks.modem.mapper import Mapper
from ...blocks.ofdm.slot import SlotBlock
from .link import Link
from .standard import standard_tx_and_rx

Estimation = Literal["dmrs", "perfect"]


def ofdm_link(
    code: Code,
    fading: TDLChannel,
    decoder: Block | None = None,
    predictor: Block | None = None,
    *,
    estimation: Estimation = "dmrs",
    modulation: Mapper | None = None,
    sounding: bool = False,
    tx: Block | None = None,
    channel: Block | None = None,
    rx: Block | None = None,
) -> Link:
    """`standard_link` in a slot with DM-RS, over `fading` and AWGN, with all antennas combined.

    `estimation` is "dmrs", or "perfect" for the true gains and noise. `sounding` sends a slot
    without data one round trip earlier, for a policy that needs the SNR before it sends. `tx`,
    `channel` and `rx` take the place of the usual ones, with their blocks for the slot. The other
    parameters are as for `standard_link`. `esn0_db` is per data element and antenna.

    >>> from harqflow.blocks import LDPCCode, ResourceGrid
    >>> fading = TDLChannel(ResourceGrid(), "TDLC300", doppler_hz=100, antennas=2)
    >>> ofdm_link(LDPCCode.from_mcs(16, prbs=25, res_per_prb=144), fading).sizes()
    Sizes(coded_bits=14400, symbols=4200)
    """
    equaliser = _equaliser(instance(TDLChannel)("ofdm_link: fading", fading), estimation)
    plain_tx, plain_rx = standard_tx_and_rx(code, decoder, predictor, modulation, tx, rx)
    link = Link(
        code.k,
        plain_tx >> SlotMapper(fading.grid) if tx is None else tx,
        fading >> AWGN() if channel is None else channel,
        equaliser >> plain_rx if rx is None else rx,
    )
    if flag("ofdm_link: sounding", sounding):
        return attrs.evolve(link, sounding=slot_sounding(link, fading, estimation))
    return link


def slot_sounding(link: Link, fading: TDLChannel, estimation: Estimation = "dmrs") -> Chain:
    """A slot without data over the link's channel, as wide as its first transmission."""
    prbs = fading.grid.prbs_for(link.conditions.n // link.conditions.bits_per_symbol)
    return SlotMapper(fading.grid, min_prbs=prbs) >> link.channel >> _equaliser(fading, estimation)


def without_slot(side: Block) -> Chain:
    """A transmitter or receiver less the blocks that `ofdm_link` adds to `standard_link`."""
    added = SlotMapper | SlotBlock | AntennaCombiner
    return Chain(block for block in Chain(side) if not isinstance(block, added))


def _equaliser(fading: TDLChannel, estimation: Estimation) -> Chain:
    """From each antenna's slot to the data symbols, by maximum-ratio combining.

    The channel estimator is told the Doppler, but not the delay profile.
    """
    grid, antennas = fading.grid, fading.antennas
    is_known = one_of(get_args(Estimation))("estimation", estimation) == "perfect"
    estimator = [] if is_known else [DMRSEstimator(grid, antennas, fading.doppler_hz)]
    return Chain(estimator, SlotDemapper(grid, antennas), AntennaCombiner(antennas))
