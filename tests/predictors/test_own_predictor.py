"""A user's predictor works in policies, files, evaluation and scenarios."""

import gc

import attrs
import cloudpickle
import numpy as np
import pytest

from harqflow import analysis as a
from harqflow import blocks as b
from harqflow import chains as c
from harqflow.predictors import FeaturePredictor, Predictor, load_predictor

from support.campaigns import load
from support.own_code import CODE, LINK, PLUGIN, PREDICTOR, SWEEP, TOML, ByLevel
from support.signals import assert_rate


@pytest.fixture(scope="module")
def dataset():
    return a.make_dataset(LINK, range(-4, 9), per_class=60, rv_order=(0, 1))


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


def test_keys_that_would_load_as_text_are_warned_of(tmp_path):
    @attrs.frozen
    class Weighted(ByLevel):
        weights: object = None

    def save(weights):
        Weighted.for_code(CODE, levels=PREDICTOR.levels, weights=weights).save(tmp_path / "m.json")

    save([{"1": 1.2}])
    with pytest.warns(UserWarning, match="Weighted.weights has keys that are not text"):
        save([{1: 1.2}])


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


def test_a_copy_of_a_class_is_not_taken_for_it(tmp_path):
    @attrs.frozen
    class Local(Predictor):
        level: float

        def scores(self, llrs):
            return np.zeros((len(llrs), 3))

    living = type("ByLevel", (Predictor,), {"__module__": ByLevel.__module__})
    gc.disable()
    try:
        for predictor in PREDICTOR, Local.for_code(CODE, level=1.0):
            predictor.save(tmp_path / "own.json")
            cloudpickle.loads(cloudpickle.dumps(Local))
            assert type(load_predictor(tmp_path / "own.json")) is type(predictor) is not living
    finally:
        gc.enable()
