"""Rate matching and recovery."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import LDPCCode, NRPolarCode, PolarCode, RateMatcher, RateRecover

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


@given(st.sampled_from([1, 2, 4, 6, 8, 10]), st.integers(0, 3), st.integers(1, 900), seeds)
def test_rate_matching_moves_each_bit_to_its_position(order, rv, symbols, seed):
    code, rng = LDPCCode(k=500, n=240 * order, bits_per_symbol=order), np.random.default_rng(seed)
    positions = code.sent_positions(rv, n := symbols * order)
    codewords = rng.integers(0, 2, (3, code.codeword_length))
    np.testing.assert_array_equal(RateMatcher(code)(codewords, rv=rv, n=n), codewords[:, positions])
    llrs, expected = rng.integers(-9, 9, (3, n)), np.zeros(codewords.shape)
    np.add.at(expected, (slice(None), positions), llrs)
    np.testing.assert_array_equal(RateRecover(code)(llrs, rv=rv, n=n), expected)
