"""The published polar results of Coşkun, Elkelesh, Mandal and Esfahanizadeh.

The paper gives rates without counts. The counts here are inferred from the rates' digits, and
serve only to judge the paper's statistical error.
"""

import csv
import functools
from importlib import resources
from typing import NamedTuple

CITATION = (
    "M. C. Coşkun, A. Elkelesh, A. Mandal and H. Esfahanizadeh, “Enhanced Feedback Mechanisms for "
    "Resource-Efficient Incremental Redundancy”"
)
FIRST, AT_ONCE, HARQ = "bler_256", "bler_512", "bler_harq_256_256"
FLOOR, OPTIMISED = "undetected_first_round", "bler_optimised"
CURVES = {
    FIRST: "256 bits",
    AT_ONCE: "512 bits at once",
    HARQ: "HARQ, 256 + 256",
    FLOOR: "Floor (undetected at 256)",
    OPTIMISED: "HARQ, the paper's lengths",
}

# The three curves of the HARQ run are whole counts if it ended at 400 errors or 100,000 frames.
# The other two are consistent with 100 errors a point.
_HARQ_ERRORS, _HARQ_MAX_FRAMES, _OTHER_ERRORS = 400, 100_000, 100


class Published(NamedTuple):
    """A published `rate`, and the number of frames that it seems to come from."""

    rate: float
    frames: int

    @property
    def events(self) -> int:
        """The errors behind the rate."""
        return round(self.rate * self.frames)


def curve(name: str) -> dict[float, Published]:
    """One of CURVES, by Es/N0.

    >>> curve(FLOOR)[-2.0].events, curve(FLOOR)[-2.0].frames
    (29, 8278)
    """

    def frames(esn0_db: float, rate: float) -> int:
        if name in (AT_ONCE, OPTIMISED):
            return round(_OTHER_ERRORS / rate)
        return min(round(_HARQ_ERRORS / _column(HARQ)[esn0_db]), _HARQ_MAX_FRAMES)

    return {snr: Published(rate, frames(snr, rate)) for snr, rate in _column(name).items()}


def second_lengths() -> dict[float, int]:
    """The paper's second transmissions in bits, by Es/N0."""
    return {snr: int(length) for snr, length in _column("optimised_second_length").items()}


@functools.cache
def _column(name: str) -> dict[float, float]:
    text = (resources.files(__package__) / "data" / "polar_paper.csv").read_text("ascii")
    rows = csv.DictReader(text.splitlines())
    return {float(row["esn0_db"]): float(row[name]) for row in rows if row[name]}
