"""A user's code, decoder and predictor work everywhere, and the test kit finds their faults."""

import importlib
import itertools
import sys

import attrs
import numpy as np
import pytest

from harqflow import analysis as a
from harqflow import blocks as b
from harqflow import chains as c
from harqflow.blocks.testing import check_code, check_decoder, check_predictor
from harqflow.predictors import FeaturePredictor, Predictor, load_predictor

from support.campaigns import load
from support.scripts import ROOT
from support.signals import assert_rate

PLUGIN = ROOT / "examples" / "convolutional_code.py"
sys.path.append(str(PLUGIN.parent))
own = importlib.import_module(PLUGIN.stem)
sys.path.pop()
CODE = own.ConvolutionalCode(k=40)
LINK = c.standard_link(CODE)
SWEEP = "\nsweep = { esn0_db = [1, 4], max_frames = 200 }"
TOML = 'code = { type = "ConvolutionalCode", k = 40 }\n'


@attrs.frozen
class ByLevel(Predictor):
    levels: np.ndarray = attrs.field(eq=False)
    slope: float = 8.0

    def scores(self, llrs, **tags):
        return -self.slope * (abs(llrs).mean(axis=1, keepdims=True) - self.levels) ** 2


PREDICTOR = ByLevel.for_code(CODE, levels=np.array([4, 2, 0.5]))


@pytest.fixture(scope="module")
def dataset():
    return a.make_dataset(LINK, range(-4, 9), per_class=60, rv_order=(0, 1))


def test_viterbi_finds_the_likeliest_codeword():
    code = own.ConvolutionalCode(k=8, generators=(0o13, 0o15), crc="none")
    messages = np.array(list(itertools.product((0, 1), repeat=8)))
    taps = [[1, 0, 1, 1], [1, 1, 0, 1]]
    codewords = np.array(
        [np.transpose([np.convolve(m, t) % 2 for t in taps]).ravel() for m in messages]
    )
    llrs = np.random.default_rng(0).normal(size=(200, 22))
    assert (code.encoder()(messages) == codewords).all()
    assert (code.decoder()(llrs) == messages[(llrs @ codewords.T).argmin(axis=1)]).all()


def test_the_examples_distance_spectrum_is_the_trelliss():
    found = dict.fromkeys(own.BIT_ERRORS_BY_WEIGHT, 0)
    paths = [(phase, 0, 0, 1, 0, 0) for phase in (0, 1)]  # each begins by leaving the zero state
    while paths:
        phase, old, older, new, weight, ones = paths.pop()
        weight, ones = weight + (new ^ old ^ older) + (new ^ older) * (1 - phase), ones + new
        if weight <= max(found) and (new or old):
            paths += [(1 - phase, new, old, bit, weight, ones) for bit in (0, 1)]
        elif weight <= max(found):
            found[weight] += ones
    assert found == own.BIT_ERRORS_BY_WEIGHT


def test_the_base_skips_frames_and_counts_the_work():
    @attrs.frozen
    class Counting(own.Viterbi):
        def decode(self, llrs):
            assert len(llrs) == 2
            return super().decode(llrs), [5, 7]

    clean = 4 - 8.0 * CODE.encoder()(np.ones(56))
    out = Counting(CODE).process([clean, clean, 0 * clean], decode=[True, False, True])
    assert out.data.sum(axis=1).tolist() == [56, 0, 0]
    assert out.tags["valid"].tolist() == [True, False, False]
    assert out.tags["iterations"].tolist() == [5, 0, 7]


def test_a_scenario_names_the_code_and_gives_the_same_counts(tmp_path):
    (results,) = load(tmp_path, TOML + 'decoder = "Viterbi"' + SWEEP, [PLUGIN]).run(
        out=tmp_path / "run"
    )
    assert (
        results.points == a.simulate(c.HarqController(LINK), esn0_db=[1, 4], max_frames=200).points
    )
    assert len(results.points[0].rounds) == 2


def test_both_tables_meet_their_target_and_refuse_other_generators():
    two = a.two_shot_table(CODE, [2], target_bler=0.1, precision=0.4, step=4)
    one = a.one_shot_table(CODE, [2], precision=0.4, step=4)
    other = own.ConvolutionalCode(k=40, generators=(0o7, 0o5))
    for policy, row in (c.TwoShot(two), two.rows[0]), (c.OneShot(one), one.rows[0]):
        harq = c.HarqController(c.standard_link(CODE, sounding=b.AWGN()), policy)
        (point,) = a.simulate(harq, esn0_db=2, max_frames=2000, seed=5).points
        assert row.bler <= 0.1
        assert_rate(point.block_errors, 2000, row.bler, row.frames)
        with pytest.raises(ValueError, match=r"another code.*generators"):
            c.HarqController(c.standard_link(other, sounding=b.AWGN()), policy)


def test_codes_that_differ_only_in_an_array_have_other_parameters():
    @attrs.frozen
    class Masked(own.ConvolutionalCode):
        mask: np.ndarray = None

    one, same, other = (
        Masked(40, mask=np.arange(size)).parameters() for size in (2000, 2000, 2001)
    )
    assert one == same != other


def test_early_feedback_saves_decodes_from_python_and_from_a_file(dataset, tmp_path):
    model = FeaturePredictor.fit(dataset)
    loop = a.compare_policies(
        200, {"early": (model, c.EarlyFeedback((0, 1)))}, code=CODE, ebn0_db=[-2, 2]
    )
    early, plain = loop.overall("early"), loop.overall("stop-and-wait")
    assert early["decoder_runs"] < plain["decoder_runs"]
    assert_rate(early["bler"] * 400, 400, plain["bler"], 400)
    model.save(tmp_path / "model.json")
    text = TOML + 'harq = "early-feedback"\npredictor.file = "model.json"' + SWEEP
    assert load(tmp_path, text, [PLUGIN]).variants[0].controller.policy == c.EarlyFeedback((0, 1))


def test_a_users_predictor_is_stored_and_knows_its_link(dataset, tmp_path):
    model = ByLevel.for_dataset(dataset, levels=PREDICTOR.levels, slope=2.5)
    model.save(tmp_path / "own.json")
    loaded = load_predictor(tmp_path / "own.json")
    assert (loaded, loaded.levels.tolist()) == (model, [4, 2, 0.5])
    link = c.standard_link(CODE, None, loaded, b.RayleighFading() >> b.AWGN())
    with pytest.warns(c.LinkWarning, match="ByLevel was made for another channel"):
        c.HarqController(link, c.EarlyFeedback((0, 1)))


def setting(tag, value):
    def predict(llrs, rv, noise_var):
        return b.Signal(llrs, {tag: value(len(llrs))})

    return b.Map(predict, "llrs", writes=(tag,))


@pytest.mark.parametrize(
    "block",
    [
        setting("rvs_needed", lambda frames: 2),
        setting("rvs_needed", lambda frames: np.full(frames, 2.0)),
        setting("class_probabilities", lambda frames: (0.3, 0.6, 0.1)),
        setting("class_probabilities", lambda frames: np.tile([0.3, 0.6, 0.1], (frames, 1))),
        b.Map(np.copy, "llrs") >> setting("rvs_needed", lambda frames: 2),
    ],
)
def test_evaluate_takes_what_early_feedback_takes(block, dataset):
    harq = c.HarqController(c.standard_link(CODE, predictor=block), c.EarlyFeedback((0, 1)))
    assert a.simulate(harq, esn0_db=-20, max_frames=4).points[0].mean_transmissions == 2
    found = a.evaluate(block, dataset, "all")
    assert found.confusion.tolist() == [[0, 60, 0]] * 3
    assert found.as_drawn.value == pytest.approx(dataset.class_shares[1])


def test_evaluate_refuses_a_class_that_does_not_exist(dataset):
    with pytest.raises(ValueError, match="rvs_needed from 1 to 3"):
        a.evaluate(setting("rvs_needed", lambda frames: 0), dataset)


@pytest.mark.parametrize(
    "code",
    [
        CODE,
        b.LDPCCode(k=40, rate=1 / 3),
        b.PolarCode(20, (64, 30)),
        b.NRPolarCode(361, 1100, "uplink"),
    ],
    ids=repr,
)
def test_sound_codes_pass_the_kit(code):
    check_code(code, examples=2)


def test_a_sound_predictor_passes_the_kit():
    check_predictor(PREDICTOR, CODE, examples=2)


def variant(base, **methods):
    return attrs.frozen(type("Faulty", (base,), methods))


def decoder_that(decode):
    return variant(own.Viterbi, decode=lambda self, llrs: decode(own.Viterbi(CODE).decode, llrs))(
        CODE
    )


def code_that_sends(positions):
    return variant(own.ConvolutionalCode, sent_positions=lambda self, rv, n: positions(n))(40)


FAULTS = {
    "positive LLR means 0": lambda: check_decoder(decoder_that(lambda f, llrs: f(-llrs))),
    "leaks between frames": lambda: check_decoder(
        decoder_that(lambda f, llrs: f(llrs.clip(-9, 9) + llrs.clip(-1, 1).mean(axis=0)))
    ),
    "fails on infinite": lambda: check_decoder(
        decoder_that(lambda f, x: f(np.where(np.isinf(x), 0, x)))
    ),
    "whole numbers from -1": lambda: check_code(code_that_sends(lambda n: np.arange(n) + 100)),
    "see sent_positions": lambda: check_code(
        code_that_sends(lambda n: np.arange(n) % 9), examples=1
    ),
    "more RVs for strong": lambda: check_predictor(
        attrs.evolve(PREDICTOR, levels=PREDICTOR.levels[::-1]), CODE, examples=1
    ),
    "needs 5 class_probabilities": lambda: check_predictor(PREDICTOR, CODE, rvs=4, examples=1),
    "changes the LLRs": lambda: check_predictor(
        PREDICTOR >> b.Map(np.negative, "llrs"), CODE, examples=1
    ),
    "lists neither": lambda: check_predictor(b.HarqCombiner(), CODE),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_kit_names_a_fault(fault):
    with pytest.raises(AssertionError, match=fault):
        FAULTS[fault]()


def test_a_decoder_that_leaves_out_the_crc_is_told_so():
    with pytest.raises(
        ValueError, match=r"must return the shape \(1, 56\), a message with its CRC"
    ):
        decoder_that(lambda f, llrs: f(llrs)[:, :40])(np.ones(CODE.codeword_length))


def test_the_default_rvs_on_a_code_with_others_get_a_warning():
    with pytest.warns(c.LinkWarning, match="rv_order=code.rv_order"):
        c.HarqController(LINK, c.StopAndWait(code_block_groups=2))


def test_a_code_that_ignores_the_length_is_found():
    class Fixed(own.ConvolutionalCode):
        def sent_positions(self, rv, n):
            return super().sent_positions(rv, self.n)

    with pytest.raises(AssertionError, match="sent_positions gives"):
        check_code(Fixed(k=40), examples=1)


def test_a_scenario_names_a_users_predictor(tmp_path):
    plugin = tmp_path / "flat_scores.py"
    plugin.write_text(
        "import attrs, numpy\nfrom harqflow.predictors import Predictor\n"
        "@attrs.frozen\nclass Flat(Predictor):\n    level: float\n"
        "    def scores(self, llrs): return numpy.full((len(llrs), 3), self.level)\n"
    )
    text = TOML + 'harq.policy = "early-feedback"\npredictor = { type = "Flat", level = 2 }' + SWEEP
    (variant,) = load(tmp_path, text, plugins=[PLUGIN, plugin]).variants
    (found,) = (block for block in variant.controller.link.rx if isinstance(block, Predictor))
    assert found == type(found).for_code(variant.code, level=2.0)
