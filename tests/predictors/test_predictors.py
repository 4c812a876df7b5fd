"""What the three predictors have in common, and what is particular to each."""

import json
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

from harqflow.analysis import evaluate
from harqflow.blocks import LDPCCode, RateRecover
from harqflow.chains import EarlyFeedback, HarqController, StopAndWait, standard_link
from harqflow.predictors import CNNPredictor, FeaturePredictor, SNRPredictor, load_predictor

from support.learning import (
    CODE,
    HAS_TORCH,
    KINDS,
    gaussian_dataset,
    predictions,
    small_dataset,
    small_predictor,
)

FORMATS = Path(__file__).parents[1] / "data" / "formats"
needs_torch = pytest.mark.skipif(not HAS_TORCH, reason="needs the extra cnn")


@pytest.fixture(params=KINDS)
def predictor(request):
    return small_predictor(request.param)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "cnn"])
def test_accuracy_is_near_the_snr_ceiling(kind):
    fresh = small_dataset(per_class=200, seed=1)
    found = evaluate(small_predictor(kind), fresh, "all")
    for accuracy in (found.balanced, found.as_drawn):
        assert accuracy.value > accuracy.ceiling - 4 * np.sqrt(0.25 / len(fresh))


def test_llrs_pass_unchanged_and_probabilities_sum_to_one(predictor):
    llrs = small_dataset().llr[:6].reshape(2, 3, -1)
    tags = {"noise_var": 1.0} if isinstance(predictor, SNRPredictor) else {}
    out = predictor.process(llrs, **tags)
    assert np.array_equal(out.data, llrs)
    assert out.tags["rvs_needed"].shape == (2, 3)
    assert out.tags["class_probabilities"].sum(axis=-1) == pytest.approx(np.ones((2, 3)))


def test_extreme_inputs_get_the_extreme_classes(predictor):
    signs = np.sign(small_dataset().llr[0])
    llrs = [0 * signs, 1e30 * signs, np.where(signs, np.copysign(np.inf, signs), 0)]
    tags = predictions(predictor, llrs, noise_var=[1e30, 1e-30, 1e-300])
    assert np.isfinite(tags["class_probabilities"]).all()
    assert tags["rvs_needed"].tolist() == [5, 1, 1]


def test_later_rounds_are_not_predicted(predictor):
    assert "rvs_needed" not in predictor.process(small_dataset().llr[:2], round=1).tags


@pytest.mark.parametrize("tags", [{"rv": 2}, {"n": 1000}])
def test_another_first_transmission_is_refused(predictor, tags):
    with pytest.raises(ValueError, match="trained for a first transmission"):
        predictor.process(small_dataset().llr[:2], **tags)


def test_a_saved_model_predicts_the_same(predictor, tmp_path):
    predictor.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    loaded, data = load_predictor(tmp_path / "model"), small_dataset()
    assert (type(loaded), loaded) == (type(predictor), predictor)
    before, after = (
        predictions(p, data.llr[:50], data.noise_var[:50]) for p in (predictor, loaded)
    )
    assert after["class_probabilities"] == pytest.approx(before["class_probabilities"], abs=1e-9)


@pytest.mark.parametrize(
    "other", [LDPCCode(k=400, rate=0.6), LDPCCode(k=400, rate=1 / 2, bits_per_symbol=4)]
)
def test_another_code_of_the_same_length_is_refused(predictor, other):
    assert other.codeword_length == CODE.codeword_length
    with pytest.raises(ValueError, match="trained for another code"):
        standard_link(other, predictor=predictor)
    with pytest.raises(ValueError, match="trained for another code"):
        RateRecover(other) >> predictor


def test_the_same_code_may_be_given_by_its_length():
    predictor = FeaturePredictor.pretrained(LDPCCode(k=400, rate=0.3))
    assert standard_link(LDPCCode(k=400, n=1334), predictor=predictor).k == 400


@pytest.mark.parametrize("policy", [EarlyFeedback, StopAndWait])
def test_another_rv_order_is_refused(predictor, policy):
    with pytest.raises(ValueError, match=r"trained for rv_order \(0, 2, 3, 1\)"):
        HarqController(standard_link(CODE, predictor=predictor), policy((0, 3, 2, 1)))


def test_a_cut_file_is_refused(predictor, tmp_path):
    predictor.save(path := tmp_path / "model")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match=r"model is (damaged|not a harqflow predictor)"):
        load_predictor(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "upgrade harqflow"),
        ({"predictor": "os.system"}, "must be one of"),
        ({"rv_orders": [[0, 2]]}, "class_shares"),
        ({"networks": [{"low": [0], "high": [1], "weights": [[1]], "biases": [[0]]}]}, "fit"),
        ({"class_shares": [[float("nan")] * 5]}, "finite"),
    ],
)
def test_an_edited_file_is_refused(tmp_path, changes, message):
    (tmp_path / "model").write_text(json.dumps(small_predictor("snr").document() | changes))
    with pytest.raises(ValueError, match=message):
        load_predictor(tmp_path / "model")


@pytest.mark.parametrize(
    "name", ["snr.json", "feature.json", pytest.param("cnn.safetensors", marks=needs_torch)]
)
def test_format_1_opens(name):
    data = gaussian_dataset([8, -8], [1, 2])
    tags = predictions(load_predictor(FORMATS / f"predictor-1-{name}"), data.llr, data.noise_var)
    assert tags["rvs_needed"].tolist() == [1, 2]


@pytest.mark.parametrize("kind", [SNRPredictor, FeaturePredictor])
def test_probabilities_are_for_frames_as_drawn(kind):
    # At 0 dB, 300 frames of class 1 were drawn for every 200 of class 2, but 100 were kept.
    snr_db, labels = np.repeat([6, 0, 0, -6], [300, 100, 200, 200]), np.repeat([1, 2], 400)
    data = gaussian_dataset(
        snr_db, labels, 2000, drawn=(1200, 400, 0, 0, 0), split=np.int8(np.arange(800) % 10 == 0)
    )
    tags = predictions(kind.fit(data), data.llr[300:600], noise_var=1.0)
    assert tags["class_probabilities"][:, 0].mean() == pytest.approx(0.6, abs=0.03)
    assert np.median(tags["rvs_needed"]) == 2
    assert not tags["class_probabilities"][:, 2:].any()


@pytest.mark.parametrize("kind", [SNRPredictor, FeaturePredictor])
def test_rvs_needed_weighs_unequal_classes_the_same(kind):
    # At 0 dB, class 1 has a fifth of its frames and class 2 half of its own, which are fewer.
    snr_db = np.repeat([6, 0, 0, -6], [800, 200, 100, 100])
    data = gaussian_dataset(snr_db, np.repeat([1, 2], [1000, 200]), 1000)
    tags = predictions(kind.fit(data), data.llr[800:1100], noise_var=1.0)
    assert np.median(tags["rvs_needed"]) == 2
    assert np.median(tags["class_probabilities"].argmax(axis=1)) == 0


@pytest.mark.parametrize("kind", [SNRPredictor, FeaturePredictor, CNNPredictor])
def test_one_class_is_not_enough(kind):
    with pytest.raises(ValueError, match="at least two classes"):
        kind.fit(gaussian_dataset([0] * 20, [1] * 20))


def test_training_never_reads_the_test_labels():
    data = small_dataset()
    labels = data.rvs_needed.copy()
    labels[data.rows("test")] = labels[data.rows("test")][::-1]
    assert FeaturePredictor.fit(attrs.evolve(data, rvs_needed=labels)) == small_predictor("feature")


def test_snr_regions_are_what_is_predicted(tmp_path):
    predictor, snr_db = small_predictor("snr"), np.linspace(-30, 30, 601)
    said = predictions(predictor, np.zeros((601, predictor.scope.length)), 10 ** (-snr_db / 10))
    assert [region.rvs_needed for region in predictor.regions] == [5, 4, 3, 2, 1]
    for label, low, high in predictor.regions:
        assert (said["rvs_needed"][(low < snr_db) & (snr_db < high)] == label).all()
    assert len(predictor.plot(tmp_path / "regions.png").axes[0].lines) == 5
    assert (tmp_path / "regions.png").read_bytes().startswith(b"\x89PNG")


def test_snr_predictor_counts_the_channel_gain():
    predictor, llrs = small_predictor("snr"), small_dataset().llr[0]
    faded = predictor.process(llrs, noise_var=0.25, gain=0.25j).tags["class_probabilities"]
    assert faded == pytest.approx(predictions(predictor, llrs, 4.0)["class_probabilities"])


def test_snr_predictor_needs_the_noise_variance():
    with pytest.raises(ValueError, match="needs the tag 'noise_var'"):
        small_predictor("snr").process(small_dataset().llr[0])
    with pytest.raises(ValueError, match="a data set with noise_var"):
        SNRPredictor.fit(attrs.evolve(small_dataset(), noise_var=None))


@needs_torch
def test_cnn_keeps_its_best_epoch():
    predictor, data = small_predictor("cnn"), small_dataset()
    rows = data.rows("validation")
    balanced = predictions(predictor, data.llr[rows])["class_probabilities"] / data.class_shares
    right = balanced[np.arange(len(rows)), data.rvs_needed[rows] - 1] / balanced.sum(axis=1)
    least = min(epoch.validation_loss for epoch in predictor.history)
    assert -np.log(right).mean() == pytest.approx(least, rel=1e-4)
    assert least < np.log(5) / 2  # guessing gives ln 5


@needs_torch
def test_cnn_depends_on_its_seed_alone():
    import torch

    data, state = gaussian_dataset([6, -6] * 10, [1, 2] * 10), torch.get_rng_state()
    first, again, other = (CNNPredictor.fit(data, seed, epochs=1) for seed in (1, 1, 2))
    assert first == again != other
    assert torch.equal(torch.get_rng_state(), state)


def test_cnn_without_torch_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"pip install \"\.\[cnn\]\""):
        CNNPredictor.fit(small_dataset())
