"""Rayleigh fading with Jakes' Doppler spectrum, as a sum of sinusoids (Clarke's model).

    h(t) = Σ w[n] · exp(2πj · Doppler · cos(a[n]) · t),   a[n] = π · (n + offset) / N

The N weights w are complex Gaussian, so h(t) is exactly Gaussian at any time t. The angles of
arrival a are evenly spaced, from an offset that is uniform in [0, 1) and drawn for each frame.
Over the frames, the autocorrelation is then J0(2π · Doppler · lag).

Fixed weights would give each channel a mean power of its own, Σ |w|². So they are renewed. Time is
cut into epochs of at least 16 Doppler periods. The drawn weights hold until the first epoch ends.
In each later one, w = cos(θ) · old + sin(θ) · new, as θ goes from 0 to π/2, which keeps h Gaussian
and continuous. New weights follow from the frame's offset and the epoch, without a random draw.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import TagError
from ..core.parameters import number
from ..core.ports import Array
from ..core.tags import as_column
from ..simd.arithmetic import convert, reinterpret
from ..simd.elementary import unit_circle
from ..simd.jit import kernel
from ..simd.products import batch_product
from ..simd.shuffles import interleave
from ..simd.tails import load_inside, store_inside
from ..simd.vector import lanes
from .noise import add_noise, keyed_noise

doppler = number(0, 1e6)
"""The check of a parameter `doppler_hz`."""
_SINUSOIDS = 32
_EPOCH_PERIODS = 16  # 32 sinusoids can stand for Jakes' spectrum for about as long
_SHORTEST_EPOCH_MS = 128
_WIDTH = 32
_LANES = lanes(_WIDTH)
_DIRECT_PATH_SHARE = 0.7  # of the Doppler, TR 38.901 7.7.2


class Scatterers(NamedTuple):
    """The random state of several fading processes for each frame.

    `weights` is (frames, processes, sinusoids), and `offset`, that of the angles, is (frames,).
    """

    weights: Array
    offset: Array

    def at(self, doppler_hz: float, times_ms: Array) -> Array:
        """The processes at `times_ms`, (frames or 1, times), as (frames, processes, times)."""
        count = self.weights.shape[2]
        angles = np.pi / count * (np.arange(count) + self.offset[:, None])
        turns = (1e-3 * doppler_hz * np.cos(angles))[:, :, None] * times_ms[:, None, :]
        phasors = unit_phasors(turns)
        epochs_per_ms = min(1e-3 * doppler_hz / _EPOCH_PERIODS, 1 / _SHORTEST_EPOCH_MS)
        if times_ms.max(initial=0) * np.float64(epochs_per_ms) <= 1:
            return batch_product(self.weights, phasors)
        return self._renewed(phasors, np.maximum(times_ms * np.float64(epochs_per_ms) - 1, 0))

    def _renewed(self, phasors: Array, renewals: Array) -> Array:
        """The sums of `phasors`, at times by which the weights have had so many `renewals`."""
        progress, completed = np.modf(renewals)
        shares = unit_phasors(progress / 4)[:, None]  # cos(θ) + j sin(θ)
        sums = np.empty((*self.weights.shape[:2], phasors.shape[2]), np.complex64)
        changes = np.flatnonzero((completed[:, 1:] != completed[:, :-1]).any(axis=0)) + 1
        for start, stop in itertools.pairwise([0, *changes.tolist(), phasors.shape[2]]):
            span, index = np.s_[..., start:stop], completed[:, start]
            old = batch_product(self._weights_after(index), phasors[span])
            new = batch_product(self._weights_after(index + 1), phasors[span])
            sums[span] = shares[span].real * old + shares[span].imag * new
        return sums

    def _weights_after(self, renewals: Array) -> Array:
        """Each frame's weights after a whole number of `renewals`, (frames or 1,)."""
        shape, keys = self.weights.shape, self.offset.astype(np.float64).view(np.uint64)
        weights = keyed_noise(keys, renewals, shape[1] * shape[2], 1 / shape[2]).reshape(shape)
        if not renewals.all():
            np.copyto(weights, self.weights, where=renewals[:, None, None] == 0)
        return weights


def scatterers(
    weights: Any, offset: Any, shape: tuple[int, int], doppler_hz: float, rng: np.random.Generator
) -> Scatterers:
    """The state of at least shape[1] processes for each of shape[0] frames.

    It keeps the `weights` and `offset` of an earlier call, unless they are None, and draws only
    the processes that those lack. Without Doppler, a process is a single constant weight.
    """
    frames, count = shape[0], _SINUSOIDS if doppler_hz else 1
    if weights is None and offset is None:
        weights, offset = np.zeros((frames, 0, count), np.complex64), rng.random(frames)
    if np.shape(weights)[::2] != (frames, count) or offset is None:
        raise TagError("A channel with Doppler needs all the tags that it carried, as it set them")
    if (missing := shape[1] - weights.shape[1]) > 0:
        new = add_noise(np.zeros((frames, missing * count), np.complex64), np.array(1 / count), rng)
        weights = np.concatenate([weights, new.reshape(frames, missing, count)], axis=1)
    return Scatterers(weights, np.broadcast_to(offset, frames))


def start_times(time_ms: Any, doppler_hz: float, has_state: bool, owner: str) -> Array:
    """The tag `time_ms` as a column. It may be left out where nothing can have changed."""
    if time_ms is None and doppler_hz and has_state:
        raise TagError(f"{owner} needs the tag 'time_ms' to run on from its last transmission")
    return as_column(time_ms if time_ms is not None else 0.0)


def direct_path(doppler_hz: float, times_ms: Array) -> Array:
    """The phase rotation of a line of sight at `times_ms`, from its Doppler shift."""
    return unit_phasors(1e-3 * _DIRECT_PATH_SHARE * doppler_hz * times_ms)


def unit_phasors(turns: Array) -> Array:
    """exp(2πj · turns) as complex64. Whole turns are taken out first, so they cost no precision."""
    fractions = np.asarray(turns - np.rint(turns), np.float64)
    phasors = np.empty(turns.shape, np.complex64)
    _fill_phasors(fractions.ravel(), phasors.reshape(-1).view(np.float32))
    return phasors


@kernel
def _fill_phasors(turns: Array, iq: Array) -> None:
    """Fill `iq` with the cosine and sine of each of `turns`, interleaved."""
    for at in range(0, len(turns), _WIDTH):
        # Adding 1.5 * 2^52 rounds to whole 2^-24 of a turn, whose count is then in the lowest bits.
        steps = load_inside(turns, at, _LANES) * 2.0**24 + 1.5 * 2.0**52
        cosine, sine = unit_circle(convert(reinterpret(steps, np.int64), np.int32) & 0xFFFFFF)
        store_inside(iq, 2 * at, interleave(cosine, sine))
