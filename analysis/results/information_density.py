"""The information density of a constellation of equally likely points on AWGN.

For M points, the one sent x and the received symbol y, it is i(x; y) = log M + log P(x | y). Its
mean is the mutual information, and its variance is the channel dispersion. Both are integrals over
the noise, which are taken numerically.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...blocks.core.ports import Array

_ROUNDING = 1e-5  # mappers keep their points in single precision

# Lengths in the plane of received symbols, scaled so that N0 = 1. The plane is cut into square
# tiles. The points in a tile share one grid of nodes, which reaches _NOISE_REACH beyond it, and
# points further than _NEIGHBOUR_REACH are ignored. The integrals use the trapezoid rule.
# Gauss-Hermite needs more nodes, since the integrand bends sharply between two points.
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
    """As `density_moments`, for N0 = 1. The variance is that within plus that between points."""
    corners = (np.floor(points.real / _TILE) + 1j * np.floor(points.imag / _TILE)) * _TILE
    moments = [
        each
        for corner in np.unique(corners)
        for each in _self_information_moments(points[corners == corner] - corner, points - corner)
    ]
    means, variances = np.transpose(moments)
    return math.log(len(points)) - means.mean(), variances.mean() + means.var()


def _self_information_moments(sent: Array, points: Array) -> Iterator[tuple[float, float]]:
    """For each point `sent`, the mean and variance of -log P(that point | received symbol)."""
    # The likelihood exp(-|y - x|²) is a product over the axes, so its sum is a matrix product.
    real, imag = _squared_distances(points[np.abs(points) < _NEIGHBOUR_REACH])
    log_total_likelihood = np.log(np.exp(-real).T @ np.exp(-imag))
    for sent_real, sent_imag in zip(*_squared_distances(sent), strict=True):
        weights = np.outer(np.exp(-sent_real), np.exp(-sent_imag))
        information = log_total_likelihood + sent_real[:, None] + sent_imag
        mean = np.average(information, weights=weights)
        yield mean, np.average((information - mean) ** 2, weights=weights)


def _squared_distances(points: Array) -> list[Array]:
    """For each axis, the squared distance from each point to each node."""
    axes = points.real, points.imag
    return [np.minimum((axis[:, None] - _NODES) ** 2, _MAX_EXPONENT) for axis in axes]
