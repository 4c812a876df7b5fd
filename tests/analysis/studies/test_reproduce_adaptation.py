"""`harqflow reproduce adaptation`, and the paired runs that it compares schemes on."""

import csv

import numpy as np
import pytest
from scipy.special import exp1

from harqflow.analysis import load_plan
from harqflow.analysis.cli import main
from harqflow.analysis.engine.workers.pool import Workers
from harqflow.analysis.studies.reproduce import adaptation_study
from harqflow.analysis.studies.reproduce.adaptation_study import ergodic_limit
from harqflow.analysis.studies.reproduce.paired_runs import RunTotals, Window, paired_totals
from harqflow.blocks import AWGN, RayleighFading

from support.slot_campaigns import sends_once


@pytest.mark.parametrize("esn0_db", [-5, 8, 20])
def test_the_ergodic_limit_is_the_closed_form_for_two_antennas(esn0_db):
    noise = 10 ** (-esn0_db / 10)
    nats = 1 + (1 - noise) * np.exp(noise) * exp1(noise)
    assert ergodic_limit(esn0_db) == pytest.approx(nats / np.log(2) * 144 / 168)


def test_paired_runs_meet_the_same_fades_and_count_the_same_slots():
    channel = RayleighFading(doppler_hz=0) >> AWGN()
    controllers = {processes: sends_once(channel, processes=processes) for processes in (8, 4)}
    with Workers(1) as pool:
        totals = paired_totals(controllers, 8, 0, Window(2, 32, 16, 160), pool)
    assert [set(each.blocks) for each in totals.values()] == [{160}, {80}]
    assert totals[8].per_block("latency_ms") == 8
    # The fades spread a run's losses by about 0.4, and the noise by at most 0.056.
    assert np.corrcoef(totals[8].lost, totals[4].lost)[0, 1] > 0.95


def test_the_interval_of_a_gain_covers_it_and_is_free_of_what_both_share():
    rng, runs, trials, covered, margins = np.random.default_rng(0), 32, 1000, 0, []
    for _ in range(trials):
        shared, own = rng.uniform(1, 3, runs), rng.normal(1, 0.02, (4, runs))
        first = RunTotals(*[shared] * 5, 1.05 * shared * own[0], own[1])
        gain, margin = first.gain_over(RunTotals(*[shared] * 5, shared * own[2], own[3]))
        covered, margins = covered + (abs(gain - 1.05) <= margin), [*margins, margin]
    assert covered == pytest.approx(0.95 * trials, abs=4 * np.sqrt(0.95 * 0.05 * trials))
    assert max(margins) < 0.03  # unpaired, the shared scatter alone would give 0.15


@pytest.mark.slow
def test_the_command_finds_plans_ahead_of_tuned_baselines(tmp_path, capsys, monkeypatch):
    two_settings = adaptation_study.QUICK._replace(esn0_db=(8,), doppler_hz=(100,))
    monkeypatch.setattr(adaptation_study, "QUICK", two_settings)
    main(["reproduce", "adaptation", "--quick", "--out", str(tmp_path)])
    assert "ergodic limit" in capsys.readouterr().out
    with open(tmp_path / "adaptation.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    means = {}
    for row in (row for row in rows if row["sweep"] == "best"):
        share = float(row["spectral_efficiency"]) / float(row["ergodic_limit"])
        means.setdefault(row["scheme"], []).append(share)
    plan, fixed = np.array(means["4-bit plan"]), np.array(means["1 bit, best fixed sizes"])
    assert (np.array(means["stop-and-wait"]) < fixed).all()
    assert fixed.mean() < plan.mean() <= plan.max() < 1
    limited = [row for row in rows if row["max_mean_transmissions"]]
    assert [float(row["mean_transmissions"]) for row in limited] == pytest.approx(
        [1.3] * 2, abs=0.07
    )
    assert load_plan(tmp_path / "plan-TDLC300-100Hz-8dB-4-bits.json").feedback_bits == 4
    assert list(tmp_path.rglob("adaptation.png"))
