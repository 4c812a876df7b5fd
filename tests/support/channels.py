"""Running channels, and checking the statistics of their gains."""

import numpy as np

from harqflow import blocks as b

from .signals import assert_mean

RNG = np.random.default_rng


def run(block, shape, seed=0, **tags):
    return block.process(np.zeros(shape), rng=np.random.default_rng(seed), **tags)


GRID, TINY = b.ResourceGrid(), b.ResourceGrid(symbols=2, dmrs_symbols=(0,))


def gains(channel, frames, prbs=1, **tags):
    """(frames, antennas, symbols, subcarriers), and the channel's state."""
    slots = np.ones((frames, prbs * channel.grid.elements_per_prb))
    out = channel.process(slots, **{"rng": RNG(0), **tags})
    np.testing.assert_array_equal(out.data, out.tags["gain"])
    shape = (frames, channel.antennas, channel.grid.symbols, 12 * prbs)
    return out.data.reshape(shape), {name: out.tags[name] for name in channel.carries}


def assert_correlation(first, second, expected):
    products = second * first.conj()
    assert_mean(products.real, np.real(expected))
    assert_mean(products.imag, np.imag(expected))
