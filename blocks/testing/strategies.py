"""Hypothesis strategies for batches of frames, and for valid codes.

Frames come from a drawn seed and a few drawn traits. Drawing each value would be too slow for
real frame lengths, and would give decoders almost constant input.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from hypothesis import strategies as st

from ..coding.code import Code
from ..coding.polynomial import as_crc
from ..core.parameters import whole
from ..core.ports import Array
from ..ldpc.code import LDPCCode
from ..modem.qam import BITS_PER_SYMBOL
from ..polar.incremental import PolarCode
from ..polar.nr import NRPolarCode

Size = int | st.SearchStrategy[int] | None
_Shape = tuple[int, int]

seeds = st.integers(0, 2**32 - 1)
_EXTREME_LLRS = (np.inf, -np.inf, 1e30, -1e30, 1e4, -1e4, 1e-30, 0.0)


def bits(length: Size = None, frames: Size = None) -> st.SearchStrategy[Array]:
    """Batches of (frames, length) uint8 bits: mostly uniform, some sparse or constant.

    Each size is a number or a strategy; by default, 1 to 64 bits and 1 to 6 frames.

    >>> from hypothesis import given
    >>> from harqflow.blocks import CRCAttach, CRCCheck
    >>> @given(bits())
    ... def test_clean_frames_pass(payload):
    ...     assert (CRCAttach("16") >> CRCCheck("16")).process(payload).tags["crc_ok"].all()
    >>> test_clean_frames_pass()
    """

    def make(rng: np.random.Generator, shape: _Shape) -> Array:
        share_of_ones = rng.choice([0.5, 0.05, 0, 1], (shape[0], 1), p=[0.7, 0.1, 0.1, 0.1])
        return (rng.random(shape) < share_of_ones).astype(np.uint8)

    return _batches(make, length, frames)


def llrs(
    length: Size = None, frames: Size = None, *, extreme: bool = False
) -> st.SearchStrategy[Array]:
    """Batches of (frames, length) float32 LLRs, each frame at an SNR of its own.

    About half the frames are a noisy all-zero word, which a decoder can decode. With `extreme`,
    some values are infinite, huge or tiny, and some frames are all zero. Sizes as in `bits`.
    """

    def make(rng: np.random.Generator, shape: _Shape) -> Array:
        each = (shape[0], 1)
        mean = 10 ** rng.uniform(-1, 1.3, each)
        values = rng.normal(mean, np.sqrt(2 * mean), shape)
        values[rng.random(shape) < rng.choice([0, 0.5], each)] *= -1
        if extreme:
            replaced = rng.random(shape) < rng.choice([0, 0.1, 1], each)
            values[replaced] = rng.choice(_EXTREME_LLRS, replaced.sum())
            values[rng.random(shape[0]) < 0.2] = 0
        return values.astype(np.float32)

    return _batches(make, length, frames)


def symbols(length: Size = None, frames: Size = None) -> st.SearchStrategy[Array]:
    """Batches of (frames, length) complex64 Gaussian symbols of energy 1. Sizes as in `bits`."""

    def make(rng: np.random.Generator, shape: _Shape) -> Array:
        real, imaginary = rng.normal(0, np.sqrt(0.5), (2, *shape))
        values: Array = (real + 1j * imaginary).astype(np.complex64)
        return values

    return _batches(make, length, frames)


@st.composite
def ldpc_codes(draw: st.DrawFn, max_k: int = 10_000) -> LDPCCode:
    """NR transport blocks of any rate, modulation, layers and buffer limit, up to `max_k` bits."""
    max_k = whole(1)("ldpc_codes: max_k", max_k)
    arguments: dict[str, Any] = {
        "k": draw(st.integers(1, min(max_k, 700)) | st.integers(1, max_k)),
        "rate": draw(st.integers(30, 975)) / 1024,
        "bits_per_symbol": draw(st.sampled_from(BITS_PER_SYMBOL)),
        "layers": draw(st.integers(1, 4)),
    }
    full = LDPCCode(**arguments).codeword_length
    return LDPCCode(**arguments, n_ref=draw(st.none() | st.integers(full // 2, full)))


@st.composite
def polar_codes(draw: st.DrawFn, max_k: int = 200) -> PolarCode:
    """Incremental polar codes with one to three transmissions of whole QPSK symbols."""
    k = draw(st.integers(1, whole(1)("polar_codes: max_k", max_k)))
    crc = draw(st.sampled_from(["11", "6", "16", "24C"]))
    message = k + as_crc(crc).length
    first = draw(st.integers(-(-message // 2), 2 * message))
    later = draw(st.lists(st.integers(1, 2 * message), max_size=2))
    return PolarCode(k, tuple(2 * count for count in (first, *later)), crc)


@st.composite
def nr_polar_codes(draw: st.DrawFn) -> NRPolarCode:
    """The standard's uplink and downlink codes: punctured, shortened, repeated and segmented."""
    downlink = draw(st.booleans())
    k = draw(st.integers(12, 140) if downlink else st.integers(12, 19) | st.integers(20, 1706))
    n = 2 * draw(st.integers(k // 2 + 14, 2 * k + 300))
    if downlink:
        return NRPolarCode(k, n, "downlink", draw(st.none() | st.integers(0, 2**16 - 1)))
    return NRPolarCode(k, n, "uplink")


def codes() -> st.SearchStrategy[Code]:
    """Any of `ldpc_codes`, `polar_codes` and `nr_polar_codes`."""
    return st.one_of(ldpc_codes(), polar_codes(), nr_polar_codes())


def _batches(
    make: Callable[[np.random.Generator, _Shape], Array], length: Size, frames: Size
) -> st.SearchStrategy[Array]:
    shapes = st.tuples(_sizes("frames", frames, 6), _sizes("length", length, 64))
    return st.builds(make, seeds.map(np.random.default_rng), shapes)


def _sizes(label: str, size: Size, default_limit: int) -> st.SearchStrategy[int]:
    if size is None:
        return st.integers(1, default_limit)
    return size if isinstance(size, st.SearchStrategy) else st.just(whole(0)(label, size))
