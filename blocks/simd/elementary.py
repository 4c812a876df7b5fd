"""Elementary functions on float32 vectors, good to a few units in the last place.

They use only exactly rounded operations, so every CPU gives the same bits. Library versions do
not, and numba does not vectorise them.
"""

import math

import numpy as np

from .arithmetic import convert, reinterpret, select
from .jit import inlined
from .vector import Vector

_MANTISSA_BITS = 23
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # adding it to a float32 rounds to a whole number
_LN2_HIGH = 355 / 512  # few enough bits that its products with exponents are exact
_LN2_LOW = math.log(2) - _LN2_HIGH
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


@inlined
def rounded(x: Vector) -> Vector:
    """The nearest whole number, ties to even, for |x| < 2^22."""
    return (x + _ROUNDER) - _ROUNDER


@inlined
def exp(x: Vector) -> Vector:
    """e^x for |x| <= 87."""
    exponent = rounded(x * (1 / math.log(2)))
    r = (x - exponent * _LN2_HIGH) - exponent * _LN2_LOW
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * tail)))
    scaled = reinterpret(series, np.int32) + (convert(exponent, np.int32) << _MANTISSA_BITS)
    return reinterpret(scaled, np.float32)


@inlined
def log(x: Vector) -> Vector:
    """ln x for positive, normal x."""
    bits = reinterpret(x, np.int32)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = reinterpret(bits - (exponent << _MANTISSA_BITS), np.float32)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    series = s * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9)))))
    return convert(exponent, np.float32) * math.log(2) + series


@inlined
def unit_circle(steps: Vector) -> tuple[Vector, Vector]:
    """Cosine and sine of `steps` / 2^24 of a turn, for int32 `steps`."""
    quadrant = (steps + (1 << 21)) >> 22
    x = convert(steps - (quadrant << 22), np.float32) * (2 * math.pi / 2**24)
    q = x * x
    sine = x * (1 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040 - q * (1 / 362880)))))
    cosine = 1 - q * (1 / 2 - q * (1 / 24 - q * (1 / 720 - q * (1 / 40320))))
    odd, opposite = (quadrant & 1) != 0, (quadrant & 2) != 0
    cosine, sine = select(odd, 0 - sine, cosine), select(odd, cosine, sine)
    return select(opposite, 0 - cosine, cosine), select(opposite, 0 - sine, sine)
