"""Training never meets test frames, fresh frames are fresh, and baselines are fair."""

import attrs
import numpy as np
import pytest

from harqflow.analysis import compare_policies, evaluate, make_dataset, simulate, two_shot_table
from harqflow.analysis.engine.campaign.fingerprint import fingerprint
from harqflow.analysis.engine.chunks import Chunk
from harqflow.analysis.engine.streams import Stream, chunk_rng
from harqflow.analysis.results.counts import Counts
from harqflow.analysis.results.metrics import Point
from harqflow.analysis.studies.learning import rv_orders
from harqflow.analysis.studies.reproduce import ldpc_study
from harqflow.analysis.studies.tables import search
from harqflow.blocks import AWGN, LDPCCode, PolarCode, RayleighFading, SNRError
from harqflow.chains import EarlyFeedback, Feedback, HarqController, LinkWarning, standard_link
from harqflow.predictors import Dataset, FeaturePredictor, SNRPredictor, features
from harqflow.predictors.predictor import best_order

from support.learning import gaussian_dataset

CODE = LDPCCode(k=100, rate=1 / 2)
LINK = standard_link(CODE)
POLAR = PolarCode(k=20, lengths=(64,), crc="6")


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


def test_an_order_that_needs_fewer_rvs_has_a_positive_saving():
    labels = {"rvs_needed": [3] * 8 + [2] * 2, "other_rvs_needed": [[2]] * 10}
    data = Dataset(np.ones((10, 4)), **labels, other_orders=[(0, 3, 1, 2)])
    saving = rv_orders._saving(data, 1, np.ones(10, bool))
    assert saving == pytest.approx((0.8, 1.96 * np.sqrt(0.8 * 0.2 / 10)))


def test_each_confirmation_of_a_length_has_frames_of_its_own(monkeypatch):
    streams = {}

    class Watched(Chunk):
        def __call__(self):
            length = self.controller.policy.requests[-1].parts[0].n
            streams.setdefault(length, set()).add(
                chunk_rng(self.seed, self.esn0_db, self.index).random()
            )
            return super().__call__()

    monkeypatch.setattr(search, "Chunk", Watched)
    monkeypatch.setattr(search, "smallest_passing", lambda *given: 1)  # far too short, so refuted
    two_shot_table(POLAR, [-4], precision=0.5, seed=7, workers=1)
    searched = {chunk_rng(7, -4, 0, stream).random() for stream in (None, *Stream)}
    sets = [searched, *streams.values()]
    assert len(streams) > 2
    assert len(set.union(*sets)) == sum(map(len, sets))


@pytest.mark.parametrize("goal", [{"target_bler": 0.3}, {"beta": 2}])
def test_a_table_keeps_to_max_frames(goal):
    (row,) = two_shot_table(POLAR, [-4], **goal, precision=1, max_frames=300).rows
    assert row.frames == 300


GAINS, NOISE = np.array([[1, 1, 1, 3j], [2, 0, 0, 0]]), np.array([[1, 1, 1, 3], [4, 1, 1, 1]]) / 10
MEAN_SNR_DB = 10 * np.log10([15, 2.5])


def test_a_policy_sees_the_mean_snr_of_a_frames_symbols():
    feedback = Feedback(np.arange(2), (), LINK, {"gain": GAINS, "noise_var": NOISE})
    np.testing.assert_allclose(feedback.esn0_db, MEAN_SNR_DB)


def test_a_predictor_sees_the_mean_snr_of_a_frames_symbols():
    snr_db = np.linspace(0, 15, 300)
    labels = np.where(snr_db + np.random.default_rng(0).normal(0, 3, 300) > 8, 1, 2)
    model, llrs = (
        SNRPredictor.fit(gaussian_dataset(snr_db, labels, rv_order=(0,))),
        np.ones((2, 64)),
    )
    faded = model.process(llrs, gain=GAINS, noise_var=NOISE).tags["class_probabilities"]
    flat = model.process(llrs, noise_var=10 ** (-MEAN_SNR_DB / 10)).tags["class_probabilities"]
    np.testing.assert_allclose(faded, flat, rtol=1e-5)


def test_another_sounding_is_another_scenario():
    plain, mistaken = (
        fingerprint(HarqController(attrs.evolve(LINK, sounding=sounding)))
        for sounding in (AWGN(), AWGN() >> SNRError(0.5))
    )
    assert [name for name in plain if plain[name] != mistaken[name]] == ["sounding"]


@pytest.mark.parametrize("is_described", [True, False])
@pytest.mark.parametrize("channel", [AWGN(), RayleighFading(correlation=1) >> AWGN()], ids=repr)
def test_only_awgn_has_a_ceiling(channel, is_described, tmp_path):
    link = standard_link(CODE, channel=channel)
    make_dataset(link, [-6, -1, 5], 60, (0, 2)).save(tmp_path / "set.npz")
    data = Dataset.load(tmp_path / "set.npz")
    assert data.conditions == link.conditions
    data = data if is_described else attrs.evolve(data, conditions=None)
    found = evaluate(SNRPredictor.fit(data), data, "all").balanced
    assert found.ceiling >= found.value - 1e-9 if channel == AWGN() else found.ceiling is None


def contender(order):
    return FeaturePredictor.pretrained(CODE, order), EarlyFeedback(order)


def test_the_baseline_and_the_genie_use_the_contenders_order():
    loop = compare_policies(20, {"two": contender((0, 2))}, code=CODE, ebn0_db=[-4.5, -30])
    assert loop.curve("stop-and-wait", "transmissions").tolist() == [2, 2]
    assert loop.curve("genie", "bler").tolist() == loop.curve("stop-and-wait", "bler").tolist()
    assert simulate(HarqController(LINK), ebn0_db=-4.5, max_frames=20).points[0].bler < 1


def test_contenders_with_different_orders_are_warned_of():
    contenders = {"two": contender((0, 2)), "three": contender((0, 2, 3))}
    with pytest.warns(LinkWarning, match="no fair measure"):
        assert compare_policies(1, contenders, code=CODE, ebn0_db=[0]).warnings


@pytest.mark.parametrize("name", ["stop-and-wait", "genie"])
def test_a_contender_cannot_take_a_baselines_name(name):
    with pytest.raises(ValueError, match="another name"):
        compare_policies(1, {name: contender((0, 2))}, code=CODE)


def test_the_usual_order_is_kept_unless_another_saves_a_twentieth_of_an_rv():
    def saving(rvs):
        return [[0, 0, 1, 0, 0], [0, rvs, 1 - rvs, 0, 0]]

    assert best_order(np.array([saving(0.04), saving(0.06)])).tolist() == [0, 1]


def test_the_penalty_that_suits_the_validation_split_is_chosen(monkeypatch):
    snr_db = np.linspace(-5, 5, 200)
    data = gaussian_dataset(snr_db, np.where(snr_db > 0, 1, 2), rv_order=(0,))
    monkeypatch.setattr(features, "_PENALTIES", (0.03,))
    sound = FeaturePredictor.fit(data)
    monkeypatch.setattr(features, "_PENALTIES", (1e6, 0.03, 1e5))
    assert FeaturePredictor.fit(data) == sound


def test_ber_is_the_share_of_wrong_payload_bits():
    assert Point(0, 0, "", Counts(frames=4, bit_errors=10), k=5, rtt=1).ber == 0.5


def test_frames_that_take_three_transmissions_are_not_within_two():
    loop = compare_policies(30, code=CODE, ebn0_db=[-2.5])
    (plain,) = loop.outcomes["stop-and-wait"]
    assert plain.counts.rounds[2].delivered > 0
    assert plain.within_two == sum(entry.delivered for entry in plain.counts.rounds[:2])


def test_a_frame_that_is_accepted_with_wrong_bits_is_labelled_undecodable():
    link = standard_link(POLAR)  # one in eight hopeless frames passes its short CRC
    with pytest.warns(UserWarning, match="class 1 never occurred"):
        assert make_dataset(link, [-30], 100, (0,), max_frames=200).drawn == (0, 200)


def test_the_saving_is_over_the_codes_own_second_length():
    (row,) = two_shot_table(POLAR.extended(200), [-2], precision=1).rows
    assert row.saving == 1 - row.length / 200
