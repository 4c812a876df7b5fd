"""Keeps a stage's samples within a fixed amount of memory, however many frames are sent.

A low target needs many frames for the sake of its rare events: the frames that are lost, and those
that fail at a high SNR. So the frames are divided into strata, by SNR band and by what became of
them. Small strata are kept whole. Large ones are thinned by systematic resampling, as in a particle
filter, which leaves fewer rows with the same total weight.
"""

import bisect

import numpy as np

from ....blocks.core.ports import Array
from .bands import SnrBands
from .sampling import StageSamples

MAX_ROWS = 1_000_000  # the fit takes up to 700 bytes for each


class SampleStore:
    """Gathers the samples of chunks. Up to MAX_ROWS frames, it keeps them all."""

    def __init__(self, bands: SnrBands, earlier: StageSamples | None) -> None:
        self._bands, self._pieces = bands, [] if earlier is None else [earlier]
        self._rows = 0 if earlier is None else len(earlier.weight)

    def add(self, samples: StageSamples) -> None:
        """Take one more chunk's samples."""
        self._pieces.append(samples)
        self._rows += len(samples.weight)
        if self._rows > MAX_ROWS:
            self._pieces = [thinned(self._joined(), self._bands, MAX_ROWS // 2)]
            self._rows = len(self._pieces[0].weight)

    def samples(self) -> StageSamples:
        """All so far. If any were thinned, so are the latest, which would else dominate the fit."""
        joined = self._joined()
        return thinned(joined, self._bands, MAX_ROWS // 2) if joined.weight.max() > 1 else joined

    def _joined(self) -> StageSamples:
        return StageSamples(*map(np.concatenate, zip(*self._pieces, strict=True)))


def thinned(samples: StageSamples, bands: SnrBands, rows: int) -> StageSamples:
    """At most `rows` of `samples`, weighted so that each stratum has as many frames as before."""
    strata = _strata(samples, bands)
    sizes = np.bincount(strata)
    most = bisect.bisect_right(range(1, rows), rows, key=lambda cap: sizes.clip(max=cap).sum())
    weight = samples.weight.copy()
    for stratum in np.flatnonzero(sizes > most):
        members = np.flatnonzero(strata == stratum)
        so_far = np.cumsum(weight[members])
        each = so_far[-1] / most
        weight[members] = each * np.diff(np.round(so_far / each), prepend=0)
    return StageSamples(*(values[weight > 0] for values in samples._replace(weight=weight)))


def _strata(samples: StageSamples, bands: SnrBands) -> Array:
    """A number for each row.

    Stratum 0 has the least information that decoded, so that the decoding thresholds stay.
    """
    # Delivered by the designed stages, lost by them, lost undetected, or sent the sampled option.
    fate = np.where(samples.option >= 0, 3, samples.lost.astype(int) + samples.undetected)
    strata: Array = 1 + 4 * bands.index(samples.esn0_db) + fate
    strata[np.nan_to_num(samples.decoded_information, nan=np.inf).argmin(axis=0)] = 0
    return strata
