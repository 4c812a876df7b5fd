"""Training, validation and test frames stay apart, and each split has its own use."""

import attrs
import numpy as np
import pytest

from harqflow.analysis import make_dataset
from harqflow.analysis.studies.reproduce import ldpc_study
from harqflow.predictors import FeaturePredictor, SNRPredictor, features

from support.learning import gaussian_dataset
from support.studies import LINK


def test_a_frames_split_does_not_depend_on_the_size_of_its_set():
    small, large = (make_dataset(LINK, range(-9, 6), size, (0, 2)) for size in (23, 60))
    split_of = {row.tobytes(): split for row, split in zip(large.llr, large.split, strict=True)}
    assert [split_of[row.tobytes()] for row in small.llr] == small.split.tolist()
    assert np.bincount(large.split).tolist() == [144, 18, 18]


@pytest.mark.parametrize("kind", [SNRPredictor, FeaturePredictor])
def test_the_test_split_has_no_bearing_on_a_model(kind):
    snr_db = np.linspace(-5, 5, 200)
    data = gaussian_dataset(snr_db, np.where(snr_db > 0, 1, 2), rv_order=(0,))
    is_test = data.split == 2
    spoilt = attrs.evolve(
        data,
        llr=np.where(is_test[:, None], 3 * data.llr, data.llr),
        noise_var=np.where(is_test, 1 / data.noise_var, data.noise_var),
    )
    assert kind.fit(spoilt) == kind.fit(data)


def test_each_data_set_of_the_ldpc_study_has_its_own_seed(monkeypatch):
    seeds, data = [], gaussian_dataset(np.arange(50) % 5, 1 + np.arange(50) % 5)

    def make(link, grid, per_class, seed, **parallel):
        seeds.append(seed)
        return data

    monkeypatch.setattr(ldpc_study, "make_dataset", make)
    monkeypatch.setattr(ldpc_study, "study_orders", lambda *given: seeds.append(given[3]))
    monkeypatch.setattr(ldpc_study, "_train", lambda *given: {ldpc_study.SNR: None})
    for slow in "compare_policies", "evaluate":
        monkeypatch.setattr(ldpc_study, slow, lambda *given, **options: None)
    monkeypatch.setattr(FeaturePredictor, "fit", lambda *given: None)
    ldpc_study.run_study(ldpc_study.QUICK)
    assert len(set(seeds)) == len(seeds) == 2 + 2 * 6 + 2


def test_the_penalty_that_suits_the_validation_split_is_chosen(monkeypatch):
    snr_db = np.linspace(-5, 5, 200)
    data = gaussian_dataset(snr_db, np.where(snr_db > 0, 1, 2), rv_order=(0,))
    monkeypatch.setattr(features, "_PENALTIES", (0.03,))
    sound = FeaturePredictor.fit(data)
    monkeypatch.setattr(features, "_PENALTIES", (1e6, 0.03, 1e5))
    assert FeaturePredictor.fit(data) == sound
