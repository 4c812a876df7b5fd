"""A gain or noise variance that would fit the frames as well as the symbols."""

import numpy as np
import pytest

from harqflow import blocks as b
from harqflow.chains import LinkWarning

RNG = np.random.default_rng
BITS = RNG(0).integers(0, 2, (8, 16))
SYMBOLS, GAIN = b.QPSK()(BITS), np.exp(1j * np.arange(8))
DEMAPPER = b.Demapper(b.QPSK())


class DropTwo(b.Block):
    input = output = b.Port("symbols")

    def output_length(self, length):
        return length - 2

    def work(self, symbols):
        return symbols[:, 2:]


@pytest.mark.parametrize(
    ("block", "data", "tags"),
    [
        (DEMAPPER, SYMBOLS, {"gain": GAIN, "noise_var": 1}),
        (DEMAPPER, SYMBOLS, {"noise_var": list(range(1, 9))}),
        (DEMAPPER, b.Signal(SYMBOLS, {"noise_var": 1}), {"gain": GAIN}),
        (DEMAPPER, np.stack([SYMBOLS] * 3), {"gain": GAIN[None], "noise_var": 1}),
        (DropTwo() >> DEMAPPER, np.ones((8, 10)), {"gain": GAIN, "noise_var": 1}),
    ],
)
def test_both_readings_get_a_warning(block, data, tags):
    with pytest.warns(LinkWarning, match="8 values of .* a frame has 8 symbols too") as caught:
        block(data, **tags)
    assert caught[0].filename == __file__


def test_the_warnings_two_remedies_have_their_meanings():
    for gain in GAIN[..., None], GAIN[..., None, :]:
        np.testing.assert_array_equal(DEMAPPER(SYMBOLS * gain, gain=gain, noise_var=1) < 0, BITS)
        noise_var = 2 + gain.real
        expected = DEMAPPER(SYMBOLS / noise_var, noise_var=1)
        np.testing.assert_allclose(DEMAPPER(SYMBOLS, noise_var=noise_var), expected, rtol=1e-5)


def test_one_reading_gets_none():
    DEMAPPER(SYMBOLS[:, :7], gain=GAIN, noise_var=1)
    DEMAPPER(SYMBOLS[0], gain=GAIN, noise_var=1)
    DEMAPPER(SYMBOLS, noise_var=np.ones(8))
    DEMAPPER(SYMBOLS[:0], noise_var=np.ones(0))
    (DropTwo() >> DEMAPPER)(SYMBOLS, gain=GAIN, noise_var=1)


def test_a_tag_that_a_block_set_gets_none():
    class OwnDemapper(b.Block):
        input, output = b.Port("symbols"), b.Port("llrs")

        def work(self, symbols, gain, noise_var):
            return DEMAPPER(symbols, gain=gain, noise_var=noise_var)

    channel = b.RayleighFading() >> b.AWGN(10)
    received = channel.process(SYMBOLS, rng=RNG(0))
    assert received.tags["gain"].shape == (8,)
    DEMAPPER(received)
    (channel >> OwnDemapper())(SYMBOLS, rng=RNG(0))
