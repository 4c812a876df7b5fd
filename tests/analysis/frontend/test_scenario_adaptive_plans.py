"""Plans under link adaptation: designed before a scenario runs, resumed, or read from a file."""

import json

import pytest

from harqflow.analysis import design_feedback, load_plan, load_scenario, simulate
from harqflow.analysis.cli import main
from harqflow.analysis.studies.plans.order import PlanOrder
from harqflow.chains import OuterLoop, SlotController

from support.campaigns import load, write
from support.slot_scenarios import ADAPTIVE, FIXED, LINK, adaptive_links

pytestmark = pytest.mark.filterwarnings("ignore:The plan (misses|was checked)")

GOALS = {"target_bler": 0.1, "feedback_bits": 2, "frames": 300, "max_mean_transmissions": 1.5}
FAST = ADAPTIVE + "step_db = 2\n"  # so that it settles soon
TO_DESIGN = FAST + '[harq]\npolicy = "plan"\n' + "".join(f"{k} = {v}\n" for k, v in GOALS.items())
FROM_FILE = 'harq = { policy = "plan", file = "plan.json" }\n'


@pytest.fixture(scope="module")
def slots():
    return SlotController(adaptive_links(), adaptation=OuterLoop(step_db=2))


@pytest.fixture(scope="module")
def plan(slots):
    return design_feedback(slots, esn0_db=-4, workers=1, **GOALS)


@pytest.fixture
def folder(plan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan.save("plan.json")
    return tmp_path


def test_a_campaign_designs_its_plan_once(folder, slots, plan, monkeypatch):
    (first,) = load(folder, TO_DESIGN).run(out="run", workers=1)
    (file,) = (folder / "run").glob("plan-*.json")
    assert load_plan(file) == plan
    assert all(repr(policy) in first.policy for policy in plan.policies)
    assert f"target_bler={plan.outer_loop_target}" in first.policy
    assert "1.5 transmissions on average" in first.policy

    monkeypatch.delattr(PlanOrder, "plan")
    longer = load_scenario("scenario.toml", overrides=["sweep.max_frames=150"])
    expected = simulate(plan.controller(slots), esn0_db=-4, max_frames=150, workers=1)
    assert longer.run(out="run", workers=1)[0].points == expected.points

    write(folder, json.dumps(json.loads(file.read_text()) | {"outer_loop_target": 0.123}), file)
    with pytest.raises(ValueError, match="is not the design that this folder's frames were run"):
        longer.run(out="run", workers=1)


def test_a_stored_plan_gives_the_controller_of_python(folder, slots, plan):
    assert load(folder, FROM_FILE + FAST).variants[0].controller == plan.controller(slots)
    with pytest.warns(UserWarning, match=r"adaptation\.target_bler is not used with a plan"):
        load(folder, FROM_FILE + FAST + "target_bler = 0.2")


def test_the_commands_design_show_and_run_a_plan(folder, plan, capsys):
    write(folder, FAST)
    options = [f"--{name.replace('_', '-')}={value}" for name, value in GOALS.items()]
    assert (
        main(["plan", "design", "scenario.toml", "--out", "new.json", "--workers=1", *options]) == 0
    )
    assert main(["plan", "show", "new.json"]) == 0
    assert load_plan("new.json") == plan
    assert capsys.readouterr().out == f"{plan}\n" * 2


def test_plot_run_designs_a_plan_first(folder, plan, monkeypatch):
    monkeypatch.setattr(PlanOrder, "plan", lambda *_: plan)
    assert main(["plot-run", str(write(folder, TO_DESIGN)), "--slots", "60"]) == 0
    assert (folder / "run.png").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FROM_FILE + FIXED, r"designed for a SlotController, so it needs the \[slots\]"),
        (FROM_FILE + FAST.replace("max_mcs = 2", "max_mcs = 1"), "is for 3 links"),
        ('harq = { policy = "plan", max_mean_transmissions = 2 }\n' + FIXED, r"needs \[slots\]"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(folder, text, message):
    with pytest.raises(ValueError, match=f"line 1: .*{message}"):
        load(folder, text)


def test_a_plan_for_one_mcs_runs_in_slots_but_not_under_adaptation(tmp_path):
    single = design_feedback(LINK, esn0_db=-1, target_bler=0.1, frames=300)
    single.save(tmp_path / "plan.json")
    (variant,) = load(tmp_path, FROM_FILE + FIXED + "slots.slot_ms = 1").variants
    assert variant.controller.policies == (single.policy,)
    with pytest.raises(ValueError, match="line 1: this plan is for one MCS"):
        load(tmp_path, FROM_FILE + FAST)
