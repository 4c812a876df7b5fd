"""The LDPC kernels against their NumPy twins."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.analysis import simulate
from harqflow.blocks import AWGN, LDPCCode, MinSumDecoder, RayleighFading, SPADecoder
from harqflow.blocks.ldpc.decisions import decide
from harqflow.chains import HarqController, StopAndWait, standard_link

from support import reference
from support.signals import SIGMAS, noisy_llrs, seeds

# Near each code's waterfall, where some frames converge and others do not.
CASES = [
    (LDPCCode(2, 1 / 40), -3),
    (LDPCCode(24, 1 / 4), 0),
    (LDPCCode(70, 1 / 2), 2),
    (LDPCCode(300, 0.8), 5),
    (LDPCCode(660, 1 / 5), -4),
    (LDPCCode(2000, 0.9, bits_per_symbol=6), 18),
    (LDPCCode(3816, 308 / 1024), -1.3),
]
near_waterfall = pytest.mark.parametrize(("code", "esn0_db"), CASES, ids=str)
LayeredSPA = functools.partial(SPADecoder, schedule="layered")
each_decoder = pytest.mark.parametrize(
    "decoder", [SPADecoder, LayeredSPA, MinSumDecoder], ids=["flooding", "layered", "min-sum"]
)


def outputs(code):
    """Values of `soft`, and the columns that each gives."""
    return (True, slice(code.message_length)), ("codeword", slice(2 * code.lifting_size, None))


def assert_close(actual, expected):
    np.testing.assert_allclose(actual.clip(-25, 25), expected.clip(-25, 25), atol=1e-3)


@near_waterfall
def test_sum_product_matches_the_tanh_rule(code, esn0_db):
    _, llrs = noisy_llrs(code, esn0_db, 3)
    llrs = llrs.clip(-12, 12)  # further out, float64 tanh is the less precise of the two
    expected = np.array([reference.sum_product(code, frame, 3) for frame in llrs])
    for soft, columns in outputs(code):
        actual = SPADecoder(code, 3, early_stop=False, soft=soft)(llrs)
        assert_close(actual, expected[:, columns])


@near_waterfall
def test_layered_sum_product_matches_the_tanh_rule(code, esn0_db):
    llrs = noisy_llrs(code, esn0_db, 3)[1].clip(-12, 12)
    expected = np.array([reference.sum_product(code, frame, 2, layered=True) for frame in llrs])
    for soft, columns in outputs(code):
        assert_close(LayeredSPA(code, 2, early_stop=False, soft=soft)(llrs), expected[:, columns])


def assert_min_sum_matches_its_twin(code, llrs, **rule):
    """Returns the bits that each frame ended in."""
    twins = [reference.min_sum(code, frame, 5, **rule) for frame in llrs]
    beliefs = np.array([posteriors for posteriors, _ in twins])[:, : code.message_length]
    out = MinSumDecoder(code, 5, early_stop=False, **rule).process(llrs)
    np.testing.assert_array_equal(out.data, beliefs < 0)
    np.testing.assert_array_equal(out.tags["valid"], beliefs.all(axis=1) | out.data.any(axis=1))
    np.testing.assert_array_equal(MinSumDecoder(code, 5, False, soft=True, **rule)(llrs), beliefs)
    return [bits for _, bits in twins]


@near_waterfall
def test_min_sum_matches_its_twin_bit_for_bit(code, esn0_db):
    gains = np.array([1, 1, 8, 8, 0.05], np.float32)[:, None]
    bits = assert_min_sum_matches_its_twin(code, gains * noisy_llrs(code, esn0_db - 1, 5)[1])
    assert bits[-1] == 16


def test_min_sum_matches_its_twin_when_it_changes_to_16_bits_midway():
    code = LDPCCode(300, 0.8)
    llrs = noisy_llrs(code, 9, 8)[1]
    llrs[::2, 21 * code.lifting_size] *= -10  # a parity bit with two checks
    assert assert_min_sum_matches_its_twin(code, llrs) == [16, 8] * 4


@pytest.mark.parametrize(("code", "esn0_db"), CASES[1::2], ids=str)
@pytest.mark.parametrize(
    "rule",
    [{"precise": True}, {"offset": 0, "factor": 0.825}, {"offset": 0.5, "cap_offset": False}],
    ids=str,
)
def test_other_min_sum_rules_match_the_twin(code, esn0_db, rule):
    gains = np.array([1, 30], np.float32)[:, None]
    assert_min_sum_matches_its_twin(code, gains * noisy_llrs(code, esn0_db, 2)[1], **rule)


@near_waterfall
@each_decoder
def test_frames_that_share_lanes_do_not_affect_each_other(code, esn0_db, decoder):
    llrs = noisy_llrs(code, esn0_db + np.linspace(-1, 2, 70), 70)[1]
    llrs[::3] += noisy_llrs(code, esn0_db - 6, 70, rv=2)[1][::3]  # so they use different rows
    together = decoder(code).process(llrs)
    alone = [decoder(code).process(frame) for frame in llrs]
    assert len(set(together.tags["iterations"])) > 1
    np.testing.assert_array_equal(together.data, [out.data for out in alone])
    for tag in ("iterations", "valid"):
        np.testing.assert_array_equal(together.tags[tag], [out.tags[tag] for out in alone])


@each_decoder
def test_early_stop_ends_at_a_codeword(decoder):
    code = LDPCCode(1000, 1 / 2)
    bits, llrs = noisy_llrs(code, 4, 20)
    early, full = decoder(code).process(llrs), decoder(code, early_stop=False).process(llrs)
    assert early.tags["iterations"].max() < 12 == full.tags["iterations"].min()
    np.testing.assert_array_equal(early.data[:, : code.k], bits)
    np.testing.assert_array_equal(full.data, early.data)


def point(code, decoder, rv_order, esn0_db, frames, channel=None):
    harq = HarqController(
        standard_link(code, decoder(code), channel=channel), StopAndWait(rv_order)
    )
    return simulate(harq, esn0_db=esn0_db, max_frames=frames).points[0]


def test_min_sum_is_no_worse_than_sum_product_on_the_studys_code():
    code = LDPCCode(3816, 308 / 1024)
    fast, exact = (point(code, d, (0,), -1.0, 1000) for d in (MinSumDecoder, SPADecoder))
    assert fast.block_errors < exact.block_errors - SIGMAS * np.sqrt(exact.block_errors)


@pytest.mark.parametrize(
    ("code", "rv_order", "esn0_db", "channel"),
    [
        (LDPCCode(1000, 1 / 3), (0,), 3, None),
        (LDPCCode(1000, 1 / 3), (0, 2, 3, 1), -3.5, None),
        (LDPCCode(1000, 0.8, bits_per_symbol=8), (0,), 26, None),
        (LDPCCode(1000, 1 / 2, bits_per_symbol=4), (0,), 20, RayleighFading(1) >> AWGN()),
    ],
)
def test_min_sum_has_no_gross_floor(code, rv_order, esn0_db, channel):
    """Saturation faults leave floors of percents. benchmarks/accuracy.py looks down to 1e-4."""
    assert point(code, MinSumDecoder, rv_order, esn0_db, 3000, channel).block_errors == 0


def test_a_decoded_word_stays_decoded_while_min_sum_saturates():
    code = LDPCCode(24, 1 / 4)
    bits, llrs = noisy_llrs(code, 8, 60_000)
    np.testing.assert_array_equal(MinSumDecoder(code, 40, early_stop=False)(llrs)[:, :24], bits)


@pytest.mark.parametrize(
    "decoder",
    [
        LayeredSPA,
        functools.partial(MinSumDecoder, precise=True),
        functools.partial(MinSumDecoder, offset=0, factor=0.75),
    ],
    ids=["layered", "precise", "normalised"],
)
def test_a_decoded_word_stays_decoded_in_the_other_layered_decoders(decoder):
    code = LDPCCode(24, 1 / 4)
    bits, llrs = noisy_llrs(code, 8, 3000)
    np.testing.assert_array_equal(decoder(code, 60, early_stop=False)(llrs)[:, :24], bits)


@pytest.mark.parametrize("undecided", [np.int16(0), np.float32(1)])
@given(st.integers(1, 150), st.integers(1, 2), seeds)
def test_decisions_are_taken_from_any_view_of_the_beliefs(undecided, length, step, seed):
    stored = np.random.default_rng(seed).integers(-40, 40, (4, 300)).astype(undecided.dtype)
    beliefs = stored[:, : step * length : step]
    bits, has_evidence = decide(beliefs, undecided)
    np.testing.assert_array_equal(bits, beliefs < undecided)
    np.testing.assert_array_equal(
        has_evidence, (beliefs != undecided).all(axis=1) | bits.any(axis=1)
    )
