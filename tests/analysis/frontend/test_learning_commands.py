"""harqflow dataset, train, evaluate and reproduce ldpc."""

import csv
import json

import numpy as np
import pytest

from harqflow.analysis.frontend.cli.app import main
from harqflow.analysis.studies.reproduce import ldpc_study
from harqflow.predictors import Dataset, load_predictor

from support.learning import HAS_TORCH, small_dataset

SCENARIO = """
[code]
type = "ldpc"
k = 400
rate = "1/2"

[predictor]
file = "model"

[harq]
policy = "early-feedback"
rv_order = [0, 3]

[sweep]
esn0_db = [-9, 0, 6]
max_frames = 20
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(capsys, line):
    status = main(line.split())
    captured = capsys.readouterr()
    assert status == 0, captured.err
    return captured.out


@pytest.mark.parametrize("kind", ["feature", "snr"])
def test_from_a_scenario_to_its_own_predictor(capsys, folder, kind):
    (folder / "link.toml").write_text(SCENARIO)
    run(capsys, "dataset link.toml --per-class 50 --out frames")
    data = Dataset.load("frames")
    assert (data.rv_order, data.class_counts.tolist()) == ((0, 3), [50] * 3)
    assert np.unique(-10 * np.log10(data.noise_var)) == pytest.approx([-9, 0, 6])
    run(capsys, f"train frames --predictor {kind} --out model")
    found = json.loads(run(capsys, "evaluate model frames --json"))
    assert found["confusion"] == [[5, 0, 0], [0, 5, 0], [0, 0, 5]]
    assert "SNR ceiling" in run(capsys, "evaluate pretrained frames --split all")
    points = json.loads(run(capsys, "simulate link.toml --json"))["points"]
    assert [point["decoder_runs"] for point in points[::2]] == [0, 20]


@pytest.mark.skipif(not HAS_TORCH, reason="needs the extra cnn")
def test_the_cnn_trains_on_a_plain_archive(capsys):
    np.savez("own.npz", llr=small_dataset().llr[:100], rvs_needed=small_dataset().rvs_needed[:100])
    run(capsys, "train own.npz --predictor cnn --epochs 2 --out model")
    assert len(load_predictor("model").history) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train --out model", "either a data set or --all-mcs"),
        ("train own.npz --out own.npz", "overwritten"),
        ("train own.npz --out model --epochs 3", "only with --predictor cnn"),
        ("train own.npz --out model --predictor snr", "noise_var"),
        ("train absent.npz --out model", "No such file"),
        ("train --all-mcs --codes 3 --out model", "at least 20"),
        ("evaluate own.npz own.npz", "not a harqflow predictor file"),
        ("evaluate pretrained own.npz", "names none"),
    ],
)
def test_mistakes_get_one_line(capsys, folder, line, message):
    np.savez("own.npz", llr=np.ones((20, 4)), rvs_needed=[1, 2] * 10)
    assert main(line.split()) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert [path.name for path in folder.iterdir()] == ["own.npz"]


@pytest.mark.slow
def test_reproduce_ldpc_writes_its_report(capsys, folder, monkeypatch):
    monkeypatch.setattr(ldpc_study, "QUICK", ldpc_study.Effort(10, 10, 1, 3, (2,), (0.5,), 2, 3, 1))
    printed = run(capsys, "reproduce ldpc --quick --out study")
    assert "Decodable frames within two transmissions" in printed
    figures = {"accuracy", "regions", "classes", "confusion", "robustness", "closed_loop", "orders"}
    figures |= {"training"} if HAS_TORCH else set()
    assert {path.stem[5:] for path in folder.glob("study/ldpc_*.png")} == figures
    assert load_predictor("study/snr.json").scope.length == 19_200
    with open("study/closed_loop.csv") as file:
        rows = {(row["ebn0_db"], row["policy"]): row for row in csv.DictReader(file)}
    runs = [float(rows["-9.0", name]["decoder_runs"]) for name in ("stop-and-wait", "pretrained")]
    assert runs == [4, 0]
