"""The tag `iterations` counts each iteration of an LDPC decoder once."""

import numpy as np
import pytest

from harqflow.blocks import LDPCCode, Signal, SPADecoder
from harqflow.blocks.core.errors import TagError
from harqflow.chains import HarqController, StopAndWait, standard_link

from support.ldpc_decoders import CODE, each_decoder
from support.signals import noisy_llrs, random_bits

equal = np.testing.assert_array_equal


@each_decoder
@pytest.mark.parametrize("keep_state", [False, True])
def test_harq_counts_each_iteration_once(decoder, keep_state):
    first = decoder(CODE, 3, False, soft="codeword", keep_state=keep_state)
    link = standard_link(CODE, first >> decoder(CODE, 9, False, keep_state=keep_state))
    record = HarqController(link, StopAndWait((0, 2, 3))).run(
        random_bits(0, 30, CODE.k), esn0_db=np.linspace(-8, 6, 30), rng=np.random.default_rng(0)
    )
    assert set(record.transmissions) == {1, 2, 3}
    equal(record.iterations, 12 * record.transmissions)


def test_the_tag_iterations_is_not_taken_for_the_limit():
    with pytest.raises(TagError, match=r"SPADecoder\(code, iterations="):
        SPADecoder(CODE)(noisy_llrs(CODE, 0, 2)[1], iterations=5)


def test_a_count_that_a_users_block_shares_among_frames_is_added():
    code = LDPCCode(k=40, rate=1 / 3)
    signal = Signal(np.ones((2, code.codeword_length)), {"iterations": 3})
    out = SPADecoder(code, 2, early_stop=False).process(signal)
    assert out.tags["iterations"].tolist() == [5, 5]
