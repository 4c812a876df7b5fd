"""Chains: indexing, printing and timing profiles."""

import numpy as np

from harqflow.blocks import QPSK, Chain, CRCAttach, LDPCEncoder, Profile

from support.user_blocks import CODE, Power, Repeat


def test_chains_flatten_index_and_slice():
    chain = Repeat() >> (Repeat(2) >> QPSK()) >> Power()
    assert len(chain) == 4
    assert chain[1] == Repeat(2)
    assert chain[-2:] == Chain(QPSK(), Power())
    assert list(chain[:1]) == [Repeat()]


def test_a_chain_prints_its_blocks_and_sizes():
    assert str(CRCAttach("16") >> LDPCEncoder(CODE)).splitlines() == [
        "bits",
        "  >> CRCAttach('16')                        bits",
        "  >> LDPCEncoder(LDPCCode(k=40, rate=0.5))  500 bits",
    ]


def test_profiles_count_each_block():
    profile = (Repeat(2) >> QPSK()).profile(np.ones((7, 4)))
    assert profile.frames == {"Repeat": 7, "QPSK": 7}
    assert "Repeat" in str(profile)
    with Profile() as idle:
        pass
    QPSK()([0, 0])
    assert not idle.frames
