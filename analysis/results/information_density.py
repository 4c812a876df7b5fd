"""What a constellation of equally likely points carries over AWGN."""

import math
from collections.abc import Iterator

import numpy as np

from ...blocks.core.ports import Array

_ROUNDING = 1e-5  # mappers keep their points in single precision

# Lengths in the plane of received symbols, scaled so that N0 = 1. The integrals use the trapezoid
# rule. Gauss-Hermite needs more nodes, since the integrand bends sharply between two points.
_TILE, _NOISE_REACH, _STEP = 4.0, 6.0, 0.2
_NODES = np.arange(-_NOISE_REACH, _TILE + _NOISE_REACH + _STEP / 2, _STEP)
_NEIGHBOUR_REACH = 20.0
_MAX_EXPONENT = 300.0  # keeps products clear of underflow, which is very slow


def real_dimensions(points: Array) -> int:
    """1 if the points lie on a line, else 2."""
    offsets = points - points.mean()
    along = offsets[np.abs(offsets).argmax()]
    return 1 if np.abs((offsets / along).imag).max() < _ROUNDING else 2


def binary_uses(points: Array) -> int | None:
    """Uses of the binary-input channel in a symbol: 1 for BPSK, 2 for QPSK, and else None."""
    for uses, shape in ((1, [1, -1]), (2, [1, 1j, -1, -1j])):
        if len(points) == len(shape):
            distances = np.abs(points[:, None] - points[0] * np.array(shape))
            if max(distances.min(axis).max() for axis in (0, 1)) < _ROUNDING:
                return uses
    return None


def density_moments(points: Array, snr: float) -> tuple[float, float]:
    """The mean and variance of a symbol's information density, in nats, at Es/N0 = `snr`."""
    axes = np.unique(points.real), np.unique(points.imag)
    if len(axes[0]) * len(axes[1]) == len(points) == len(np.unique(points)):
        # The axes of a rectangular grid are independent channels, with far fewer points each.
        real, imaginary = (_moments(axis * math.sqrt(snr)) for axis in axes)
        return real[0] + imaginary[0], real[1] + imaginary[1]
    return _moments(points * math.sqrt(snr))


def _moments(points: Array) -> tuple[float, float]:
    """The points in one square tile share their nodes, so dense constellations cost little."""
    corners = (np.floor(points.real / _TILE) + 1j * np.floor(points.imag / _TILE)) * _TILE
    moments = [
        each
        for corner in np.unique(corners)
        for each in _surprise_moments(points[corners == corner] - corner, points - corner)
    ]
    means, variances = np.transpose(moments)
    return math.log(len(points)) - means.mean(), variances.mean() + means.var()


def _surprise_moments(sent: Array, points: Array) -> Iterator[tuple[float, float]]:
    """For each point `sent`, the mean and variance of -log P(that point | received symbol)."""
    across, up = _exponents(points[np.abs(points) < _NEIGHBOUR_REACH])
    log_total_likelihood = np.log(np.exp(-across).T @ np.exp(-up))
    for sent_across, sent_up in zip(*_exponents(sent), strict=True):
        weights = np.outer(np.exp(-sent_across), np.exp(-sent_up))
        surprise = log_total_likelihood + sent_across[:, None] + sent_up
        mean = np.average(surprise, weights=weights)
        yield mean, np.average((surprise - mean) ** 2, weights=weights)


def _exponents(points: Array) -> list[Array]:
    """For each axis, the squared distance from each point to each node."""
    axes = points.real, points.imag
    return [np.minimum((axis[:, None] - _NODES) ** 2, _MAX_EXPONENT) for axis in axes]
