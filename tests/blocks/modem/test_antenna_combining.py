"""Maximum-ratio combining of receive antennas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import comb

from harqflow import blocks as b
from harqflow.blocks import AntennaCombiner
from harqflow.chains import Flowgraph, MaxRatioCombiner, Split

from support.channels import TINY
from support.signals import assert_mean, gaussian, seeds

RNG = np.random.default_rng


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_combining_has_the_closed_form_ber(antennas):
    back = b.SlotDemapper(TINY, antennas) >> b.AntennaCombiner(antennas) >> b.Demapper(b.QPSK())
    chain = (
        b.QPSK()
        >> b.SlotMapper(TINY)
        >> b.TDLChannel(TINY, "TDLB100", 70, antennas)
        >> b.AWGN(2)
        >> back
    )
    bits = RNG(1).integers(0, 2, (8000, 24))
    mu = np.sqrt(1 / (1 + 2 / 10**0.2))
    terms = (comb(antennas - 1 + n, n) * ((1 + mu) / 2) ** n for n in range(antennas))
    assert_mean(
        ((chain(bits, rng=RNG(0)) < 0) != bits).mean(axis=1),
        ((1 - mu) / 2) ** antennas * sum(terms),
    )


def test_the_combiner_equals_the_flowgraphs():
    graph = Flowgraph(split=Split(), add=MaxRatioCombiner()).connect(
        "input", "split.out0", "add.in0", "output"
    )
    graph.connect("split.out1", "add.in1")
    symbols, gain = RNG(0).normal(size=(2, 3, 8, 2)).view(complex)[..., 0]
    tags = {"gain": gain, "noise_var": RNG(1).uniform(0.1, 2, (3, 8))}
    ours, theirs = (each >> b.Demapper(b.QAM(4)) for each in (b.AntennaCombiner(2), graph))
    np.testing.assert_allclose(ours(symbols, **tags), theirs(symbols, **tags), rtol=1e-4, atol=1e-4)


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


@pytest.mark.parametrize("gain", [1, np.ones(4)])
def test_combining_keeps_its_symbols_at_a_tiny_noise_variance(gain):
    result = AntennaCombiner(2).process([1j, -1, 1j, -1], gain=gain, noise_var=1e-25)
    np.testing.assert_allclose(result.data / result.tags["gain"], [1j, -1], rtol=1e-5)
