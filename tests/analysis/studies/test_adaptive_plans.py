"""`design_feedback` on a SlotController, from the design to the file."""

import functools
import json
import pickle
from pathlib import Path

import attrs
import numpy as np
import pytest

from harqflow.analysis import AdaptivePlan, design_feedback, load_plan, simulate
from harqflow.blocks import AWGN, LDPCCode, MinSumDecoder, PolarCode, RayleighFading
from harqflow.chains import (
    Arrivals,
    LinkAdaptation,
    LinkWarning,
    OuterLoop,
    SlotController,
    standard_link,
)

SAMPLE = Path(__file__).parents[2] / "data/formats/plan-2.json"
CHANNEL = RayleighFading(coherence=40, doppler_hz=100) >> AWGN()
CODES = [LDPCCode(k=k, n=320) for k in (80, 160, 240)]
LINKS = [standard_link(code, MinSumDecoder(code), channel=CHANNEL) for code in CODES]
USUAL = SlotController(LINKS, adaptation=OuterLoop(), slot_ms=1)
GOALS = {"esn0_db": 3, "target_bler": 0.02, "max_transmissions": 3, "frames": 12_000, "workers": 1}
ROUGH = GOALS | {"target_bler": 0.2, "max_transmissions": 2, "frames": 600}


@functools.cache
def designed(**changes):
    return design_feedback(USUAL, **GOALS | changes)


def point_of(controller, esn0_db=3):
    return simulate(controller, esn0_db=esn0_db, max_frames=12_000, seed=5, workers=1).points[0]


@pytest.mark.slow
def test_four_bits_beat_one_bit_which_beats_stop_and_wait_at_any_target():
    four, one = (point_of(designed(feedback_bits=b).controller(USUAL)) for b in (4, 1))
    plain = [point_of(attrs.evolve(USUAL, adaptation=OuterLoop(t))) for t in (0.15, 0.3, 0.5)]
    assert four.interval("spectral_efficiency")[0] > one.interval("spectral_efficiency")[1]
    assert one.interval("spectral_efficiency")[0] > max(p.spectral_efficiency for p in plain)
    assert max(four.bler_interval[0], one.bler_interval[0]) <= 0.02


def test_the_controller_gets_the_target_and_sends_only_the_plans_sizes():
    plan = designed(**ROUGH)
    controller = plan.controller(attrs.evolve(USUAL, traffic=(traffic := Arrivals(80, 100))))
    assert (controller.adaptation.target_bler, controller.traffic) == (
        plan.outer_loop_target,
        traffic,
    )
    assert plan.outer_loop_target > 0.2
    blocks = (
        plan.controller(USUAL)
        .run(blocks=2000, runs=16, esn0_db=3, rng=np.random.default_rng(0))
        .blocks
    )
    for mcs, policy in enumerate(plan.policies):
        sizes = {part.n for part in policy.stages[0].messages if part}
        sent = set(blocks.coded_bits[(blocks.mcs == mcs) & (blocks.transmissions == 2)] - 320)
        assert sent <= sizes
        assert max(sizes) <= 320
    assert len(sent) > 3


def test_one_bit_has_one_size_for_each_round_and_mcs():
    stages = [
        stage
        for policy in designed(**ROUGH | {"feedback_bits": 1}).policies
        for stage in policy.stages[:-1]
    ]
    assert all(len(stage.messages) == 1 and stage.messages[0] for stage in stages)


@pytest.mark.slow
def test_a_limit_on_the_mean_transmissions_holds_and_is_used():
    assert designed(feedback_bits=4).points[0].mean_transmissions > 1.4
    point = point_of(designed(max_mean_transmissions=1.25).controller(USUAL))
    low, _ = point.interval("mean_transmissions")
    assert 1.15 < low <= 1.25


@pytest.mark.slow
def test_the_target_holds_at_each_snr_of_a_range():
    plan = designed(esn0_db=(1, 9))
    assert [point.esn0_db for point in plan.points] == [1, 5, 9]
    assert all(point_of(plan.controller(USUAL), snr).bler_interval[0] <= 0.02 for snr in (1, 9))
    with pytest.warns(LinkWarning, match="outside its range"):
        plan.controller(USUAL).run(slots=5, esn0_db=0, rng=np.random.default_rng(0))


def test_a_plan_does_not_depend_on_the_workers():
    assert designed(**ROUGH) == designed(**ROUGH | {"workers": 2})


def test_limits_that_cannot_be_met_get_a_warning_that_stays_with_the_plan():
    with pytest.warns(LinkWarning, match="misses its target BLER"):
        plan = design_feedback(USUAL, **ROUGH | {"esn0_db": -9})
    with pytest.warns(LinkWarning, match="misses its target BLER"):
        assert plan.controller(USUAL).warnings == (plan.shortfall,)
    with pytest.warns(LinkWarning, match="misses its"):
        design_feedback(USUAL, **ROUGH | {"esn0_db": -2, "max_mean_transmissions": 1.1})


class Middle(LinkAdaptation):
    def choose(self, report, state):
        return 1


POLAR = standard_link(PolarCode(k=48, lengths=(128,)))


@pytest.mark.parametrize(
    ("controller", "esn0_db"),
    [
        (SlotController(LINKS[1], slot_ms=1), 3),
        (attrs.evolve(USUAL, adaptation=Middle()), 3),
        (SlotController(POLAR, slot_ms=1), -1),
    ],
    ids=["one link", "own rule", "polar"],
)
def test_without_an_outer_loop_only_the_messages_are_chosen(controller, esn0_db):
    plan = design_feedback(controller, **ROUGH | {"esn0_db": esn0_db, "target_bler": 0.1})
    assert plan.outer_loop_target is None
    assert plan.controller(controller).adaptation is controller.adaptation
    assert plan.points[0].bler < 0.5 * plan.points[0].first_round_bler


def test_with_one_transmission_the_outer_loop_alone_meets_the_target():
    plan = designed(esn0_db=6, max_transmissions=1, target_bler=0.1, frames=5000)
    assert 0.07 < plan.points[0].bler <= 0.1


def test_it_warns_of_another_cqi_round_trip_or_code():
    plan = designed(**ROUGH)
    others = {
        "cqi_delay_slots = 5, where the controller has 9": {
            "adaptation": OuterLoop(cqi_delay_slots=9)
        },
        "made for 8 ms": {"rtt_slots": 4},
        "another code": {"links": LINKS[::-1]},
    }
    for cause, change in others.items():
        with pytest.warns(LinkWarning, match=cause):
            plan.controller(attrs.evolve(USUAL, **change))


def test_it_warns_when_its_target_is_changed_afterwards():
    controller = designed(**ROUGH).controller(USUAL)
    with pytest.warns(LinkWarning, match="made for target_bler = .*controller has 0.99"):
        attrs.evolve(controller, adaptation=OuterLoop(0.99))


def test_a_check_that_leaves_twice_the_target_possible_gets_a_warning():
    static = standard_link(CODES[0], channel=RayleighFading(doppler_hz=0) >> AWGN())
    with pytest.warns(LinkWarning, match="too few blocks to confirm a BLER of 0.05"):
        design_feedback(
            SlotController(static, slot_ms=1),
            **ROUGH | {"esn0_db": 20, "target_bler": 0.05, "frames": 2000},
        )


class Capped(OuterLoop):
    def __init__(self, highest=2):
        super().__init__()
        object.__setattr__(self, "highest", highest)

    def choose(self, report, state):
        return np.minimum(super().choose(report, state), self.highest)


def test_a_subclass_of_the_outer_loop_keeps_its_own_parameters():
    capped = attrs.evolve(USUAL, adaptation=Capped(highest=1))
    plan = design_feedback(capped, **ROUGH)
    rule = pickle.loads(pickle.dumps(plan.controller(capped).adaptation))
    assert (rule.highest, rule.target_bler) == (1, plan.outer_loop_target)
    assert (plan.points[0].mcs_shares[2], capped.adaptation.target_bler) == (0, 0.1)


def test_what_can_mean_nothing_is_refused():
    with pytest.raises(ValueError, match="is for 3 links, but the controller has 2"):
        designed(**ROUGH).controller(attrs.evolve(USUAL, links=LINKS[:2]))
    with pytest.raises(TypeError, match="SlotController"):
        designed(**ROUGH).controller(LINKS[0])
    with pytest.raises(ValueError, match="design_feedback: max_mean_transmissions must be"):
        design_feedback(USUAL, esn0_db=3, max_mean_transmissions=1)
    with pytest.raises(ValueError, match="give esn0_db"):
        design_feedback(USUAL, ebn0_db=3)
    with pytest.raises(ValueError, match="that has feedback"):
        design_feedback(SlotController(LINKS[0], slot_ms=1, feedback=False), esn0_db=3)
    with pytest.raises(ValueError, match="max_mean_transmissions needs a SlotController"):
        design_feedback(POLAR, esn0_db=3, max_mean_transmissions=1.5)


def test_a_plan_is_stored_whole_and_shows_itself(tmp_path):
    (plan := designed(**ROUGH)).save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == plan
    assert f"target is {plan.outer_loop_target}" in str(plan)
    assert plan.plot(tmp_path / "plan.png", mcs=2).axes[0].get_title() == "Link 2"


def test_the_stored_sample_of_format_2_runs_as_it_says():
    stored, plan = json.loads(SAMPLE.read_text()), load_plan(SAMPLE)
    assert isinstance(plan, AdaptivePlan)
    controller = plan.controller(USUAL)
    assert controller.adaptation.target_bler == stored["outer_loop_target"]
    blocks = controller.run(blocks=500, runs=16, esn0_db=3, rng=np.random.default_rng(0)).blocks
    asked = {
        (m, 320 + part[1])
        for m, each in enumerate(stored["policies"])
        for part in each["stages"][0]["messages"]
        if part
    }
    again = blocks.transmissions == 2
    assert set() < set(zip(blocks.mcs[again], blocks.coded_bits[again], strict=True)) <= asked


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda stored: stored["policies"].pop(), "a share for each of its policies"),
        (lambda stored: stored.update(outer_loop_target=1.5), "outer_loop_target"),
        (lambda stored: stored.update(feedback_bits=1), "more messages than 1 bits"),
    ],
)
def test_a_damaged_plan_is_refused(edit, cause, tmp_path):
    edit(stored := json.loads(SAMPLE.read_text()))
    (tmp_path / "plan.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=f"plan.json.*{cause}"):
        load_plan(tmp_path / "plan.json")
