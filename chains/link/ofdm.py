"""The usual link over multipath."""

from collections.abc import Callable
from typing import Literal, get_args

import attrs

from ...blocks import (
    AWGN,
    AntennaCombiner,
    Block,
    Chain,
    Code,
    DMRSEstimator,
    LDPCCode,
    MinSumDecoder,
    SlotDemapper,
    SlotMapper,
    TDLChannel,
)
from ...blocks.core.parameters import flag, instance, one_of
from ...blocks.ldpc.mcs import mcs_count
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


def mcs_links(
    fading: TDLChannel,
    prbs: int,
    *,
    table: int = 1,
    layers: int = 1,
    decoder: Callable[[LDPCCode], Block] = MinSumDecoder,
    estimation: Estimation = "dmrs",
    predictor: Callable[[LDPCCode], Block] | None = None,
) -> list[Link]:
    """An `ofdm_link` over `fading` for each MCS of a table, in its order, for a SlotController.

    `prbs`, `table` and `layers` are as for `LDPCCode.from_mcs`, and `estimation` as for
    `ofdm_link`. `decoder` and `predictor` are functions that build those blocks from each code.

    >>> from harqflow.blocks import ResourceGrid
    >>> links = mcs_links(TDLChannel(ResourceGrid(), "TDLA30", doppler_hz=10), prbs=25)
    >>> len(links), links[0].k, links[-1].k
    (29, 848, 19968)
    """
    per_prb = instance(TDLChannel)("mcs_links: fading", fading).grid.data_per_prb
    for name, build in ("decoder", decoder), ("predictor", predictor or MinSumDecoder):
        if isinstance(build, Block) or not callable(build):
            raise TypeError(
                f"mcs_links: {name} must be a function that builds a block from each MCS's code, "
                f"as `lambda code: MinSumDecoder(code, iterations=8)` is, got {build!r}"
            )
    codes = (LDPCCode.from_mcs(m, prbs, per_prb, table, layers) for m in range(mcs_count(table)))
    return [
        ofdm_link(
            code,
            fading,
            decoder(code),
            predictor(code) if predictor else None,
            estimation=estimation,
        )
        for code in codes
    ]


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
