"""Explicit SIMD for numba kernels."""
