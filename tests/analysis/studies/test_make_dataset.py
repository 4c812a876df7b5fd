"""Data sets from HARQ runs."""

import attrs
import numpy as np
import pytest

from harqflow.analysis import make_dataset
from harqflow.analysis.results.statistics import binomial_interval
from harqflow.analysis.studies.learning import generation
from harqflow.blocks import AWGN, LDPCCode, PolarCode, RayleighFading, SNRError
from harqflow.chains import decoding_chain, standard_link
from harqflow.predictors import FeaturePredictor, SNRPredictor

from support.learning import CODE, GRID, predictions, small_dataset
from support.studies import POLAR

LINK = standard_link(CODE)


def test_the_study_has_its_published_shares():
    link = standard_link(LDPCCode(k=3816, rate=308 / 1024))
    data = make_dataset(link, range(-9, 10), per_class=40)
    assert data.llr.shape == (200, 19_200)
    assert data.class_counts.tolist() == [40] * 5
    for drawn, points in zip(data.drawn, (8.6, 3.377, 1.743, 1.235, 4.045), strict=True):
        low, high = binomial_interval(drawn, sum(data.drawn), 0.9999)
        assert low < points / 19 < high
    spans = {1: (1, 9), 2: (-2, 1), 3: (-4, -2), 4: (-5, -4), 5: (-9, -5)}
    for label, ebn0_db in zip(data.rvs_needed, data.ebn0_db, strict=True):
        assert spans[label][0] <= ebn0_db <= spans[label][1]
    assert data.noise_var == pytest.approx(6344 / 3816 * 10 ** (-data.ebn0_db / 10))
    assert (np.count_nonzero(data.llr, axis=1) >= 12_687).all()
    assert not data.llr[:, 12_696:].any()


def test_exactly_the_llrs_of_class_1_decode():
    data = small_dataset()
    decoded = decoding_chain(CODE)[1:].process(data.llr).tags["crc_ok"]
    assert np.array_equal(decoded, data.rvs_needed == 1)


def test_it_depends_on_the_seed_and_not_on_workers_or_storage(monkeypatch):
    first, other = (make_dataset(LINK, GRID, 60, seed=seed, workers=1) for seed in (0, 1))
    monkeypatch.setattr(generation, "_LARGEST_IN_MEMORY", 0)
    again = make_dataset(LINK, GRID, 60, workers=3)
    assert isinstance(again.llr, np.memmap)
    for name in ("llr", "rvs_needed", "ebn0_db", "split", "drawn"):
        assert np.array_equal(getattr(first, name), getattr(again, name))
    assert not np.array_equal(first.llr, other.llr)


def test_a_class_that_never_occurs_is_reported():
    with pytest.warns(UserWarning, match="class 2 never occurred, class 3 never occurred"):
        data = make_dataset(LINK, [8, 9], per_class=10)
    assert data.missing_classes == (2, 3, 4, 5)
    assert sum(data.drawn) < 3000


def test_max_frames_is_exact():
    with pytest.warns(UserWarning, match=r"class 1 occurred only \d+ times.* in 500 frames"):
        assert len(make_dataset(LINK, GRID, per_class=1000, max_frames=500)) == 500


@pytest.mark.parametrize("channel", [RayleighFading() >> AWGN(), AWGN() >> SNRError(std_db=3)])
def test_noise_var_is_what_the_receiver_sees(channel):
    data = make_dataset(standard_link(CODE, channel=channel), [-2, 5], 10, rv_order=(0,))
    true_noise = 10 ** (-LINK.esn0_db(data.ebn0_db) / 10)
    believed = 2 / data.noise_var
    scale = 1 if "gain" in channel.writes else true_noise / data.noise_var
    assert len(np.unique(believed)) == 20
    power = (data.llr**2).sum(axis=1) / CODE.n
    assert power == pytest.approx(believed**2 + 2 * believed * scale, rel=5 * np.sqrt(2 / CODE.n))


def test_a_polar_link_and_a_link_with_a_predictor_can_be_labelled():
    polar = standard_link(PolarCode(k=32, lengths=(64, 64)))
    assert make_dataset(polar, [-9, -1, 6], 5, rv_order=(0, 1)).class_counts.tolist() == [5] * 3
    link = standard_link(CODE, predictor=FeaturePredictor.pretrained(CODE))
    assert len(make_dataset(link, [-9, 0, 6], 5, rv_order=(0, 3))) == 15


@pytest.mark.filterwarnings("ignore:make_dataset stopped short")
@pytest.mark.parametrize("kind", [SNRPredictor, FeaturePredictor])
def test_other_orders_are_labelled_and_learnt(kind):
    link, chase = standard_link(LDPCCode(k=400, rate=0.85)), (0, 0, 0)
    grid = [-6, -0.3, 2.5, 4.3, 8]
    data = make_dataset(link, grid, 60, chase, other_orders=[(0, 2, 3)], max_frames=600)
    assert np.array_equal(data.labels[:, 0] == 1, data.labels[:, 1] == 1)  # one first round
    assert np.array_equal(data.llr, make_dataset(link, grid, 60, chase, max_frames=600).llr)
    best = predictions(kind.fit(data), data.llr, data.noise_var)["best_order"]
    assert best[data.ebn0_db == -0.3].mean() > 0.9
    assert not best[data.ebn0_db == 8].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"link": standard_link(CODE, channel=AWGN(3))}, "reads 'esn0_db'"),
        ({"link": attrs.evolve(LINK, rx=LINK.rx[:2] >> LINK.rx[3:])}, "HarqCombiner"),
        ({"per_class": 0}, "per_class"),
        ({"ebn0_db": []}, "must not be empty"),
        ({"rv_order": (0, 7)}, "cannot send"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        make_dataset(**{"link": LINK, "ebn0_db": GRID, "per_class": 5} | changes)


def test_a_frame_that_is_accepted_with_wrong_bits_is_labelled_undecodable():
    link = standard_link(POLAR)  # one in eight hopeless frames passes its short CRC
    with pytest.warns(UserWarning, match="class 1 never occurred"):
        assert make_dataset(link, [-30], 100, (0,), max_frames=200).drawn == (0, 200)
