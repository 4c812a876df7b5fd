"""Soft combining of LLRs."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from harqflow.blocks import HarqCombiner, NRPolarCode, RateRecover

from support.signals import seeds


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
