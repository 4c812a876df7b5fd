"""`harqflow reproduce feedback`, in its quick form."""

import csv

import numpy as np
import pytest

from harqflow.analysis import load_plan
from harqflow.analysis.cli import main


@pytest.mark.slow
def test_the_command_draws_plans_that_beat_whole_rvs(tmp_path, capsys):
    main(["reproduce", "feedback", "--quick", "--out", str(tmp_path)])
    assert "genie" in capsys.readouterr().out
    throughputs = {}
    with open(tmp_path / "feedback.csv", newline="") as file:
        for row in csv.DictReader(file):
            throughputs.setdefault(row["variant"], []).append(float(row["throughput"]))
    usual = np.array(throughputs["stop-and-wait"])
    gains = {label: np.mean(values / usual) for label, values in throughputs.items()}
    assert gains["4-bit plan, 4 transmissions"] > gains["4-bit plan, 2 transmissions"] > 1
    assert gains["best fixed sizes, 2 transmissions"] < gains["4-bit plan, 2 transmissions"]
    assert gains["the paper's early feedback"] < 1
    assert load_plan(tmp_path / "plan-2-transmissions-6-bits.json").feedback_bits == 6
    for name in "throughput", "latency", "bits":
        assert list(tmp_path.rglob(f"feedback_{name}.png"))
