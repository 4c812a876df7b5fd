"""The finite-length bounds, against published values, formulas and plain Monte Carlo."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import logsumexp
from scipy.stats import norm

from harqflow.analysis import normal_approximation, rcu_bound
from harqflow.analysis.results.information_density import density_moments
from harqflow.blocks import BPSK, PSK, QAM, QPSK, Constellation

BOUNDS = [normal_approximation, rcu_bound]
# Eb/N0 in dB for BLERs of 1e-2 to 1e-5, from UCLA's table and from Polyanskiy's SPECTRE.
PUBLISHED = [
    (rcu_bound, 128, 64, [1.954, 2.521, 2.975, 3.361]),
    (normal_approximation, 1000, 500, [0.893, 1.136, 1.331, 1.498]),
]


@pytest.mark.parametrize("modulation", [BPSK(), QPSK(), PSK(1), PSK(2)], ids=repr)
@pytest.mark.parametrize(("bound", "n", "k", "ebn0_db"), PUBLISHED)
def test_published_values_are_met(bound, n, k, ebn0_db, modulation):
    symbols = n // modulation.bits_per_symbol

    def esn0_db_at(bler):
        return brentq(lambda snr: bound(k, symbols, snr, modulation) - bler, -4, 4)

    found = [esn0_db_at(bler) - 10 * math.log10(k / symbols) for bler in (1e-2, 1e-3, 1e-4, 1e-5)]
    assert found == pytest.approx(ebn0_db, abs=0.02)


with pytest.warns(UserWarning, match="are the same"):
    REPEATED_POINT = Constellation([0, 1, 1, 3j])


@pytest.mark.parametrize(
    ("modulation", "esn0_db"),
    [(QAM(4), 8), (QAM(6), 19), (PSK(3), 5), (PSK(4), 19), (REPEATED_POINT, 6)],
)
def test_the_information_density_is_that_of_simulated_symbols(modulation, esn0_db):
    rng, draws = np.random.default_rng(0), 20_000
    points = modulation.constellation.astype(complex) * 10 ** (esn0_db / 20)
    noise = rng.normal(scale=math.sqrt(0.5), size=(draws, 2)) @ [1, 1j]
    distances = np.abs((rng.choice(points, draws) + noise)[:, None] - points) ** 2
    density = math.log(len(points)) - np.abs(noise) ** 2 - logsumexp(-distances, axis=1)
    moments = density_moments(modulation.constellation.astype(complex), 10 ** (esn0_db / 10))
    for moment, samples in zip(moments, (density, (density - density.mean()) ** 2), strict=True):
        assert moment == pytest.approx(samples.mean(), abs=4 * samples.std() / math.sqrt(draws))


def test_a_dense_constellation_at_a_low_snr_has_the_gaussian_capacity():
    k, symbols, snr = 1300, 10_000, 0.1
    capacity, energy_variance = math.log2(1 + snr), np.var(np.abs(QAM(10).constellation) ** 2)
    dispersion = snr * (2 + snr + snr * energy_variance) / ((1 + snr) * math.log(2)) ** 2
    margin = symbols * capacity - k + math.log2(2 * symbols) / 2
    expected = norm.sf(margin / math.sqrt(symbols * dispersion))
    assert normal_approximation(k, symbols, -10, QAM(10)) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize(
    ("k", "n"), [(1, 1), (1, 1000), (3, 1000), (8, 16), (64, 128), (124, 128), (200, 128)]
)
def test_a_bound_falls_with_the_snr_and_never_beats_guessing_without_a_signal(bound, k, n):
    blers = bound(k, n, [-200, -100, *np.arange(-40, 25, 0.5), 100, 200], BPSK())
    help_from_signal = math.sqrt(n * 1e-20)  # its amplitude against the noise at -200 dB
    assert 1 - 2.0**-k - help_from_signal <= blers[0] <= 1
    assert (blers[1:] <= blers[:-1] * (1 + 1e-9)).all()
    assert blers[-1] >= 1 - 2.0 ** min(n - k, 0)


def test_without_noise_random_codes_fail_only_by_equal_codewords():
    assert rcu_bound(20, 16, 200, QPSK()) == pytest.approx((2**20 - 1) / 2**32)


def test_two_codewords_have_the_union_bound_of_all_their_differences():
    differences = [sum(bits) for bits in itertools.product((0, 1), repeat=4)]
    expected = np.mean([norm.sf(math.sqrt(2 * 10 * d)) if d else 1 for d in differences])
    assert rcu_bound(1, 4, 10, BPSK()) == pytest.approx(expected)


def test_one_bit_is_never_better_than_antipodal_signals():
    expected = norm.sf(math.sqrt(2 * 1000 * 10**-2.5))
    assert normal_approximation(1, 1000, -25, BPSK()) >= expected * (1 - 1e-6)


@pytest.mark.parametrize("bound", BOUNDS)
def test_long_codes_turn_at_the_shannon_limit(bound):
    limit_db = 0.187  # of rate 1/2 with binary inputs
    before, after = bound(100_000, 100_000, [limit_db - 0.1, limit_db + 0.1], QPSK())
    assert before > 0.999
    assert after < 0.001


@pytest.mark.parametrize("bound", BOUNDS)
def test_the_result_is_shaped_as_the_snrs(bound):
    blers = bound(64, 64, [[0, 1, 2], [3, 4, 5]], QPSK())
    assert blers.shape == (2, 3)
    assert blers[1, 0] == bound(64, 64, 3, QPSK())
    assert type(bound(64, 64, 3, QPSK())) is float
    assert bound(64, 64, [], QPSK()).shape == (0,)


@pytest.mark.parametrize("modulation", [QAM(4), Constellation([0, 1]), Constellation([1, 2, 3, 4])])
def test_the_union_bound_refuses_other_constellations(modulation):
    with pytest.raises(ValueError, match="BPSK and QPSK only"):
        rcu_bound(64, 64, 3, modulation)


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, 64, 3, QPSK()), "k must be"),
        ((64, 6.5, 3, QPSK()), "symbols must be"),
        ((64, 64, [3, math.nan], QPSK()), "esn0_db must be"),
        ((64, 64, "3", QPSK()), "esn0_db must be"),
        ((64, 64, 3, QPSK), "the class QPSK itself"),
    ],
)
def test_bad_arguments_are_named(bound, arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        bound(*arguments)
