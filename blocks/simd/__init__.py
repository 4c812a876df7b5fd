"""Explicit SIMD for numba kernels. A vector has lanes, each of which holds one number.

Kernels see complex arrays as floats with I and Q interleaved, and call those `iq` or `axes`.
"""
