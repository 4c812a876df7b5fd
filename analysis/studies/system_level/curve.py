"""The BLER of one MCS and block size after some transmissions."""

from typing import Any

import attrs

from ....blocks import LDPCCode
from ...results.results import Results


@attrs.frozen
class McsCurve:
    """The `results` of sending `code`, which is that of `mcs`, up to `transmissions` times.

    Its points run in even steps of Es/N0 from the top of the waterfall to its end.
    """

    mcs: int
    code: LDPCCode
    transmissions: int
    results: Results

    @property
    def esn0_db(self) -> list[float]:
        """The Es/N0 of each point, in dB. Every transmission has the same."""
        return [point.esn0_db for point in self.results.points]

    @property
    def bler(self) -> list[float]:
        """For each point, the share of all frames that are not delivered in `transmissions`."""
        return [point.bler for point in self.results.points]

    def rows(self) -> list[dict[str, Any]]:
        """A CSV row for each point."""
        code = self.code
        head = {
            "mcs": self.mcs,
            "bits_per_symbol": code.bits_per_symbol,
            "target_rate": code.rate,
            "k": code.k,
            "n": code.n,
            "code_blocks": code.code_blocks,
            "code_block_size": code.message_length,
            "transmissions": self.transmissions,
        }
        return [
            head
            | {"esn0_db": point.esn0_db, "bler": point.bler}
            | dict(zip(("bler_low", "bler_high"), point.bler_interval, strict=True))
            | {"frames": point.frames, "block_errors": point.block_errors}
            for point in self.results.points
        ]
