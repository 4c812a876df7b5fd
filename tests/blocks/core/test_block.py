"""Blocks and their tags, as a user who writes blocks meets them."""

import attrs
import numpy as np
import pytest

from harqflow.blocks import QPSK, Block, Demapper, Map, Port, Signal, as_column

from support.user_blocks import Power, Repeat


@attrs.frozen
class Erase(Block):
    input, output = Port("bits"), Port("llrs")

    def work(self, bits, rng, erasure_rate=0.5):
        erased = rng.random(bits.shape) < as_column(erasure_rate)
        return np.where(erased, 0, np.where(bits, -np.inf, np.inf))


def test_users_blocks_connect_and_keep_the_batch_shape():
    out = (Repeat(2) >> QPSK() >> Power()).process(np.ones((2, 3, 5)))
    assert out.data.shape == (2, 3, 5)
    np.testing.assert_allclose(out.tags["power"], np.ones((2, 3)), rtol=1e-6)


def test_a_tag_can_differ_from_frame_to_frame():
    llrs = Erase()(np.zeros((2, 2, 4)), rng=np.random.default_rng(0), erasure_rate=[[0], [1]])
    assert llrs.dtype == np.float32
    assert llrs[..., 0].tolist() == [[np.inf, np.inf], [0, 0]]


def test_an_output_that_was_passed_through_is_the_callers_own():
    symbols = np.ones(4, np.complex64)
    Power()(symbols)[:] = 0
    assert symbols.all()


def test_a_block_cannot_change_its_input():
    def clear(bits):
        bits[:] = 0

    with pytest.raises(ValueError, match="read-only"):
        Map(clear)(np.ones(4, np.uint8))


def test_a_signals_tags_flow_on_and_keywords_override_them():
    signal = Signal(np.ones(1), {"noise_var": 1.0, "note": "kept"})
    out = Demapper(QPSK()).process(signal, noise_var=np.sqrt(8))
    assert out.tags["note"] == "kept"
    np.testing.assert_allclose(out.data, [1, 0], atol=1e-6)


def test_map_gets_tags_by_its_functions_parameters():
    scaled = Map(lambda x, scale, offset=0: x * scale + offset, "llrs", reads=("offset",))
    assert scaled([1, 2], scale=2, offset=1).tolist() == [3, 5]
    assert (Map(np.negative, "llrs") >> Map(np.tanh))([0.0]).tolist() == [0]
