"""From a channel model's paths to one gain for each resource element."""

import functools
import math

import numpy as np

from ..channel.doppler import unit_phasors
from ..channel.model import Paths
from ..core.ports import Array
from ..simd.products import batch_product
from .grid import SUBCARRIERS_PER_PRB


def frequency_response(paths: Paths, subcarrier_khz: int, prbs: range) -> Array:
    """H(t, k) = Σ √power · fading(t) · exp(-2πj · k · spacing · delay), summed over the paths.

    k runs over the subcarriers of `prbs`, counted from the first of PRB 0. The result is
    (frames, receive antennas, transmit antennas, times, subcarriers).
    """
    fading = paths.fading.swapaxes(3, 4)
    rows = fading.reshape(len(fading), math.prod(fading.shape[1:4]), len(paths.powers))
    delays_ns, powers = tuple(paths.delays_ns.tolist()), tuple(paths.powers.tolist())
    gains = batch_product(rows, _path_responses(delays_ns, powers, subcarrier_khz, prbs))
    return gains.reshape(*fading.shape[:4], len(prbs) * SUBCARRIERS_PER_PRB)


@functools.lru_cache(maxsize=32)
def _path_responses(
    delays_ns: tuple[float, ...], powers: tuple[float, ...], subcarrier_khz: int, prbs: range
) -> Array:
    """Each path's term of the sum without its fading: (1, paths, subcarriers)."""
    subcarriers = np.arange(prbs.start * SUBCARRIERS_PER_PRB, prbs.stop * SUBCARRIERS_PER_PRB)
    turns = np.outer(delays_ns, -1e-6 * subcarrier_khz * subcarriers)
    responses: Array = np.sqrt(powers)[:, None] * unit_phasors(turns)
    return responses[None].astype(np.complex64)
