"""Scrambling and descrambling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import Descrambler, Scrambler

from support import reference
from support.signals import certain, random_bits, seeds
from support.vectors import as_text, cases, digest


@pytest.mark.parametrize("case", cases("scrambling"), ids=lambda case: str(case["rnti"]))
def test_the_scrambler_matches_its_peers(case):
    scrambler = Scrambler.for_shared_channel(case["rnti"], case["n_id"], case["codeword"])
    sequence = scrambler(np.zeros(case["n"]))
    assert (as_text(sequence[:32]), digest(sequence)) == (case["head"], case["digest"])


@given(st.integers(0, 2**31 - 1), seeds)
def test_descrambling_undoes_scrambling(c_init, seed):
    bits = random_bits(seed, 2, 70)
    scrambled = Scrambler(c_init)(bits)
    np.testing.assert_array_equal(scrambled, bits ^ reference.gold_sequence(c_init, 70))
    np.testing.assert_array_equal(
        Descrambler(c_init)(certain(scrambled, np.inf)), certain(bits, np.inf)
    )
