"""Modulation, demapping, scrambling and SNR estimation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import (
    AWGN,
    QAM,
    QPSK,
    Demapper,
    Descrambler,
    PilotInserter,
    RayleighFading,
    Scrambler,
    SNRError,
    SNREstimator,
)

from support import reference
from support.signals import assert_mean, certain, random_bits, seeds
from support.vectors import as_text, cases, digest

each_order = pytest.mark.parametrize("order", [1, 2, 4, 6, 8, 10])


@each_order
def test_symbols_are_the_standards_and_have_unit_energy(order):
    labels = np.arange(2**order)[:, None] >> np.arange(order) & 1
    symbols = QAM(order)(labels.ravel())
    np.testing.assert_allclose(symbols, reference.qam_symbols(labels), atol=1e-6)
    assert np.mean(abs(symbols) ** 2) == pytest.approx(1, rel=1e-6)


@each_order
@pytest.mark.parametrize("method", ["exact", "maxlog"])
@pytest.mark.parametrize("esn0_db", [-20, 5, 25, 60])
@pytest.mark.parametrize(
    "channel", [AWGN(), RayleighFading() >> AWGN(), RayleighFading(3) >> AWGN()]
)
def test_llrs_match_a_sum_over_the_constellation(order, method, esn0_db, channel):
    bits, rng = random_bits(0, 37 * order), np.random.default_rng(1)
    received = (QAM(order) >> channel).process(bits, esn0_db=esn0_db, rng=rng)
    noise_var, gain = received.tags["noise_var"], received.tags.get("gain", 1)
    expected = reference.qam_llrs(received.data, order, noise_var, gain, method)
    actual = Demapper(QAM(order), method)(received)
    np.testing.assert_allclose(actual, expected, rtol=1e-3, atol=1e-4 + 1e-6 / noise_var)


@each_order
def test_extreme_symbols_and_gains_give_no_nan(order):
    symbols = np.array([3e38 - 3e38j, 3e38 + 3e38j, 1e20j, 0, 1e-40])
    for noise_var in (1e-300, 1, 1e300):
        for gain in (1, 1e-12 + 1e-12j, 1e-30, 1e30):
            assert not np.isnan(Demapper(QAM(order))(symbols, noise_var=noise_var, gain=gain)).any()
    assert not Demapper(QAM(order))(symbols, noise_var=1, gain=0).any()


def test_noise_variance_may_differ_per_symbol():
    llrs = Demapper(QPSK())(QPSK()([[0] * 4] * 2), noise_var=[[1, 2], [4, 8]])
    np.testing.assert_allclose(llrs, [[2, 2, 1, 1], [0.5, 0.5, 0.25, 0.25]], rtol=1e-6)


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


@pytest.mark.parametrize(
    ("fading", "estimate_gain"),
    [(None, False), (RayleighFading(3), False), (RayleighFading(), True)],
)
def test_the_noise_estimate_is_unbiased_with_the_chi_squared_spread(fading, estimate_gain):
    channel = AWGN(7) if fading is None else fading >> AWGN(7)
    chain = PilotInserter(8) >> channel >> SNREstimator(8, estimate_gain)
    out = chain.process(np.ones((20_000, 5)), rng=np.random.default_rng(0))
    relative = out.tags["noise_var"] / 10**-0.7
    assert_mean(relative, 1)
    assert_mean((relative - 1) ** 2, 1 / (8 - estimate_gain))
    # The gain that comes out belongs to the data, off by its own estimation error at most.
    residual = abs(out.data - np.reshape(out.tags.get("gain", np.ones(20_000)), (20_000, -1))) ** 2
    assert_mean(residual[:, -1], 10**-0.7 * (1 + estimate_gain / 8))


def test_an_snr_error_scales_the_llrs_too():
    symbols = QPSK()([0, 1])
    believed = (SNRError(3) >> Demapper(QPSK()))(symbols, noise_var=1)
    np.testing.assert_allclose(believed, np.array([2, -2]) * 10**0.3, rtol=1e-6)


def test_a_random_snr_error_has_its_mean_and_spread():
    out = SNRError(1, std_db=2).process(
        np.ones((20_000, 1)), noise_var=1, rng=np.random.default_rng(0)
    )
    error_db = -10 * np.log10(out.tags["noise_var"])
    assert_mean(error_db, 1)
    assert_mean((error_db - 1) ** 2, 4)
