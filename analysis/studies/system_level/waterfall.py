"""A sweep that finds each variant's waterfall, wherever it lies."""

import math
from typing import Self

import attrs

from ...engine.campaign.stopping import Stopping
from ...engine.campaign.sweep import Sweep, Visits
from ...results.point import Point

LOWEST_DB, HIGHEST_DB = -40.0, 50.0
TOP_BLER = 0.99
"""A waterfall begins at the last SNR with at least this BLER."""
_STRIDE_DB = 0.5
_USUAL_SPAN_DB = 3.0


@attrs.frozen(kw_only=True)
class WaterfallSweep(Sweep):
    """Visits each multiple of `step_db` from the top of the waterfall to below `min_bler`.

    It approaches from below, because a point where all frames fail ends after one chunk, and a
    point without errors takes the most frames of all.
    """

    step_db: float
    min_bler: float

    @classmethod
    def down_to(cls, min_bler: float, min_errors: int, step_db: float) -> Self:
        """The sweep that gives `min_errors` to each point with a BLER of `min_bler` or more."""
        stopping = Stopping(max_frames=math.ceil(min_errors / min_bler), min_errors=min_errors)
        limits = LOWEST_DB, HIGHEST_DB
        return cls("esn0_db", limits, stopping, step_db=step_db, min_bler=min_bler)

    @property
    def expected_snrs(self) -> tuple[float, ...]:
        """None: `snrs` are only the limits of the walk."""
        return ()

    @property
    def most_points(self) -> int:
        """Only an estimate, for the progress bar."""
        return math.ceil(_USUAL_SPAN_DB / self.step_db)

    def visits(self) -> Visits:
        """The points of the waterfall, without those that served only to find it.

        From the Shannon limit it goes up in strides until the BLER falls, back in steps to the top
        of the waterfall, and then up in steps to its end.
        """
        lowest, highest = (round(limit / self.step_db) for limit in self.snrs)
        stride = max(round(_STRIDE_DB / self.step_db), 1)

        all_failed = yield self._snr(lowest)
        first = max(math.floor(_shannon_limit_db(all_failed) / self.step_db), lowest)
        while first + stride <= highest and (yield self._snr(first)).bler >= TOP_BLER:
            first += stride
        while first > lowest and (yield self._snr(first)).bler < TOP_BLER:
            first -= 1
        points = []
        for step in range(first, highest + 1):
            points.append((yield self._snr(step)))
            if points[-1].bler < self.min_bler:
                break
        return points

    def _snr(self, step: int) -> float:
        return round(step * self.step_db, 6)


def _shannon_limit_db(all_failed: Point) -> float:
    """The Es/N0 at which the AWGN capacity, log2(1 + Es/N0), equals the payload bits per symbol.

    The frames of `all_failed` have used all their transmissions, so it tells the most symbols.
    """
    bits_per_symbol = (all_failed.k or 0) * all_failed.frames / all_failed.counts.symbols
    return 10 * math.log10(2**bits_per_symbol - 1)
