"""The LDPC decoders' soft outputs, state and parameters, and what a user's own decoder needs."""

import functools
import runpy

import numpy as np
import pytest

from harqflow.analysis.engine.campaign.fingerprint import _fields
from harqflow.analysis.frontend.scenario.loader import load_scenario
from harqflow.blocks import (
    CRCCheck,
    CustomLDPCCode,
    Desegmenter,
    LDPCCode,
    MinSumDecoder,
    RateRecover,
    Signal,
    SPADecoder,
)
from harqflow.blocks.core.errors import TagError
from harqflow.chains import HarqController, StopAndWait, encoding_chain, standard_link

from support import reference
from support.matrix_files import published_matrix
from support.scripts import ROOT
from support.signals import SIGMAS, assert_rate, certain, noisy_llrs, random_bits

CODE, SEGMENTED = LDPCCode(70, 1 / 2), LDPCCode(3901, 1 / 4)
HAMMING = [[1, 0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 0, 1, 1], [0, 0, 1, 0, 1, 1, 1]]
WIMAX = published_matrix("WIMAX_288_576.alist")
DECODERS = {
    "flooding": SPADecoder,
    "layered": functools.partial(SPADecoder, schedule="layered"),
    "min-sum": MinSumDecoder,
    "normalised": functools.partial(MinSumDecoder, offset=0, factor=0.75),
}
each_decoder = pytest.mark.parametrize("decoder", DECODERS.values(), ids=DECODERS)
equal = np.testing.assert_array_equal


@functools.cache
def varied_llrs(code, esn0_db, frames):
    """Frames that end early, late and never, some of them too weak or too strong for 8 bits."""
    llrs = noisy_llrs(code, esn0_db + np.linspace(-2, 3, frames), frames)[1]
    llrs[::4] *= 9
    llrs[1::8] *= 0.1
    return llrs


def assert_same(actual, expected):
    equal(actual.data, expected.data)
    for name in expected.tags:
        equal(actual.tags[name], expected.tags[name], err_msg=name)


@each_decoder
def test_soft_outputs_are_views_of_one_decoding(decoder):
    llrs = varied_llrs(CODE, 2, 60) * np.float32(1.5)
    hard, message, codeword, extrinsic = (
        decoder(CODE, soft=soft).process(llrs) for soft in (False, True, "codeword", "extrinsic")
    )
    punctured = 2 * CODE.lifting_size
    equal(message.data < 0, hard.data)
    equal(codeword.data[:, : CODE.message_length - punctured] < 0, hard.data[:, punctured:])
    np.testing.assert_allclose(extrinsic.data, codeword.data - llrs, atol=1e-4)
    for out in (message, codeword, extrinsic):
        equal(out.tags["valid"], hard.tags["valid"])
        equal(out.tags["iterations"], hard.tags["iterations"])


@each_decoder
@pytest.mark.parametrize("size", [3, 30, 1e4, np.inf])
def test_posteriors_give_the_whole_codeword_and_extrinsics_never_deny_it(decoder, size):
    bits, tx = random_bits(0, 3, CODE.k), encoding_chain(CODE)
    codewords, llrs = tx[:2](bits), RateRecover(CODE)(certain(tx(bits), size))
    posteriors = decoder(CODE, early_stop=False, soft="codeword")(llrs)
    assert np.isfinite(posteriors).all()
    equal(np.sign(posteriors), certain(codewords, 1))
    assert (decoder(CODE, soft="extrinsic")(llrs) * certain(codewords) >= 0).all()


@each_decoder
@pytest.mark.parametrize("soft", [True, "codeword", "extrinsic"])
def test_skipped_and_empty_frames_are_not_valid(decoder, soft):
    llrs = noisy_llrs(CODE, 8, 3)[1] * np.float32([[1], [1], [0]])
    out = decoder(CODE, soft=soft).process(llrs, decode=[True, False, True])
    assert out.tags["valid"].tolist() == [True, False, False]
    assert not out.data[1].any()
    assert out.tags["iterations"][1] == 0


@each_decoder
@pytest.mark.parametrize("keep_state", [False, True])
@pytest.mark.parametrize("code", [CODE, SEGMENTED], ids=str)
def test_codeword_posteriors_lead_to_a_checked_payload(decoder, keep_state, code):
    bits, llrs = noisy_llrs(code, np.array([6, 6, -12]), 3)
    soft = decoder(code, soft="codeword", keep_state=keep_state)
    out = (soft >> decoder(code, 1) >> Desegmenter(code) >> CRCCheck(code.crc)).process(llrs)
    assert out.tags["crc_ok"].tolist() == [True, True, False]
    equal(out.data[:2], bits[:2])
    extra = out.tags["iterations"] - soft.process(llrs).tags["iterations"]
    assert extra.tolist() == ([0, 0, 1] if keep_state else [1, 1, 1])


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


def test_the_tag_iterations_is_not_taken_for_the_limit():
    with pytest.raises(TagError, match=r"SPADecoder\(code, iterations="):
        SPADecoder(CODE)(noisy_llrs(CODE, 0, 2)[1], iterations=5)


@pytest.mark.parametrize(
    ("decoder", "name", "value"),
    [
        (SPADecoder, "schedule", "serial"),
        (SPADecoder, "soft", "posterior"),
        (MinSumDecoder, "soft", 1),
        (MinSumDecoder, "offset", -0.1),
        (MinSumDecoder, "factor", 1.25),
        (MinSumDecoder, "factor", np.nan),
    ],
)
def test_a_wrong_parameter_is_named(decoder, name, value):
    with pytest.raises((TypeError, ValueError), match=f"{decoder.__name__}: {name}"):
        decoder(CODE, **{name: value})


def test_defaults_stay_out_of_a_fingerprint():
    assert list(_fields(SPADecoder(CODE, schedule="flooding", soft=False))) == ["code"]
    assert list(_fields(MinSumDecoder(CODE, offset=0.4, factor=1))) == ["code"]


def test_the_options_can_be_written_in_a_scenario(tmp_path):
    (tmp_path / "s.toml").write_text("""
        [code]
        type = "ldpc"
        k = 70
        rate = "1/2"
        [link]
        rx = [
            "Demapper", "RateRecover", "HarqCombiner",
            { type = "spa", schedule = "layered", soft = "codeword" },
            { type = "min-sum", offset = 0, factor = "3/4", soft = "codeword", keep_state = true },
            { type = "min-sum", cap_offset = false, precise = true, soft = false },
            "CRCCheck",
        ]
        [sweep]
        esn0_db = [0]
        max_frames = 10
    """)
    rx = load_scenario(tmp_path / "s.toml").variants[0].controller.link.rx
    assert list(rx[3:6]) == [
        SPADecoder(CODE, soft="codeword", schedule="layered"),
        MinSumDecoder(CODE, offset=0, factor=0.75, soft="codeword", keep_state=True),
        MinSumDecoder(CODE, cap_offset=False, precise=True),
    ]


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


def test_a_count_that_a_users_block_shares_among_frames_is_added():
    code = LDPCCode(k=40, rate=1 / 3)
    signal = Signal(np.ones((2, code.codeword_length)), {"iterations": 3})
    out = SPADecoder(code, 2, early_stop=False).process(signal)
    assert out.tags["iterations"].tolist() == [5, 5]
