"""3GPP's test cases: the PUSCH of TS 38.104 8.2.1.2, and PDSCH test 1-2 of TS 38.101-4."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ....blocks import (
    AWGN,
    Block,
    Chain,
    DMRSEstimator,
    LDPCCode,
    MinSumDecoder,
    Port,
    ResourceGrid,
    Signal,
    SPADecoder,
    TDLChannel,
)
from ....blocks.coding.standard import read_standard
from ....blocks.core.ports import Array
from ....blocks.ofdm.grid import SUBCARRIERS_PER_PRB
from ....chains import HarqController, ofdm_link

RTT_MS = 4.0
_BUNDLE_PRBS = 2
_PDSCH_GRID = ResourceGrid(15, symbols=12, dmrs_symbols=(0, 9), data_between_pilots=True)


class ConformanceCase(NamedTuple):
    """A link over `fading` on `prbs` PRBs, and the SNR that 3GPP allows it."""

    name: str
    prbs: int
    fading: TDLChannel
    required_db: float
    controller: HarqController


class Published(NamedTuple):
    """SNRs for the PDSCH case: 3GPP's requirement, and the results of other simulators.

    Those are four companies' lowest and highest, and the comnum project's with a known channel.
    """

    required_db: float
    companies_db: tuple[float, float]
    comnum_db: float


PDSCH_PUBLISHED = {
    2: Published(0.2, (-2.33, -1.84), -3.88),
    4: Published(-2.9, (-5.45, -4.87), -7.40),
}
"""By receive antennas. The companies' are from RAN4 #88bis, as the comnum project quotes them."""


def pusch_cases() -> list[ConformanceCase]:
    """The 42 cases, with DM-RS estimation and min-sum decoding."""
    return [
        _pusch_case(*row)
        for row in read_standard(__package__, "pusch_requirements.csv", str).tolist()
    ]


def _pusch_case(name: str, *fields: str) -> ConformanceCase:
    spacing, prbs, mcs, size, profile, doppler_hz, antennas, required_db = fields
    grid = ResourceGrid(int(spacing))
    code = LDPCCode.from_mcs(int(mcs), int(prbs), grid.data_per_prb)
    if code.k != int(size):
        raise ValueError(f"{name} must carry {size} bits, but its code has {code.k}")
    fading = TDLChannel(grid, profile, float(doppler_hz), int(antennas))
    link = ofdm_link(code, fading, MinSumDecoder(code))
    return ConformanceCase(
        name, int(prbs), fading, float(required_db), HarqController(link, rtt_ms=RTT_MS)
    )


def pdsch_case(antennas: int, is_known: bool) -> ConformanceCase:
    """The PDSCH case, with 25 sum-product iterations, and a known or an estimated channel."""
    code, grid = LDPCCode(k=480, n=1584), _PDSCH_GRID
    fading = TDLChannel(grid, "TDLC300", doppler_hz=100, antennas=antennas)
    link = ofdm_link(code, fading, SPADecoder(code, 25), estimation="perfect")
    estimator = DMRSEstimator(grid, antennas, fading.doppler_hz, bundle_prbs=_BUNDLE_PRBS)
    link = attrs.evolve(
        link,
        channel=attrs.evolve(fading, antennas=2 * antennas) >> _RandomPrecoder(antennas) >> AWGN(),
        rx=Chain([] if is_known else estimator, link.rx),
    )
    name, required_db = "known channel" if is_known else "DM-RS", PDSCH_PUBLISHED[antennas][0]
    return ConformanceCase(name, 6, fading, required_db, HarqController(link, rtt_ms=RTT_MS))


@attrs.frozen(repr=False)
class _RandomPrecoder(Block):
    """Models two transmit antennas with random precoding, after a channel of 2 * `antennas`.

    That channel's two halves stand for the gains h1 and h2 from each transmit antenna. Each pair
    of PRBs sees (h1 + w·h2) / √2, with w drawn from 1, j, -1 and -j in each slot.
    """

    antennas: int
    input = output = Port("symbols")
    writes = ("gain",)

    def output_length(self, length: int) -> int:
        return length // 2

    def work(self, slots: Array, gain: Any, rng: np.random.Generator) -> Signal:
        frames, width = len(slots), _BUNDLE_PRBS * SUBCARRIERS_PER_PRB
        shape = (frames, 2, self.antennas, _PDSCH_GRID.symbols, -1, width)
        turns = rng.integers(0, 4, (frames, 1, 1, slots.reshape(shape).shape[4], 1))
        weights = np.array([1, 1j, -1, -1j], np.complex64)[turns]

        def precoded(values: Array) -> Array:
            first, second = values.reshape(shape).swapaxes(0, 1)
            total: Array = (first + weights * second) * np.float32(np.sqrt(0.5))
            return total.reshape(frames, -1)

        return Signal(precoded(slots), {"gain": precoded(gain)})
