"""What a plan's design refuses, and how it keeps its memory bounded."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from harqflow.analysis import design_feedback, load_plan, simulate
from harqflow.analysis.studies.plans import thinning
from harqflow.analysis.studies.plans.bands import SnrBands
from harqflow.analysis.studies.plans.sampling import StageSamples
from harqflow.analysis.studies.plans.stage_model import StageModel
from harqflow.blocks import LDPCCode, MinSumDecoder
from harqflow.chains import standard_link

REFUSALS = """
import contextlib, io, pathlib, resource
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
from harqflow.analysis import design_feedback, load_scenario
from harqflow.analysis.cli import main
from harqflow.blocks import LDPCCode
from harqflow.chains import standard_link

def error_of(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except ValueError as error:
        return str(error)

link, file = standard_link(LDPCCode(k=100, rate=0.5)), pathlib.Path("s.toml")
head = 'code = { type = "ldpc", k = 100, rate = 0.5 }\\nsweep = {esn0_db=[0], max_frames=9}\\n'
for key, value in ("target_bler", 1e-12), ("frames", 10**12), ("max_length", 10**9):
    print(key, error_of(design_feedback, link, esn0_db=[0], **{key: value}))
    file.write_text(head + f'harq = {{ policy = "plan", {key} = {value} }}')
    print(key, error_of(load_scenario, file))
    file.write_text(head)
    with contextlib.redirect_stderr(io.StringIO()) as text:
        flag = "--" + key.replace("_", "-")
        assert main(["plan", "design", "s.toml", "--out", "p.json", flag, str(value)])
    print(key, " ".join(text.getvalue().split()))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_too_much_is_refused_by_its_key_from_python_a_scenario_and_the_command(tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", REFUSALS], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0, run.stderr
    refusals = [line.split(" ", 1) for line in run.stdout.splitlines()]
    assert [f"{key} must be" in text for key, text in refusals] == [True] * 9, refusals


def test_a_stored_target_of_zero_is_refused(tmp_path):
    stored = json.loads((Path(__file__).parents[2] / "data/formats/plan-1.json").read_text())
    (tmp_path / "plan.json").write_text(json.dumps(stored | {"target_bler": 0}))
    with pytest.raises(ValueError, match=r"plan\.json.*target_bler must be above 0"):
        load_plan(tmp_path / "plan.json")


def test_thinning_keeps_the_shares_the_rare_frames_and_the_least_that_decoded(monkeypatch):
    monkeypatch.setattr(thinning, "MAX_ROWS", 8000)
    rng, bands, frames = np.random.default_rng(0), SnrBands(0, 0.3), 200_000
    snrs = bands.spread(frames, range(frames))
    lost = rng.random(frames) < 0.003
    failed = ~lost & (rng.random(frames) < np.where(snrs < 0.1, 0.5, 0.002))
    decoded = np.where((lost | failed)[:, None], np.nan, rng.random((frames, 2)))
    information, ones = np.where(failed, rng.random(frames), np.nan), np.ones(frames)
    whole = StageSamples(snrs, information, lost, lost, ones, failed - 1, ~lost, decoded, ones)
    store = thinning.SampleStore(bands, None)
    for rows in np.split(np.arange(frames), 100):
        store.add(StageSamples(*(values[rows] for values in whole)))
    kept = store.samples()
    assert len(kept.weight) <= 4000
    assert (kept.option >= 0)[kept.esn0_db > 0.2].sum() == failed[snrs > 0.2].sum()
    assert kept.lost.sum() == lost.sum()
    assert (np.nanmin(kept.decoded_information, 0) == np.nanmin(decoded, 0)).all()
    assert bands.shares(kept, kept.option >= 0) == pytest.approx(bands.shares(whole, failed))
    assert bands.earlier_losses(kept) == pytest.approx(bands.earlier_losses(whole), rel=0.03)


@pytest.mark.slow
def test_a_plan_from_thinned_samples_is_as_good(monkeypatch):
    def fitted(options, samples, unit):
        rows.append(len(samples.weight))
        return original(options, samples, unit)

    def measured():
        plan = design_feedback(link, esn0_db=[-1], target_bler=0.02, frames=20_000, workers=1)
        return simulate(
            plan.controller(link), esn0_db=-1, max_frames=10_000, min_errors=1e6
        ).points[0]

    code, rows, original = LDPCCode(k=40, rate=1 / 2), [], StageModel._fitted
    link = standard_link(code, MinSumDecoder(code))
    whole = measured()
    monkeypatch.setattr(thinning, "MAX_ROWS", 5000)
    monkeypatch.setattr(StageModel, "_fitted", fitted)
    thinned = measured()
    assert max(rows) <= 5000
    assert thinned.bler_interval[0] < 0.02
    assert thinned.throughput == pytest.approx(whole.throughput, rel=0.03)
