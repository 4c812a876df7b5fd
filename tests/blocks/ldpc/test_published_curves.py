"""The LDPC decoders against AFF3CT's published error rates."""

import functools

import pytest

from harqflow.blocks import CustomLDPCCode, MinSumDecoder
from harqflow.chains import standard_link

from support.ldpc_decoders import DECODERS
from support.matrix_files import published_matrix
from support.signals import assert_rate, noisy_llrs

WIMAX = published_matrix("WIMAX_288_576.alist")


@pytest.mark.skipif(not WIMAX.exists(), reason="needs AFF3CT's file in HARQFLOW_TEST_MATRICES")
@pytest.mark.parametrize(
    ("decoder", "published"),
    [
        (DECODERS["layered"], {1.5: 0.105, 2: 0.0116}),
        (functools.partial(MinSumDecoder, offset=0, factor=0.825), {1.5: 0.134, 2: 0.0141}),
    ],
    ids=["sum-product", "min-sum"],
)
def test_aff3cts_curves(decoder, published):
    code, frames = CustomLDPCCode.from_alist(WIMAX, bits_per_symbol=1), 3000
    for ebn0_db, rate in published.items():
        bits, llrs = noisy_llrs(code, standard_link(code).esn0_db(ebn0_db), frames)
        wrong = (decoder(code, 100)(llrs) != bits).any(axis=1)
        assert_rate(wrong.sum(), frames, rate, expected_trials=100 / rate)
