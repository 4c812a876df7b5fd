"""Feedback plans in files, scenarios, campaign folders and on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest

from harqflow.analysis import design_feedback, load_plan, load_scenario, simulate
from harqflow.analysis.cli import main
from harqflow.analysis.studies.plans.designer import Designer
from harqflow.blocks import LDPCCode, MinSumDecoder
from harqflow.chains import standard_link

SAMPLE = Path(__file__).parents[2] / "data/formats/plan-1.json"
CODE = LDPCCode(k=100, rate=1 / 2)
LINK = standard_link(CODE, MinSumDecoder(CODE))
DESIGN = "target_bler = 0.1\nfeedback_bits = 2\nframes = 1500"
SCENARIO = """\
seed = 3
code = {{ type = "ldpc", k = 100, rate = 0.5 }}
decoder = "min-sum"
[sweep]
esn0_db = [-3, 0]
max_frames = 300
[harq]
policy = "plan"
{}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def plan():
    goal = {"target_bler": 0.1, "feedback_bits": 2, "frames": 1500}
    return design_feedback(LINK, esn0_db=[-3, 0], seed=3, **goal)


def scenario(harq=DESIGN):
    Path("s.toml").write_text(SCENARIO.format(harq))
    return "s.toml"


def counts(results):
    return [point.counts for point in results.points]


def expected_counts(plan):
    return counts(simulate(plan.controller(LINK), esn0_db=[-3, 0], max_frames=300, seed=3))


def test_a_saved_plan_is_the_same_plan(plan):
    plan.save("plan.json")
    assert load_plan("plan.json") == plan
    assert load_plan("plan.json").policy.conditions == plan.policy.conditions


def test_the_sample_of_format_1_sends_what_it_says():
    stored, plan = json.loads(SAMPLE.read_text()), load_plan(SAMPLE)
    rng = np.random.default_rng(0)
    record = plan.controller(LINK).run(
        np.ones((300, 100)), esn0_db=np.linspace(-3, 0, 300), rng=rng
    )
    sizes = {200 + part[1] for part in stored["policy"]["stages"][0]["messages"] if part}
    assert set(record.coded_bits.tolist()) - {200} == sizes


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda stored: stored.update(format=3), "upgrade"),
        (lambda stored: stored.pop("policy"), "policy"),
        (lambda stored: stored.update(feedback_bits=1), "more messages than 1 bits"),
        (lambda stored: stored["policy"]["stages"][0]["edges"].reverse(), "ascending edges"),
        (lambda stored: stored["policy"]["stages"].pop(), "last stage must give up"),
    ],
)
def test_a_damaged_plan_is_refused(edit, cause):
    edit(stored := json.loads(SAMPLE.read_text()))
    Path("plan.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=f"plan.json.*{cause}"):
        load_plan("plan.json")


def test_a_plan_prints_and_draws_every_message(plan):
    parts = list(filter(None, plan.policy.stages[0].menu))
    for text in str(plan), plan._repr_html_():
        assert all(f"{part.n} bits of RV {part.rv}" in text for part in parts)
    (stairs,) = plan.plot().axes[0].patches
    assert set(stairs.get_data().values) - {0} == {part.n for part in parts}


def test_a_scenario_designs_and_uses_the_plan_that_python_does(plan):
    plan.save("plan.json")
    for harq in DESIGN, 'file = "plan.json"':
        (results,) = load_scenario(scenario(harq)).run()
        assert counts(results) == expected_counts(plan)


def test_a_folder_keeps_its_plan_for_a_resume(plan, monkeypatch):
    load_scenario(scenario(), overrides=["sweep.max_frames=100"]).run(out="run")
    (stored,) = Path("run").glob("plan-*.json")
    assert load_plan(stored) == plan
    monkeypatch.delattr(Designer, "plan")
    (results,) = load_scenario("s.toml").run(out="run")
    assert counts(results) == expected_counts(plan)
    assert stored.name in results.policy
    for change in "sweep.esn0_db=[-5,0]", "harq.feedback_bits=3":
        with pytest.raises(ValueError, match="differs in policy"):
            load_scenario("s.toml", overrides=[change]).run(out="run")
    stored.write_text(stored.read_text().replace('"skip_below": ', '"skip_below": 1', 1))
    with pytest.raises(ValueError, match=f"{stored.name} is not the design"):
        load_scenario("s.toml", overrides=["sweep.max_frames=400"]).run(out="run")


def test_a_plan_that_is_not_designed_does_not_run():
    (variant,) = load_scenario(scenario()).variants
    with pytest.raises(ValueError, match="not designed yet"):
        variant.controller.run(np.ones(100), esn0_db=-9, rng=np.random.default_rng(0))


def test_a_stored_plan_takes_no_goals():
    with pytest.raises(ValueError, match="line 10: target_bler is for designing a plan"):
        load_scenario(scenario(f'file = "{SAMPLE}"\ntarget_bler = 0.1'))


@pytest.mark.parametrize(
    ("harq", "options"),
    [(DESIGN, ""), ('file = "plan.json"', "--target-bler 0.1 --feedback-bits 2 --frames 1500")],
)
def test_the_command_designs_and_shows_it(plan, harq, options, capsys):
    assert main(["plan", "design", scenario(harq), "--out", "plan.json", *options.split()]) == 0
    assert load_plan("plan.json") == plan
    assert main(["plan", "show", "plan.json"]) == 0
    assert capsys.readouterr().out == f"{plan}\n" * 2
