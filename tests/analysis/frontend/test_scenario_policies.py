"""Scenario files that name tables and predictors."""

import json
import shutil

import attrs
import numpy as np
import pytest

from harqflow.analysis import load_scenario, make_dataset, one_shot_table, simulate, two_shot_table
from harqflow.analysis.engine.campaign.fingerprint import digest
from harqflow.blocks import AWGN, LDPCCode, MinSumDecoder, PolarCode, SNRError
from harqflow.chains import HarqController, LinkWarning, standard_link
from harqflow.chains.harq.policies.early_feedback import EarlyFeedback
from harqflow.chains.harq.policies.lookup import OneShot, TwoShot
from harqflow.predictors import FeaturePredictor, SNRPredictor, load_predictor

from support.campaigns import load, write

LDPC, POLAR = LDPCCode(k=100, rate=1 / 2), PolarCode(k=20, lengths=(64,), crc="6")
LDPC_TEXT = 'code = { type = "ldpc", k = 100, rate = 0.5 }\n'
POLAR_TEXT = 'code = { type = "polar", k = 20, lengths = [64], crc = "6" }\n'
SWEEP = "\nsweep = { esn0_db = -2, max_frames = 200 }\n"
TWO_SHOT = POLAR_TEXT + 'harq = { policy = "Two-Shot", table = "table.json", below = "give-up" }'


def controller(folder, text):
    return load(folder, text + SWEEP).variants[0].controller


@pytest.fixture(scope="module")
def table():
    return two_shot_table(POLAR, [-4, -2], precision=0.3)


def test_two_shot_reads_its_table_beside_the_file(tmp_path, table):
    table.save(tmp_path / "table.json")
    expected = HarqController(standard_link(POLAR), TwoShot(table, below="give-up"))
    (results,) = load(tmp_path, TWO_SHOT + SWEEP).run()
    assert results == simulate(expected, esn0_db=-2, max_frames=200)
    with pytest.raises(ValueError, match=r"line 2: .*two-shot table, but the policy is one-shot"):
        controller(tmp_path, TWO_SHOT.replace("Two", "One"))
    with pytest.raises(ValueError, match="made for another code"):
        controller(tmp_path, TWO_SHOT.replace("20", "21"))


def test_a_folder_knows_a_table_by_its_contents(tmp_path, table):
    table.save(tmp_path / "table.json")
    load(tmp_path, TWO_SHOT + SWEEP).run(out=tmp_path / "run")
    shutil.move(tmp_path / "table.json", tmp_path / "moved.json")
    moved = TWO_SHOT.replace("table.json", "moved.json") + SWEEP
    load(tmp_path, moved).run(out=tmp_path / "run")
    stored = json.loads((tmp_path / "moved.json").read_text())
    stored["rows"][-1]["length"] += 2
    write(tmp_path, json.dumps(stored), "moved.json")
    with pytest.raises(ValueError, match="differs in policy"):
        load(tmp_path, moved).run(out=tmp_path / "run")


def test_a_file_can_be_read_before_its_table_exists(tmp_path):
    with pytest.raises(ValueError, match=r"line 2: harq\.table names .* no such file"):
        controller(tmp_path, TWO_SHOT)
    scenario = load_scenario(tmp_path / "scenario.toml", with_policy=False)
    assert scenario.variants[0].controller.link == standard_link(POLAR)


def test_one_shot_sounds_the_channel_as_the_receiver_sees_it(tmp_path):
    table = one_shot_table(LDPC, [0, 4], precision=0.5)
    table.save(tmp_path / "table.json")
    text = LDPC_TEXT + 'harq = { policy = "one-shot", table = "table.json" }\n'
    exact = controller(tmp_path, text)
    assert (exact.policy, list(exact.link.sounding)) == (OneShot(table), [AWGN()])
    rx = '{ type = "SNRError", error_db = 2 }, "Demapper", "RateRecover", "spa", "CRCCheck"'
    with pytest.warns(LinkWarning, match="another (receiver|SNR)"):
        mistaken = controller(tmp_path, f"{text}link.rx = [{rx}]")
    assert mistaken.link.sounding == AWGN() >> SNRError(2)


@pytest.mark.filterwarnings("ignore:FeaturePredictor was made for another decoder")
def test_early_feedback_gets_the_pretrained_predictor_on_every_step(tmp_path):
    def link(code):
        return standard_link(code, MinSumDecoder(code), FeaturePredictor.pretrained(code, (0, 3)))

    harq = 'policy = "early-feedback", rv_order = [0, 3], risk = 0.1, step_down = [{ rate = 1/5 }]'
    found = controller(tmp_path, f'{LDPC_TEXT}decoder = "min-sum"\nharq = {{ {harq} }}')
    policy = EarlyFeedback((0, 3), 0.1, step_down=[link(attrs.evolve(LDPC, rate=1 / 5))])
    assert found == HarqController(link(LDPC), policy)


def test_a_trained_predictor_comes_from_its_file_and_is_known_by_its_weights(tmp_path):
    text = f'{LDPC_TEXT}harq = "early-feedback"\npredictor.file = "model.json"'
    marks = []
    for seed in 0, 1:
        dataset = make_dataset(standard_link(LDPC), range(-8, 6), per_class=20, seed=seed)
        SNRPredictor.fit(dataset).save(tmp_path / "model.json")
        found, predictor = controller(tmp_path, text), load_predictor(tmp_path / "model.json")
        assert found.link == standard_link(LDPC, predictor=predictor)
        marks.append(digest(found))
        found.run(np.ones((4, 100)), esn0_db=0, rng=np.random.default_rng(0))
        assert digest(found) == marks[-1]
    assert marks[0] != marks[1]
