"""The test kit: it passes sound blocks unaided, and names the fault of each faulty one."""

import itertools
import subprocess
import sys
import threading

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harqflow.blocks import (
    QAM,
    Block,
    CRCAttach,
    LDPCCode,
    Map,
    Port,
    RateMatcher,
    Signal,
    SNREstimator,
    as_column,
)
from harqflow.blocks.core.lengths import only_length
from harqflow.blocks.testing import bits, check_block, codes, llrs, symbols
from harqflow.chains import decoding_chain, encoding_chain, standard_link


def scale_in_place(values):
    values *= 2
    return values


def scale_behind_the_guard(values):
    values.flags.writeable = True
    values *= 2
    return values.copy()


def clear_a_tag(values, noise_var):
    if isinstance(noise_var, np.ndarray):
        noise_var[...] = 1
    return values


def leak_beside_noise(values, rng):
    return values + values.mean() + rng.normal(size=values.shape)


def leak_through_a_tag(values):
    return Signal(values, {"peak": float(values.max(initial=0))})


def counting():
    calls = itertools.count()
    return lambda values: values + next(calls)


def reusing_a_buffer():
    buffers = {}

    def double(values):
        return np.multiply(values, 2, out=buffers.setdefault(values.shape, np.empty_like(values)))

    return double


class Locked(Block):
    input = output = Port("llrs")

    def __init__(self):
        self.lock = threading.Lock()

    def work(self, values):
        return values


@attrs.frozen
class LosesItsScale(Block):
    scale: float = 2.0
    input = output = Port("llrs")

    def __reduce__(self):
        return type(self), (1.0,)

    def work(self, values):
        return values * self.scale


@attrs.frozen
class LeaksInSecondRound(Block):
    input = output = Port("llrs")
    writes = carries = ("memory",)

    def work(self, values, memory=None):
        return Signal(values if memory is None else values + memory[::-1], {"memory": values})


FAULTS = [
    (Map(scale_in_place, "llrs"), "changes its input"),
    (Map(scale_behind_the_guard, "llrs"), "changes its input"),
    (Map(clear_a_tag, "llrs"), "changes its input"),
    (Map(lambda x: x - x.mean(), "llrs"), "leaks between frames"),
    (Map(lambda x: np.roll(x, 1), "bits"), "leaks between frames"),
    (Map(leak_beside_noise, "symbols"), "leaks between frames"),
    (Map(leak_through_a_tag, "llrs", writes=("peak",)), "leaks between frames.*'peak'"),
    (LeaksInSecondRound(), "leaks between frames"),
    (Map(lambda x: x + np.random.default_rng().normal(size=x.shape), "llrs"), "hidden randomness"),
    (Map(lambda x: x + 1e-5 * np.random.randn(*x.shape), "llrs"), "hidden rand"),  # noqa: NPY002
    (Map(counting(), "llrs"), "hidden randomness or state"),
    (Map(reusing_a_buffer(), "llrs"), "overwrites an earlier output"),
    (Map(lambda x: x * 1.0, "bits"), "wrong type.*declares bits.*float64"),
    (Map(lambda x: x * 1j, "llrs"), "wrong type.*complex"),
    (Map(np.signbit, "llrs"), "wrong type.*bool"),
    (CRCAttach("6") >> Map(lambda x: x * 1.0, "bits") >> CRCAttach("6"), "wrong type"),
    (Map(lambda x: x[:, 1:], Port("bits", 8), Port("bits", 8)), r"must return .* \(\d, 8\)"),
    (Map(lambda x: x + 1, "bits"), "value 0 or 1, got 2"),
    (Map(lambda x: x.reshape(len(x), -1), "bits"), "empty batch.*cannot infer -1"),
    (Map(lambda x: x[:, ::2] ^ x[:, 1::2], "bits"), "fails on input that it should take"),
    (Locked(), "cannot be pickled"),
    (LosesItsScale(), "acts differently once pickled"),
]


@pytest.mark.parametrize(("block", "fault"), FAULTS, ids=[fault[:20] for _, fault in FAULTS])
def test_a_fault_is_found_and_named(block, fault):
    with pytest.raises(AssertionError, match=fault):
        check_block(block)


def test_sound_blocks_pass_unaided():
    @attrs.frozen
    class Erase(Block):
        input = output = Port("llrs")

        def work(self, values, rng):
            lost = values < 0
            return np.where(lost, rng.normal(size=lost.sum()).sum() * 0, values)

    mixing = np.random.default_rng(0).normal(size=(300, 7)).astype(np.float32)
    check_block(Erase())
    check_block(Map(lambda x: x @ mixing, Port("llrs", 300)))
    check_block(Map(lambda x: x * np.exp(0.3j), "symbols"))
    check_block(Map(lambda x, noise_var: x / as_column(noise_var), "llrs"))
    check_block(Map(lambda x: x[:, ::2] ^ x[:, 1::2], Port("bits", multiple_of=2)))
    check_block(Map(lambda x: x ^ 1))  # of any kind, and only bits work


def test_extreme_llrs_are_asked_for():
    pairs = Map(lambda x: x[:, ::2] + x[:, 1::2], Port("llrs", multiple_of=2))
    check_block(pairs)
    with np.errstate(invalid="ignore"), pytest.raises(AssertionError, match="NaN"):
        check_block(pairs, extreme=True)


def test_own_tags_and_inputs():
    scale = Map(lambda x, factor: x * as_column(factor), "llrs")
    with pytest.raises(ValueError, match=r"needs the tag 'factor'.*tags="):
        check_block(scale)
    with pytest.raises(ValueError, match="did you mean 'factor'"):
        check_block(scale, tags={"facter": 2})
    check_block(scale, tags={"factor": st.floats(0, 4)})
    check_block(scale, tags={"factor": [1, 2, 3]}, inputs=llrs(3))


@settings(max_examples=3)
@given(codes())
def test_check_block_runs_inside_a_property(code):
    check_block(RateMatcher(code), examples=2)
    with pytest.raises(AssertionError, match="leaks"):
        check_block(Map(lambda x: x[::-1], "llrs"), examples=2)


@pytest.mark.parametrize("code", [LDPCCode(1, 0.5), LDPCCode(1_500_000, 0.9, bits_per_symbol=10)])
def test_a_length_fixed_further_on_is_found(code):
    link = standard_link(code)
    assert only_length(link.tx, {}) == code.k
    assert only_length(link.rx, {}) == code.n // code.bits_per_symbol
    assert (
        only_length(SNREstimator(2000) >> link.rx, {"n": 20}) == 2000 + 20 // code.bits_per_symbol
    )
    assert only_length(CRCAttach("16") >> QAM(4), {}) is None


@given(bits(), llrs(5, 3), symbols(st.integers(2, 3), frames=0))
def test_frame_strategies_give_the_plain_types(some_bits, some_llrs, some_symbols):
    assert some_bits.dtype == np.uint8
    assert some_bits.max() <= 1
    assert (some_llrs.dtype, some_llrs.shape) == (np.float32, (3, 5))
    assert np.isfinite(some_llrs).all()
    assert some_symbols.dtype == np.complex64
    assert some_symbols.shape in ((0, 2), (0, 3))


@given(codes(), st.data())
def test_drawn_codes_make_working_links(code, data):
    payload = data.draw(bits(code.k, 2))
    sent = encoding_chain(code)(payload)
    assert sent.shape == (2, standard_link(code).sizes().coded_bits)
    out = decoding_chain(code).process(20.0 - 40.0 * sent)
    if code.checked_length <= code.n / 2:  # at higher rates, one transmission may not suffice
        assert out.tags["crc_ok"].all()
        assert (out.data == payload).all()


def test_the_missing_extra_is_named():
    script = "import sys; sys.modules['hypothesis'] = None; import harqflow.blocks.testing"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'pip install ".[testing]"' in result.stderr
