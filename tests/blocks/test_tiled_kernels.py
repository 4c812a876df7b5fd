"""Kernels that work in tiles, against plain NumPy, at lengths that end anywhere in a tile."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import (
    QAM,
    AntennaCombiner,
    Demapper,
    LDPCCode,
    RateMatcher,
    RateRecover,
    RayleighFading,
    ResourceGrid,
    SlotDemapper,
    SlotMapper,
)
from harqflow.blocks.channel.doppler import unit_phasors
from harqflow.blocks.channel.noise import random_words
from harqflow.blocks.core.errors import TagError
from harqflow.blocks.ldpc.decisions import decide
from harqflow.blocks.simd.products import batch_product, mix_rows

from support import reference

seeds = st.integers(0, 2**32)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@given(st.sampled_from([1, 2, 4, 6, 8, 10]), st.integers(0, 3), st.integers(1, 900), seeds)
def test_rate_matching_moves_each_bit_to_its_position(order, rv, symbols, seed):
    code, rng = LDPCCode(k=500, n=240 * order, bits_per_symbol=order), np.random.default_rng(seed)
    positions = code.sent_positions(rv, n := symbols * order)
    codewords = rng.integers(0, 2, (3, code.codeword_length))
    np.testing.assert_array_equal(RateMatcher(code)(codewords, rv=rv, n=n), codewords[:, positions])
    llrs, expected = rng.integers(-9, 9, (3, n)), np.zeros(codewords.shape)
    np.add.at(expected, (slice(None), positions), llrs)
    np.testing.assert_array_equal(RateRecover(code)(llrs, rv=rv, n=n), expected)


@given(st.integers(1, 4), st.integers(2, 40), st.sampled_from([(), (3,), None]), seeds)
def test_antennas_add_their_matched_filters_and_snrs(antennas, length, noise_shape, seed):
    rng, shape = np.random.default_rng(seed), (3, antennas * length)
    symbols, gain = gaussian(rng, *shape), gaussian(rng, *shape)
    noise_var = rng.uniform(0.1, 2, shape if noise_shape is None else noise_shape)
    result = AntennaCombiner(antennas).process(symbols, gain=gain, noise_var=noise_var)
    weights = 1 / (noise_var if noise_shape is None else np.reshape(noise_var, (-1, 1)))
    weight = result.tags["gain"] / np.reshape(result.tags["noise_var"], (3, -1))
    for found, terms in (result.data, symbols), (result.tags["gain"], gain):
        expected = (terms * gain.conj() * weights).reshape(3, antennas, length).sum(axis=1)
        np.testing.assert_allclose(found * weight, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("between", [False, True])
@given(st.sets(st.integers(0, 13), min_size=1, max_size=4), st.integers(1, 700))
def test_a_slots_data_lie_at_the_grids_positions(between, pilots, length):
    grid = ResourceGrid(dmrs_symbols=sorted(pilots), data_between_pilots=between)
    symbols = 2 + np.arange(2 * length).reshape(2, length)
    slots = SlotMapper(grid)(symbols)
    positions = grid.data_positions(grid.prbs_for(length))[:length]
    np.testing.assert_array_equal(slots[:, positions], symbols)
    both = np.hstack([slots, -slots])
    taken = SlotDemapper(grid, antennas=2).process(both, gain=2 * both, data_symbols=length)
    np.testing.assert_array_equal(taken.data, np.hstack([symbols, -symbols]))
    np.testing.assert_array_equal(taken.tags["gain"], 2 * taken.data)


@given(st.integers(1, 5), st.integers(1, 4), st.integers(1, 50), seeds)
def test_mixing_rows_is_a_matrix_product(rows, inner, columns, seed):
    rng = np.random.default_rng(seed)
    matrix, values = rng.normal(size=(rows, inner)), gaussian(rng, 2, 3, inner, columns)
    np.testing.assert_allclose(mix_rows(matrix, values), matrix @ values, atol=1e-5)


@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize("scale", [1e-13, 1e13])
def test_an_extreme_gain_gives_the_same_llrs_and_leaves_its_neighbours_alone(order, scale):
    rng = np.random.default_rng(1)
    symbols, gain, noise_var = gaussian(rng, 1, 37), gaussian(rng, 1, 37), np.full((1, 37), 0.3)
    demapper, scales = Demapper(QAM(order)), np.where(np.arange(37) % 9, 1, scale)
    usual = demapper(symbols, gain=gain, noise_var=noise_var)
    found = demapper(symbols * scales, gain=gain * scales, noise_var=noise_var * scales**2)
    expected = reference.qam_llrs(symbols, order, 0.3, gain, "exact")
    np.testing.assert_allclose(found[0], expected, rtol=1e-4, atol=1e-4)
    untouched = np.repeat(scales == 1, order)
    np.testing.assert_array_equal(found[:, untouched], usual[:, untouched])


@pytest.mark.parametrize("gain", [1, np.ones(4)])
def test_combining_keeps_its_symbols_at_a_tiny_noise_variance(gain):
    result = AntennaCombiner(2).process([1j, -1, 1j, -1], gain=gain, noise_var=1e-25)
    np.testing.assert_allclose(result.data / result.tags["gain"], [1j, -1], rtol=1e-5)


@given(st.integers(1, 5), st.integers(1, 9), st.integers(1, 20), st.sampled_from([1, 3]), seeds)
def test_a_product_sums_each_items_own_span(rows, inner, columns, matrices, seed):
    rng = np.random.default_rng(seed)
    left, right = gaussian(rng, 3, rows, inner), gaussian(rng, matrices, inner, columns)
    np.testing.assert_allclose(batch_product(left, right), left @ right, atol=2e-5)
    spans = np.sort(rng.integers(0, inner + 1, (3, 2)))
    inside = (spans[:, :1] <= np.arange(inner)) & (np.arange(inner) < spans[:, 1:])
    expected = (left * inside[:, None]) @ right
    np.testing.assert_allclose(batch_product(left, right, spans), expected, atol=2e-5)


@given(st.integers(1, 70), seeds)
def test_phasors_lie_on_the_circle_after_many_turns(length, seed):
    turns = np.random.default_rng(seed).uniform(-1e6, 1e6, (2, length))
    np.testing.assert_allclose(unit_phasors(turns), np.exp(2j * np.pi * turns), atol=5e-7)


@given(st.integers(1, 40), st.integers(1, 70), st.integers(1, 70), seeds)
def test_each_symbol_gets_the_fade_of_its_interval(coherence, first, second, seed):
    rng, fading = np.random.default_rng(seed), RayleighFading(coherence=coherence)
    carried, start = {}, 0
    for part, length in enumerate([first, second]):
        symbols = gaussian(rng, 3, length)
        out = fading.process(symbols, rng=rng, part=part, **carried)
        expected = out.tags["fading_state"][:, np.arange(start, start + length) // coherence]
        np.testing.assert_array_equal(out.tags["gain"].reshape(3, length), expected)
        np.testing.assert_allclose(out.data, symbols * expected, atol=1e-5)
        carried, start = {name: out.tags[name] for name in fading.carries}, length


@pytest.mark.parametrize("undecided", [np.int16(0), np.float32(1)])
@given(st.integers(1, 150), st.integers(1, 2), seeds)
def test_decisions_are_taken_from_any_view_of_the_beliefs(undecided, length, step, seed):
    stored = np.random.default_rng(seed).integers(-40, 40, (4, 300)).astype(undecided.dtype)
    beliefs = stored[:, : step * length : step]
    bits, has_evidence = decide(beliefs, undecided)
    np.testing.assert_array_equal(bits, beliefs < undecided)
    np.testing.assert_array_equal(has_evidence, (beliefs != undecided).all(axis=1))


@pytest.mark.parametrize("source", ["SFC64", "PCG64", "MT19937", "Philox"])
def test_random_words_are_numpys_integers_and_leave_the_same_state(source):
    ours, numpys = (np.random.Generator(getattr(np.random, source)(5)) for _ in range(2))
    for count in 1, 64:
        assert ours.integers(9, dtype=np.uint32) == numpys.integers(9, dtype=np.uint32)
        expected = numpys.integers(0, 2**64, count, np.uint64)
        np.testing.assert_array_equal(random_words(ours, count), expected)


@pytest.mark.parametrize("wrong", [0.0, -0.0, -1.0, np.inf, np.nan, -np.nan])
@pytest.mark.parametrize("place", [0, 68])
def test_one_wrong_variance_among_many_is_refused(wrong, place):
    noise_var = np.full((1, 69), 1e-44, np.float32)
    Demapper(QAM(4))(np.ones((1, 69)), noise_var=noise_var)
    noise_var[0, place] = wrong
    with pytest.raises(TagError, match="positive and finite"):
        Demapper(QAM(4))(np.ones((1, 69)), noise_var=noise_var)


@given(st.sampled_from([4, 6, 8]), st.integers(1, 400), st.booleans(), seeds)
def test_exact_llrs_hold_far_outside_the_constellation_at_any_weight(order, length, shared, seed):
    rng = np.random.default_rng(seed)
    symbols = gaussian(rng, length) * np.float32(10) ** rng.integers(-2, 2, length, np.int8)
    noise_var = 10 ** rng.uniform(-3, 3, None if shared else length)
    expected = reference.qam_llrs(symbols, order, noise_var, 1, "exact")
    tolerance = 1e-5 + 1e-6 / np.repeat(np.broadcast_to(noise_var, length), order)
    error = abs(Demapper(QAM(order))(symbols, noise_var=noise_var) - expected)
    assert (error <= tolerance + 1e-5 * abs(expected)).all()
