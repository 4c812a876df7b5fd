"""The BLER tables that Sionna's PHYAbstraction loads.

For each MCS, it wants one list of SNRs, and a row of BLERs for each of two or more code block
sizes. It interpolates the logarithm of the BLER along both, and holds the values at the edges.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....blocks.core.ports import Array
from .curve import McsCurve

SIONNA_FORMAT = 1
DEFAULT_GRID_DB = (-5, 30)
_CATEGORIES = ("0", "1")  # PUSCH and PDSCH, which are the same on AWGN
_TAIL_DECADES = 4  # how far below min_bler a curve is extrapolated
_SLOPE_RATIO = 3  # the tail's slope spans this fall in BLER; a smaller one would be mostly noise
_GRID_STEP_DB = 0.1


def sionna_document(
    curves: Sequence[McsCurve], mcs_table: int, step_db: float, min_bler: float, comment: str
) -> dict[str, Any]:
    """The JSON object for `curves`, which all have the same number of transmissions."""
    by_mcs = itertools.groupby(sorted(curves, key=lambda c: c.mcs), key=lambda c: c.mcs)
    entries = {str(mcs): _entry(list(group), step_db, min_bler) for mcs, group in by_mcs}
    return {
        "format": SIONNA_FORMAT,
        "type": "sionna-bler-table",
        "_comment": comment,
        "category": {name: {"index": {str(mcs_table): {"MCS": entries}}} for name in _CATEGORIES},
    }


def sionna_grids(
    curves: Sequence[McsCurve], step_db: float
) -> dict[str, tuple[float, float, float]]:
    """The keywords of PHYAbstraction whose grids cover `curves` and meet their SNRs."""
    snrs = [snr for curve in curves for snr in curve.esn0_db]
    # The grid starts on a whole dB, and a step that divides 1 dB and step_db then meets them all.
    snr_step = math.gcd(round(step_db * 100), round(_GRID_STEP_DB * 100)) / 100
    low, high = math.floor(min(snrs)) - 1, max(math.ceil(max(snrs)) + 10, DEFAULT_GRID_DB[1])
    sizes = sorted({curve.code.message_length for curve in curves})
    size_step = _size_step(sizes)
    return {
        "snr_db_interp_min_max_delta": (low, high, snr_step),
        "cbs_interp_min_max_delta": (sizes[0], sizes[-1] + size_step, size_step),
    }


def _size_step(sizes: Sequence[int]) -> int:
    """The largest step up to Sionna's 100 that meets all `sizes`, or 20 if that is too fine.

    Sionna stores every size of the grid at every SNR, so a step of 1 would take gigabytes.
    """
    common = math.gcd(*(size - sizes[0] for size in sizes))
    return next((step for step in range(100, 19, -1) if common % step == 0), 20)


def _entry(curves: Sequence[McsCurve], step_db: float, min_bler: float) -> dict[str, Any]:
    """One MCS: a list of SNRs that covers all `curves`, and the BLERs of each code block size."""
    # If two payload sizes give one code block size, the one with fewer code blocks is kept.
    ordered = sorted(curves, key=lambda c: (c.code.message_length, -c.code.code_blocks))
    by_size = {curve.code.message_length: curve for curve in ordered}
    starts = {size: round(curve.esn0_db[0] / step_db) for size, curve in by_size.items()}
    blers = {size: _with_tail(curve, min_bler) for size, curve in by_size.items()}
    first = min(starts.values()) - 1
    steps = np.arange(first, max(starts[size] + len(blers[size]) for size in by_size))
    rows = {
        size: np.interp(steps - starts[size], range(len(row)), row, left=1.0).tolist()
        for size, row in blers.items()
    }
    if len(rows) == 1:  # Sionna cannot load a single size
        ((size, row),) = rows.items()
        rows[size + 1] = row
    return {
        "CBS": {str(size): {"BLER": row} for size, row in rows.items()},
        "SNR_db": np.round(steps * step_db, 6).tolist(),
    }


def _with_tail(curve: McsCurve, min_bler: float) -> Array:
    """The BLER of one code block at each point, and then extrapolated down to 0.

    Sionna would read a 0 straight after the last point as a cliff, which distorts the sizes in
    between. It may also round its smallest BLER above 0 to 0, so that must not be a measured one.
    """
    # Sionna takes the code blocks of a frame to fail independently, as they do on AWGN.
    blers = np.array(curve.bler)
    if curve.code.code_blocks > 1:
        blers = 1 - (1 - blers) ** (1 / curve.code.code_blocks)
    if curve.bler[-1] >= min_bler:  # it has a floor, or never falls
        return blers
    least = min(min_bler / 10**_TAIL_DECADES, blers[blers > 0].min(initial=1) / 10)
    return np.concatenate([np.maximum(blers, least), _extrapolated(blers, least), [least, 0.0]])


def _extrapolated(blers: Array, least: float) -> Array:
    """Values for further SNR steps while they are above `least`, on a straight line in log BLER.

    The line runs through the last of `blers`, and the last that is _SLOPE_RATIO times as high.
    """
    clearly_higher = np.flatnonzero(blers >= _SLOPE_RATIO * blers[-1])
    if not blers[-1] or not len(clearly_higher):
        return np.empty(0)
    start = clearly_higher[-1]
    log_step = math.log(blers[-1] / blers[start]) / (len(blers) - 1 - start)
    further: Array = np.exp(np.arange(math.log(blers[-1]) + log_step, math.log(least), log_step))
    return further
