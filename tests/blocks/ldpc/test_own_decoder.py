"""What a user's LDPC decoder needs: the parity-check matrix, and the example that uses it."""

import functools
import runpy

import numpy as np
import pytest

from harqflow.blocks import CustomLDPCCode, LDPCCode, MinSumDecoder

from support import reference
from support.ldpc_decoders import CODE, SEGMENTED
from support.scripts import ROOT
from support.signals import SIGMAS, assert_rate, noisy_llrs, random_bits

equal = np.testing.assert_array_equal


@pytest.mark.parametrize("code", [CODE, SEGMENTED, LDPCCode(300, 0.8, bits_per_symbol=6)], ids=str)
def test_the_matrix_checks_what_the_encoder_gives(code):
    assert (code.matrix != reference.parity_check_matrix(code)).nnz == 0
    messages = random_bits(0, code.code_blocks, code.message_length)
    words = np.ones((code.code_blocks, code.matrix.shape[1]), int)
    words[:, code.codeword_columns] = code.encoder()(messages.ravel()).reshape(len(words), -1)
    words[:, code.message_columns] = messages
    assert not (code.matrix @ words.T % 2).any()
    assert not words[:, code.filler_columns].any()
    systematic = {1: 22, 2: 10}[code.base_graph] * code.lifting_size  # TS 38.212 5.2.2
    equal(code.filler_columns, np.arange(code.message_length, systematic))
    equal(code.punctured_columns, np.arange(2 * code.lifting_size))


def test_columns_of_a_limited_buffer_and_of_a_custom_code():
    z = CODE.lifting_size
    limited = LDPCCode(70, 1 / 2, n_ref=300)
    equal(limited.punctured_columns, [*range(2 * z), *range(2 * z + 300, 52 * z)])
    custom = CustomLDPCCode([[1, 1, 0, 0], [0, 0, 1, 1]], punctured=[1])
    equal(custom.punctured_columns, [1])
    equal(custom.codeword_columns, range(4))
    equal(custom.message_columns, custom.message_positions)
    assert len(custom.filler_columns) == 0


@functools.cache
def example():
    return runpy.run_path(str(ROOT / "examples" / "custom_decoder.py"))


@pytest.mark.parametrize("factor", [0.75, 0.825])
def test_the_numpy_example_gives_the_built_in_posteriors(factor):
    """Each of a bit's at most 23 messages, and its input, is rounded by up to 1/160."""
    llrs = noisy_llrs(CODE, 0, 20)[1]
    own = example()["NormalisedMinSum"](CODE, 2, factor).posteriors(llrs)[:, CODE.codeword_columns]
    fast = MinSumDecoder(CODE, 2, False, offset=0, factor=factor, soft="codeword")(llrs)
    known = own > 1e3
    np.testing.assert_allclose(fast[~known], own[~known], atol=24 / 160)


def test_the_numpy_example_passes_the_same_frames(capsys):
    example()["main"]()
    words = capsys.readouterr().out.replace(".", " ").split()
    frames, own, fast, agreed = (int(word) for word in words if word.isdigit())
    assert 0 < own < frames
    assert_rate(fast, frames, own / frames, frames)
    by_chance = (own * fast + (frames - own) * (frames - fast)) / frames
    assert agreed > by_chance + SIGMAS * np.sqrt(frames / 4)
