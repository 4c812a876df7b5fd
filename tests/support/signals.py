"""Random test signals, and tolerances that follow from sample sizes."""

import numpy as np
from hypothesis import strategies as st

from harqflow.blocks import AWGN
from harqflow.chains import standard_link

seeds = st.integers(0, 2**32)
SIGMAS = 4.5
"""A right result lies further out than this about once in 150,000 comparisons."""


def random_bits(seed, *shape):
    return np.random.default_rng(seed).integers(0, 2, shape, dtype=np.uint8)


def certain(bits, size=8.0):
    """Noiseless LLRs of `bits`."""
    return np.where(bits, -size, size)


def noisy_llrs(code, esn0_db, frames, seed=0, rv=0):
    """Random payloads and their recovered LLRs, as a decoder gets them."""
    link, bits = standard_link(code), random_bits(seed, frames, code.k)
    chain = link.tx >> AWGN() >> link.rx[:2]
    return bits, chain(bits, rv=rv, esn0_db=esn0_db, rng=np.random.default_rng(seed + 1))


def assert_rate(events, trials, expected, expected_trials=np.inf):
    """`expected` may itself be an estimate, from `expected_trials`."""
    deviation = np.sqrt(expected * (1 - expected) * (1 / trials + 1 / expected_trials))
    assert abs(events / trials - expected) <= SIGMAS * deviation, (events / trials, expected)


def assert_mean(samples, expected):
    """For independent `samples`."""
    error = np.std(samples) / np.sqrt(np.size(samples))
    assert abs(np.mean(samples) - expected) <= SIGMAS * error, (np.mean(samples), expected)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)
