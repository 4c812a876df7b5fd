"""The usual link over multipath."""

from typing import Literal, NamedTuple, Self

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
from .link import Link
from .standard import standard_link

Estimation = Literal["dmrs", "perfect"]


class SlotEnds(NamedTuple):
    """What goes after a sender's mapper, and before a receiver's demapper."""

    mapper: SlotMapper
    front: Chain

    @classmethod
    def of(cls, fading: TDLChannel, estimation: Estimation) -> Self:
        """The ends that suit `fading`. Of that, the estimator is told only the Doppler."""
        grid, antennas = fading.grid, fading.antennas
        is_known = one_of(("dmrs", "perfect"))("estimation", estimation) == "perfect"
        estimator = [] if is_known else [DMRSEstimator(grid, antennas, fading.doppler_hz)]
        return cls(
            SlotMapper(grid),
            Chain(estimator, SlotDemapper(grid, antennas), AntennaCombiner(antennas)),
        )

    def sounding(self, channel: Block, code: Code, bits_per_symbol: int) -> Block:
        """A slot without data, as wide as the code's first transmission, through both ends."""
        prbs = self.mapper.grid.prbs_for(code.n // bits_per_symbol)
        return attrs.evolve(self.mapper, min_prbs=prbs) >> channel >> self.front


def ofdm_link(
    code: Code,
    fading: TDLChannel,
    decoder: Block | None = None,
    predictor: Block | None = None,
    *,
    estimation: Estimation = "dmrs",
    modulation: Mapper | None = None,
    sounding: bool = False,
) -> Link:
    """`standard_link` in a slot with DM-RS, over `fading` and AWGN, with all antennas combined.

    `estimation` is "dmrs", or "perfect" for the true gains and noise. `sounding` sends a slot
    without data one round trip earlier, for a policy that needs the SNR before it sends. The other
    parameters are as for `standard_link`. `esn0_db` is per data element and antenna.

    >>> from harqflow.blocks import LDPCCode, ResourceGrid
    >>> fading = TDLChannel(ResourceGrid(), "TDLC300", doppler_hz=100, antennas=2)
    >>> ofdm_link(LDPCCode.from_mcs(16, prbs=25, res_per_prb=144), fading).sizes()
    Sizes(coded_bits=14400, symbols=4200)
    """
    ends = SlotEnds.of(instance(TDLChannel)("ofdm_link: fading", fading), estimation)
    plain, channel = (
        standard_link(code, decoder, predictor, modulation=modulation),
        fading >> AWGN(),
    )
    sounder = None
    if flag("ofdm_link: sounding", sounding):
        sounder = ends.sounding(channel, code, plain.conditions.bits_per_symbol)
    return Link(code.k, plain.tx >> ends.mapper, channel, ends.front >> plain.rx, sounder)
