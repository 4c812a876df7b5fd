"""The LDPC decoders in each of their forms, and LLRs to try them on."""

import functools

import numpy as np
import pytest

from harqflow.blocks import LDPCCode, MinSumDecoder, SPADecoder

from .signals import noisy_llrs

CODE, SEGMENTED = LDPCCode(70, 1 / 2), LDPCCode(3901, 1 / 4)
DECODERS = {
    "flooding": SPADecoder,
    "layered": functools.partial(SPADecoder, schedule="layered"),
    "min-sum": MinSumDecoder,
    "normalised": functools.partial(MinSumDecoder, offset=0, factor=0.75),
}
each_decoder = pytest.mark.parametrize("decoder", DECODERS.values(), ids=DECODERS)


@functools.cache
def varied_llrs(code, esn0_db, frames):
    """Frames that end early, late and never, some of them too weak or too strong for 8 bits."""
    llrs = noisy_llrs(code, esn0_db + np.linspace(-2, 3, frames), frames)[1]
    llrs[::4] *= 9
    llrs[1::8] *= 0.1
    return llrs
