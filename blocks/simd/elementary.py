"""Elementary functions on float32 vectors, good to a few units in the last place.

They use only exactly rounded operations, so every CPU gives the same bits. Library versions do
not, and numba does not vectorise them.
"""

import math

import numpy as np

from .arithmetic import convert, multiply_add, reinterpret, select
from .jit import inlined
from .vector import Vector

INFINITY_BITS = 0x7F800000
"""Read as integers, the magnitudes of floats keep their order, with NaN above this."""
_MANTISSA_BITS = 23
_ROUNDER = 1.5 * 2**_MANTISSA_BITS  # adding it to a float32 rounds to a whole number
_ROUNDER_BITS = int(np.float32(_ROUNDER).view(np.int32))
_LN2 = math.log(2)
_LN2_HIGH = 355 / 512  # few enough bits that its products with exponents are exact
_LN2_LOW = _LN2 - _LN2_HIGH
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


@inlined
def nearest_integer(x: Vector) -> Vector:
    """`rounded`, as int32."""
    return reinterpret(x + _ROUNDER, np.int32) - _ROUNDER_BITS


@inlined
def rounded(x: Vector) -> Vector:
    """The nearest whole number, ties to even, for |x| < 2^22."""
    return (x + _ROUNDER) - _ROUNDER


@inlined
def exp(x: Vector) -> Vector:
    """e^x for |x| <= 87, by Cody and Waite's range reduction and a Taylor series."""
    exponent = rounded(x * (1 / _LN2))
    r = (x - exponent * _LN2_HIGH) - exponent * _LN2_LOW
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * tail)))
    scaled = reinterpret(series, np.int32) + (convert(exponent, np.int32) << _MANTISSA_BITS)
    return reinterpret(scaled, np.float32)


@inlined
def log(x: Vector) -> Vector:
    """ln x for positive, normal x."""
    coarse, s = split_for_log(x)
    return coarse + fine_log(s)


@inlined
def split_for_log(x: Vector) -> tuple[Vector, Vector]:
    """Range reduction: ln 2^e and s, where x = 2^e · (1 + s) / (1 - s) and |s| < 0.18."""
    bits = reinterpret(x, np.int32)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = reinterpret(bits - (exponent << _MANTISSA_BITS), np.float32)
    return convert(exponent, np.float32) * _LN2, (mantissa - 1) / (mantissa + 1)


@inlined
def fine_log(s: Vector) -> Vector:
    """ln((1 + s) / (1 - s)) for |s| < 0.18, by the series of 2·artanh(s)."""
    q = s * s
    return s * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9)))))


@inlined
def power_of_two(x: Vector) -> Vector:
    """2^x for |x| <= 125, in half the time of `exp`."""
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    series = multiply_add(r, _LN2**6 / 720, _LN2**5 / 120)
    for term in (_LN2**4 / 24, _LN2**3 / 6, _LN2**2 / 2, _LN2, 1.0):
        series = multiply_add(series, r, term)
    scaled = reinterpret(series, np.int32) + (reinterpret(shifted, np.int32) << _MANTISSA_BITS)
    return reinterpret(scaled, np.float32)


@inlined
def log_of_ratio(a: Vector, b: Vector) -> Vector:
    """ln(a / b) for positive numbers far from the ends of float32, with one division in all."""
    b_bits = reinterpret(b, np.int32)
    exponent = (reinterpret(a, np.int32) - b_bits + (1 << _MANTISSA_BITS - 1)) >> _MANTISSA_BITS
    near_a = reinterpret(b_bits + (exponent << _MANTISSA_BITS), np.float32)
    s = (a - near_a) / (a + near_a)
    q = s * s
    series = multiply_add(multiply_add(multiply_add(q, 2 / 7, 2 / 5), q, 2 / 3), q, 2)
    return multiply_add(convert(exponent, np.float32), _LN2, s * series)


@inlined
def unit_circle(steps: Vector) -> tuple[Vector, Vector]:
    """Cosine and sine of `steps` / 2^24 of a turn, for int32 `steps`."""
    cosine, sine = short_arc(beyond_quarter_turns(steps))
    return with_quarter_turns(cosine, sine, steps)


@inlined
def _quarter_turns(steps: Vector) -> Vector:
    return (steps + (1 << 21)) >> 22


@inlined
def beyond_quarter_turns(steps: Vector) -> Vector:
    """The angle of `steps` from the nearest axis, in radians."""
    return convert(steps - (_quarter_turns(steps) << 22), np.float32) * (2 * math.pi / 2**24)


@inlined
def short_arc(x: Vector) -> tuple[Vector, Vector]:
    """Cosine and sine for |x| <= π / 4, by their Taylor series."""
    q = x * x
    sine = x * (1 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040 - q * (1 / 362880)))))
    return 1 - q * (1 / 2 - q * (1 / 24 - q * (1 / 720 - q * (1 / 40320)))), sine


@inlined
def with_quarter_turns(x: Vector, y: Vector, steps: Vector) -> tuple[Vector, Vector]:
    """The point (x, y), turned by the whole number of quarter turns that is nearest to `steps`."""
    odd, opposite = (_quarter_turns(steps) << 31) < 0, (_quarter_turns(steps) << 30) < 0
    x, y = select(odd, 0 - y, x), select(odd, x, y)
    return select(opposite, 0 - x, x), select(opposite, 0 - y, y)
