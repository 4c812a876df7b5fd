"""The shipped model for all MCSs, and the analysis under it."""

from pathlib import Path

import numpy as np
import pytest

from harqflow.analysis.studies.learning.all_mcs import evaluate_on_code, study_grid, train_all_mcs
from harqflow.analysis.studies.learning.code_survey import TRAINING_CODES, choose_codes
from harqflow.blocks import AWGN, QAM, Demapper, LDPCCode, PolarCode
from harqflow.chains import standard_link
from harqflow.predictors import FeaturePredictor, load_predictor
from harqflow.predictors.pretrained import information
from harqflow.predictors.pretrained.model import WaterfallModel

FORMATS = Path(__file__).parents[1] / "data" / "formats"
STUDY_CODE = LDPCCode(k=3816, rate=308 / 1024)


@pytest.mark.parametrize(("bits", "esn0_db"), [(1, -3), (2, 0), (4, 6), (8, 18)])
def test_level_information_matches_a_simulation(bits, esn0_db):
    rng, symbols = np.random.default_rng(0), 40_000
    sent = rng.integers(0, 2, symbols * bits)
    llrs = (QAM(bits) >> AWGN(esn0_db) >> Demapper(QAM(bits)))(sent, rng=rng)
    density = 1 - np.logaddexp(0, (2.0 * sent - 1) * llrs).reshape(symbols, bits) / np.log(2)
    row = np.abs(information.ESN0_GRID_DB - esn0_db).argmin()
    tolerance = 4 * density.std(axis=0).max() / np.sqrt(symbols)
    computed = information.level_information(bits)[row]
    assert computed == pytest.approx(density.mean(axis=0)[::2], abs=tolerance)


def test_the_j_function_fits_qpsk():
    variance = 4 * 10 ** (information.ESN0_GRID_DB / 10)
    exact = information.level_information(2)[:, 0]
    assert information.information_of(variance) == pytest.approx(exact, abs=0.002)


def test_sending_an_rv_twice_gains_3_db_and_no_new_bits():
    once, twice = (information.BufferModel.of(STUDY_CODE, rvs) for rvs in ((0,), (0, 0)))
    assert once.distinct_bits == twice.distinct_bits == STUDY_CODE.n
    assert once.threshold_db - twice.threshold_db == pytest.approx(3.01, abs=0.05)


def test_thresholds_lie_where_the_study_has_them():
    # Measured elsewhere: 60 % decode with one RV at 1 dB, 98 % with two at -2, 72 % with three
    # at -4 and 96 % with four at -5; none do a whole dB lower.
    waterfalls = FeaturePredictor.pretrained(STUDY_CODE).model
    thresholds = waterfalls.thresholds_db[0] - standard_link(STUDY_CODE).esn0_db(0.0)
    assert thresholds == pytest.approx([0.97, -2.27, -4.06, -5.23], abs=0.1)
    assert study_grid(STUDY_CODE) == range(-9, 10)


def test_held_out_codes_share_no_mcs_and_no_size_with_training():
    training, held_out = choose_codes(TRAINING_CODES)
    assert held_out == choose_codes(0)[1]
    assert {code.bits_per_symbol for code in held_out} == {2, 4, 6, 8, 10}
    for key in (lambda code: (code.bits_per_symbol, code.rate), lambda code: code.k):
        assert not set(map(key, training)) & set(map(key, [*held_out, STUDY_CODE]))


@pytest.mark.parametrize(
    "code",
    [
        LDPCCode.from_mcs(mcs=14, prbs=4, res_per_prb=144),
        LDPCCode(k=1000, rate=0.85, bits_per_symbol=6),
        LDPCCode(k=1000, rate=1 / 2, n_ref=3000),
        LDPCCode(k=800, rate=1 / 3, bits_per_symbol=1),
    ],
    ids=repr,
)
def test_it_is_near_the_ceiling_on_other_codes(code):
    found = evaluate_on_code(code, None, per_class=60, seed=0)
    assert found.as_drawn.high > found.as_drawn.ceiling - 0.02
    assert found.balanced.high > found.balanced.ceiling - 0.05


def test_a_first_round_that_cannot_decode_is_never_predicted_to():
    code = LDPCCode(k=1000, n=900)
    llrs = np.where(np.arange(code.codeword_length) < code.n, np.inf, 0)
    tags = FeaturePredictor.pretrained(code).process(llrs).tags
    assert (tags["rvs_needed"], tags["class_probabilities"][0]) == (2, 0)


def test_what_it_was_not_trained_for_is_refused():
    with pytest.raises(ValueError, match="starts with 0"):
        FeaturePredictor.pretrained(STUDY_CODE, (3, 0))
    with pytest.raises(TypeError, match="LDPCCode"):
        FeaturePredictor.pretrained(PolarCode(k=64, lengths=(128,)))


def test_training_on_a_few_codes_finds_their_thresholds(tmp_path):
    codes = [LDPCCode(k=k, rate=1 / 2) for k in range(600, 1200, 100)]
    train_all_mcs(codes).save(tmp_path / "model.json")
    code = LDPCCode(k=850, rate=1 / 2)
    ours = FeaturePredictor.pretrained(code, model=WaterfallModel.load(tmp_path / "model.json"))
    shipped = FeaturePredictor.pretrained(code)
    assert ours != shipped
    assert ours.model.thresholds_db == pytest.approx(shipped.model.thresholds_db, abs=0.2)


def test_format_1_opens():
    model = WaterfallModel.load(FORMATS / "all-mcs-1.json")
    computed = information.BufferModel.of(STUDY_CODE, (0,)).threshold_db
    assert model.waterfalls(STUDY_CODE, [(0,)]).thresholds_db[0, 0] == pytest.approx(computed)
    predictor = load_predictor(FORMATS / "predictor-1-pretrained.json")
    assert predictor.process([[0.0] * 64, [9.0] * 64]).tags["rvs_needed"].tolist() == [2, 1]
