"""Retransmission of code block groups, against the standard and closed forms."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate

from support.signals import assert_mean, assert_rate

RNG = np.random.default_rng
FIVE = b.LDPCCode(k=16_001, rate=1 / 4, n=64_008)  # five code blocks, of unequal lengths


@pytest.mark.parametrize(
    ("passed", "groups", "again"),
    [
        ("11101", 2, "00011"),
        ("11011", 2, "11100"),
        ("10111", 4, "11000"),
        ("11011", 8, "00100"),
        ("11111", 4, "11111"),
    ],
)
def test_groups_are_the_standards(passed, groups, again):
    found = c.failed_groups(np.array([[bit == "1" for bit in passed]]), groups)
    assert "".join(str(int(bit)) for bit in found[0]) == again


def test_a_masked_block_keeps_the_bits_that_it_has_in_a_whole_transmission():
    codewords = RNG(0).integers(0, 2, 5 * FIVE.codeword_length)
    pieces = np.split(
        b.RateMatcher(FIVE)(codewords, rv=2), np.cumsum([12_800, 12_802, 12_802, 12_802])
    )
    mask = (True, False, False, True, False)
    sent = b.RateMatcher(FIVE)(codewords, rv=2, code_block_mask=mask)
    assert sent.tolist() == [*pieces[0], *pieces[3]]
    back = b.RateRecover(FIVE)(1 - 2.0 * sent, rv=2, code_block_mask=mask).reshape(5, -1)
    assert abs(back).sum(axis=1).tolist() == [12_800, 0, 0, 12_802, 0]


def erase_blocks(llrs, rng):
    kept = rng.random((len(llrs), 5, 1)) >= 0.2
    return (llrs.reshape(len(llrs), 5, -1) * kept).reshape(llrs.shape)


@pytest.mark.parametrize(
    ("groups", "sizes"), [(None, [5]), (2, [3, 2]), (4, [2, 1, 1, 1]), (8, [1] * 5)]
)
def test_groups_cost_what_their_closed_form_says(groups, sizes):
    link = c.standard_link(FIVE, b.MinSumDecoder(FIVE, 3))
    link = attrs.evolve(link, rx=link.rx[:2] >> b.Map(erase_blocks, "llrs") >> link.rx[2:])
    harq = c.HarqController(link, c.StopAndWait((0, 0), code_block_groups=groups))
    record = harq.run(RNG(0).integers(0, 2, (150, FIVE.k)), esn0_db=10, rng=RNG(1))
    assert_mean(record.coded_bits / FIVE.n, 1 + sum(n / 5 * (1 - 0.8**n) for n in sizes))
    assert_rate(record.delivered.sum(), 150, (1 - 0.2**2) ** 5)


def test_groups_raise_the_throughput_over_multipath_and_lose_no_frames():
    code = b.LDPCCode.from_mcs(20, 106, 144)
    fading = b.TDLChannel(b.ResourceGrid(), "TDLA30", doppler_hz=400)
    link = c.ofdm_link(code, fading, b.MinSumDecoder(code))
    policies = (c.StopAndWait(code_block_groups=groups) for groups in (None, 6))
    whole, grouped = (
        simulate(c.HarqController(link, p, rtt_ms=4), esn0_db=16, max_frames=60).points[0]
        for p in policies
    )
    assert grouped.throughput > 1.05 * whole.throughput
    assert grouped.bler == whole.bler == 0


@pytest.mark.parametrize(("n", "bits_per_symbol", "half"), [(3002, 2, 1502), (3004, 4, 1504)])
def test_a_block_that_splits_a_symbol_is_padded(n, bits_per_symbol, half):
    code = b.NRPolarCode(k=1200, n=n, link="uplink", bits_per_symbol=bits_per_symbol)
    harq = c.HarqController(c.standard_link(code), c.StopAndWait((0, 0), code_block_groups=2))
    rng, esn0_db = np.random.default_rng(0), {2: 0.7, 4: 6.5}[bits_per_symbol]
    record = harq.run(rng.integers(0, 2, (30, 1200)), esn0_db=esn0_db, rng=rng)
    assert {n + half} <= set(record.coded_bits) <= {n, n + half, 2 * n}
    assert record.delivered[record.coded_bits == n + half].all()
