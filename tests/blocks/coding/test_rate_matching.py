"""Rate matching, recovery and combining."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import HarqCombiner, LDPCCode, NRPolarCode, PolarCode, RateMatcher, RateRecover

from support.signals import random_bits, seeds


@st.composite
def transmissions(draw):
    """A code, and tags that it accepts."""
    family = draw(st.sampled_from(["ldpc", "polar", "nr"]))
    if family == "polar":
        return PolarCode(20, (40, draw(st.integers(1, 99)))), {"rv": draw(st.integers(0, 1))}
    if family == "nr":
        k = draw(st.integers(12, 1200))
        return NRPolarCode(k, k + draw(st.integers(30, 3000)), "uplink"), {}
    unit, n_ref = draw(st.sampled_from([1, 2, 6])), draw(st.sampled_from([None, 900]))
    code = LDPCCode(draw(st.integers(1, 18_000)), 1 / 2, bits_per_symbol=unit, n_ref=n_ref)
    return code, {"rv": draw(st.integers(0, 3)), "n": unit * draw(st.integers(1, 9000))}


@given(transmissions(), seeds)
def test_recovery_is_the_adjoint_of_matching(transmission, seed):
    code, tags = transmission
    codeword = random_bits(seed, RateMatcher(code).input.length)
    sent = RateMatcher(code)(codeword, **tags)
    llrs = np.random.default_rng(seed).integers(-9, 10, len(sent))  # whole, so sums are exact
    assert sent @ llrs == codeword @ RateRecover(code)(llrs, **tags).astype(int)


def test_fillers_and_unsent_bits_get_zero_and_repeats_add():
    code = LDPCCode(3816, 308 / 1024)
    fillers = np.arange(3832 - 768, 3840 - 768)
    twice = RateRecover(code)(np.ones(2 * 19_192), n=2 * 19_192)
    np.testing.assert_array_equal(twice, 2 * ~np.isin(np.arange(19_200), fillers))
    assert not RateRecover(code)(np.ones(code.n))[code.n + 8 :].any()


@given(seeds)
def test_combining_is_order_independent(seed):
    rounds = np.random.default_rng(seed).normal(0, 10, (3, 2, 50))
    for order in itertools.permutations(rounds):
        total = None
        for llrs in order:
            total = HarqCombiner().process(llrs, soft_buffer=total).tags["soft_buffer"]
        np.testing.assert_allclose(total, rounds.sum(axis=0), atol=1e-4)


def test_opposite_certainties_cancel():
    assert HarqCombiner()([np.inf, np.inf], soft_buffer=[-np.inf, -1e30]).tolist() == [0, np.inf]
    code = NRPolarCode(12, 1024, "downlink")  # each bit twice
    assert not RateRecover(code)(np.repeat([np.inf, -np.inf], 512)).any()


def test_only_a_growing_buffer_may_be_shorter():
    assert HarqCombiner(growing=True)([1, 1, 1], soft_buffer=[5]).tolist() == [1, 1, 6]
    with pytest.raises(ValueError, match="HarqCombiner needs a soft_buffer of the input's shape"):
        HarqCombiner()([1, 1, 1], soft_buffer=[5])
