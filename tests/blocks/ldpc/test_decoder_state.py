"""An LDPC decoder that resumes from its state goes on where it stopped."""

import functools

import numpy as np
import pytest

from harqflow.blocks import CustomLDPCCode, MinSumDecoder, SPADecoder
from harqflow.blocks.core.errors import TagError

from support import reference
from support.ldpc_decoders import CODE, SEGMENTED, each_decoder, varied_llrs
from support.signals import noisy_llrs

HAMMING = [[1, 0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 0, 1, 1], [0, 0, 1, 0, 1, 1, 1]]
equal = np.testing.assert_array_equal


def assert_same(actual, expected):
    equal(actual.data, expected.data)
    for name in expected.tags:
        equal(actual.tags[name], expected.tags[name], err_msg=name)


@each_decoder
@pytest.mark.parametrize("early_stop", [False, True])
@pytest.mark.parametrize(
    ("code", "esn0_db", "frames"),
    [(CODE, 2, 90), (SEGMENTED, -2.5, 5), (CustomLDPCCode(HAMMING), 0, 70)],
    ids=str,
)
def test_three_and_nine_iterations_are_twelve(decoder, early_stop, code, esn0_db, frames):
    make, llrs = functools.partial(decoder, code), varied_llrs(code, esn0_db, frames)
    for soft in (False, True, "extrinsic"):
        twelve, rest = (make(count, early_stop, soft=soft) for count in (12, 9))
        expected = twelve.process(llrs)
        chain = make(3, early_stop, soft="codeword", keep_state=True) >> rest
        assert_same(chain.process(llrs), expected)
        assert "decoder_state" not in chain.process(llrs).tags
    tags = make(3, early_stop, keep_state=True).process(llrs).tags
    assert_same(rest.process(llrs, **{n: tags[n] for n in rest.reads if n in tags}), expected)


@each_decoder
def test_twelve_single_iterations_are_twelve_with_gaps_between_the_rvs(decoder):
    llrs = varied_llrs(CODE, 0, 40) + noisy_llrs(CODE, -3, 40, rv=3)[1]
    step, tags = decoder(CODE, 1, soft=True, keep_state=True), {}
    for _ in range(12):
        out = step.process(llrs, **tags)
        tags = {name: out.tags[name] for name in ("decoder_state", "iterations")}
    assert_same(out, decoder(CODE, soft=True).process(llrs))


@each_decoder
def test_a_frames_state_and_soft_output_are_its_own(decoder):
    llrs = varied_llrs(CODE, 1, 24).copy()
    llrs[::3] += noisy_llrs(CODE, -4, 24, rv=3)[1][::3]  # so they use different rows
    first, rest = decoder(CODE, 3, keep_state=True), decoder(CODE, 9, soft="codeword")
    state = first.process(llrs).tags["decoder_state"]
    together = rest(llrs, decoder_state=state)
    for frame, row in enumerate(llrs):
        assert first.process(row).tags["decoder_state"].tobytes() == state[frame].tobytes()
        equal(rest(row, decoder_state=state[frame]), together[frame])
    rows = [17, 2, 3]
    equal(rest(llrs[rows], decoder_state=state[rows]), together[rows])


@each_decoder
def test_a_skipped_frame_keeps_its_state_or_starts_later(decoder):
    llrs, step = noisy_llrs(CODE, 0, 3)[1], decoder(CODE, 2, False, soft=True, keep_state=True)
    tags = {}
    for decode in ([True, False, True], [False, True, True], [True, True, False]):
        out = step.process(llrs, decode=decode, **tags)
        tags = {name: out.tags[name] for name in ("decoder_state", "iterations")}
    assert out.tags["iterations"].tolist() == [4, 4, 4]
    equal(out.data[:2], decoder(CODE, 4, False, soft=True)(llrs[:2]))


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
def test_sum_product_keeps_its_messages_when_the_input_changes(schedule):
    before = noisy_llrs(CODE, -1, 3, rv=2)[1] + noisy_llrs(CODE, -2, 3)[1]
    after = noisy_llrs(CODE, 0, 3)[1]  # some rows lose their input
    step = SPADecoder(CODE, 2, False, True, schedule=schedule, keep_state=True)
    state = step.process(before).tags["decoder_state"]
    for soft, columns in ((True, CODE.message_columns), ("codeword", CODE.codeword_columns)):
        actual = SPADecoder(CODE, 2, False, soft, schedule=schedule)(after, decoder_state=state)
        for frame in range(3):
            twin = reference.sum_product(
                CODE, before[frame], 2, schedule == "layered", after[frame]
            )
            np.testing.assert_allclose(actual[frame], twin[columns].clip(-80, 80), atol=1e-3)


@pytest.mark.parametrize("precise", [False, True])
def test_min_sum_keeps_its_messages_when_the_input_changes(precise):
    """Two checks in a row, by hand. The first hears of the last bit only by the kept message."""
    code = CustomLDPCCode([[1, 1, 0], [0, 1, 1]])
    step = MinSumDecoder(code, 1, False, soft="codeword", keep_state=True, precise=precise)
    first = step.process([2, 1, 5])
    np.testing.assert_allclose(first.data, [2 + 0.6, 1 + 1.6 + 4.6, 5 + 2.2], atol=1e-6)
    second = step([-3, 2, 1], decoder_state=first.tags["decoder_state"])
    np.testing.assert_allclose(second, [-3 + 6.2, 2 - 2.6 + 0.6, 1 - 0.3], atol=1e-6)


def test_a_state_that_does_not_fit_is_refused():
    llrs = noisy_llrs(CODE, 0, 2)[1]
    state = SPADecoder(CODE, keep_state=True).process(llrs).tags["decoder_state"]
    for decoder, tag in [
        (MinSumDecoder(CODE), state),
        (SPADecoder(CODE, schedule="layered"), state),
        (SPADecoder(CODE), state[:, [0, 0]]),
        (SPADecoder(CODE), llrs),
    ]:
        with pytest.raises(TagError, match="decoder_state"):
            decoder(llrs, decoder_state=tag)
