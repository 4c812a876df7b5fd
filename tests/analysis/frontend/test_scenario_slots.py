"""Scenario files with [slots], [adaptation] or [traffic] describe what Python does."""

import sys

import attrs
import pytest

from harqflow import chains as c
from harqflow.analysis import load_scenario, simulate

from support.campaigns import load, write
from support.scripts import ROOT
from support.slot_scenarios import ADAPTIVE, FADING, FIXED, LINK, adaptive_links

ARRIVALS = "traffic = { bits = 100, per_second = 200 }\n"
RULE = """
import attrs

from harqflow.chains import LinkAdaptation, OuterLoop, Policy, Request


class Once(Policy):
    def __init__(self, code):
        self.k = code.k

    def request(self, feedback):
        return None if feedback.round else Request([0])


@attrs.frozen
class Cautious(OuterLoop):
    margin_db: float = attrs.field(default=1.0, kw_only=True)


class Trusting(LinkAdaptation):
    def choose(self, report, state):
        return report.best_mcs(report.sinr_db)
"""


def controllers(folder, text, *overrides):
    scenario = load_scenario(write(folder, text), overrides=overrides)
    return {variant.label: variant.controller for variant in scenario.variants}


def controller(folder, text, *overrides):
    return controllers(folder, text, *overrides)[""]


def test_every_key_at_a_fixed_mcs_gives_the_counts_of_python(tmp_path):
    text = f"""{FIXED}
        slots = {{ processes = 3, rtt_slots = 5, slot_ms = 0.5, settling_blocks = 7 }}
        traffic = {{ bits = 150, per_second = 100, periodic = true }}
        [harq]
        rv_order = [0, 2, 3]
        sizes = [1, 1/2, 0.25]
        repetitions = 2
        feedback_errors = {{ ack_to_nack = 0.1 }}
    """
    expected = c.SlotController(
        LINK,
        c.StopAndWait((0, 2, 3), sizes=(1, 0.5, 0.25), repetitions=2),
        processes=3,
        rtt_slots=5,
        slot_ms=0.5,
        settling_blocks=7,
        traffic=c.Arrivals(150, 100, periodic=True),
        feedback_errors=c.FeedbackErrors(ack_to_nack=0.1),
    )
    scenario = load(tmp_path, text)
    assert scenario.variants[0].controller == expected
    assert scenario.run() == [simulate(expected, esn0_db=-1, max_frames=100)]


def test_link_adaptation_gives_the_counts_of_python(tmp_path):
    keys = "target_bler = 0.3\nstep_db = 1\ncqi_delay_slots = 3\ncqi_period_slots = 2"
    rule = c.OuterLoop(0.3, step_db=1, cqi_delay_slots=3, cqi_period_slots=2)
    expected = c.SlotController(adaptive_links(), c.StopAndWait(), adaptation=rule)
    scenario = load(tmp_path, ADAPTIVE + keys)
    assert (scenario.variants[0].controller, scenario.variants[0].code) == (expected, None)
    (results,) = scenario.run()
    with_default_policy = attrs.evolve(expected, policy=None)
    assert results.points == simulate(with_default_policy, esn0_db=-4, max_frames=100).points


@pytest.mark.parametrize(("settings", "count"), [([], 29), (["code.table=2"], 28)])
def test_each_mcs_of_the_table_has_its_place(tmp_path, settings, count):
    """The counts are those of TS 38.214's tables 5.1.3.1-1 and 5.1.3.1-2."""
    links = controller(tmp_path, ADAPTIVE.replace("max_mcs = 2", ""), *settings).links
    assert len(links) == count
    if not settings:
        assert list(links) == c.mcs_links(FADING, 2)


@pytest.mark.filterwarnings("ignore:FeaturePredictor was made for another")
def test_each_mcs_gets_the_files_lists_predictor_and_policy(tmp_path):
    lists = """
        harq = { policy = "early-feedback", rv_order = [0, 3] }
        link.tx = ["CRCAttach", "LDPCEncoder", "RateMatcher", "QAM", "SlotMapper"]
    """
    text = lists + ADAPTIVE.replace('"min-sum"', '{ type = "spa", iterations = 12 }')
    found = controller(tmp_path, text)
    fixed = [controller(tmp_path, text, "adaptation=none", f"code.mcs={mcs}") for mcs in range(3)]
    assert found.links == tuple(each.link for each in fixed)
    assert found.policies == (c.EarlyFeedback((0, 3)),) * 3


def test_sizes_and_repetitions_need_no_slots(tmp_path):
    text = FIXED + "harq = { rv_order = [0, 2], sizes = [1, 0.5], repetitions = 2, slot_ms = 0.5 }"
    policy = c.StopAndWait((0, 2), sizes=(1, 0.5), repetitions=2)
    assert controller(tmp_path, text) == c.HarqController(LINK, policy, slot_ms=0.5)
    in_slots = controller(tmp_path, text, "slots.feedback=false")
    assert in_slots == c.SlotController(LINK, policy, slot_ms=0.5, feedback=False)


def test_traffic_alone_asks_for_slots(tmp_path):
    found = controller(tmp_path, FIXED + ARRIVALS + "harq.slot_ms = 1")
    assert (found.traffic, found.processes) == (c.Arrivals(100, 200), 16)


def test_the_new_keys_can_be_compared_and_set(tmp_path):
    compare = """
        [compare]
        adaptation.max_mcs = [1, 2]
        slots.processes = { start = 4, stop = 8, step = 4 }
        traffic = ["full-buffer", { per_second = 50 }]
    """
    scenario = load_scenario(
        write(tmp_path, ARRIVALS + ADAPTIVE + compare), overrides=["adaptation.step_db=0.25"]
    )
    first, *_, last = scenario.variants
    assert (len(scenario.variants), first.label) == (8, "max_mcs = 1, processes = 4, full-buffer")
    assert (last.compared["adaptation.max_mcs"], last.compared["traffic.per_second"]) == (2, 50)
    found = [(len(v.controller.links), v.controller.processes) for v in (first, last)]
    assert found == [(2, 4), (3, 8)]
    assert (first.controller.traffic, last.controller.traffic) == (None, c.Arrivals(100, 50))
    assert last.controller.adaptation == c.OuterLoop(step_db=0.25)


def test_the_manuals_example_loads(tmp_path):
    blocks = (ROOT / "docs/scenarios.md").read_text("utf-8").split("```")
    (text,) = (block.removeprefix("toml") for block in blocks if "\n[slots]\n" in block)
    found = controllers(tmp_path, text, "adaptation.max_mcs=1").values()
    assert [each.adaptation.cqi_delay_slots for each in found] == [2, 5, 10]


def test_a_variant_can_fix_the_mcs(tmp_path):
    variants = (
        '[[variant]]\nlabel = "a"\n[[variant]]\nlabel = "b"\nadaptation = "none"\ncode.mcs = 1'
    )
    found = controllers(tmp_path, ADAPTIVE + "target_bler = 0.2\n" + variants)
    assert found["a"].adaptation == c.OuterLoop(0.2)
    assert found["b"] == c.SlotController(adaptive_links()[1], c.StopAndWait())


def test_a_plugin_gives_a_rule_or_a_policy_for_each_code(tmp_path, monkeypatch):
    plugin = write(tmp_path, RULE, "own_rule.py")
    monkeypatch.delitem(sys.modules, "own_rule", raising=False)
    text = ADAPTIVE + 'type = "cautious"\nmargin_db = 3\ncqi_delay_slots = 2'
    rule = load(tmp_path, text, [plugin]).variants[0].controller.adaptation
    assert rule == sys.modules["own_rule"].Cautious(margin_db=3, cqi_delay_slots=2)
    plain = load(tmp_path, ADAPTIVE + 'type = "trusting"\ncqi_period_slots = 4', [plugin])
    assert repr(plain.variants[0].controller.adaptation) == "Trusting(cqi_period_slots=4)"
    own = load(tmp_path, 'harq = "once"\n' + ADAPTIVE, [plugin]).variants[0].controller
    assert [policy.k for policy in own.policies] == [link.k for link in adaptive_links()]
    with pytest.raises(ValueError, match=r"unknown adaptation 'cautious' .* needs --plugin"):
        load(tmp_path, text)


def test_a_rule_without_the_cqis_keywords_still_gets_the_files(tmp_path):
    rule = """
import dataclasses
from harqflow.chains import LinkAdaptation

@dataclasses.dataclass(frozen=True)
class Lowest(LinkAdaptation):
    mcs: int = 0

    def choose(self, report, state):
        return self.mcs
"""
    text = ADAPTIVE + 'cqi_delay_slots = 20\n[compare]\nadaptation.type = ["outer-loop", "lowest"]'
    variants = load(tmp_path, text, [write(tmp_path, rule, "lowest_rule.py")]).variants
    assert [variant.controller.adaptation.cqi_delay_slots for variant in variants] == [20, 20]


@pytest.mark.parametrize(
    ("text", "wrong", "message"),
    [
        (FIXED + "[slots]\nslot_ms = 1\n", "processes = 33", "processes"),
        (FIXED + "[slots]\nslot_ms = 1\n", "procceses = 4", "unknown key .*'processes'"),
        (FIXED + "[slots]\nslot_ms = 1\n", "feedback = 0", "slots.feedback must be true or"),
        (FIXED + "[slots]\n", "rtt_ms = 4", "write slots.rtt_slots"),
        (FIXED + "[slots]\n", "feedback_errors = {}", r"belongs in \[harq\]"),
        (FIXED + "harq.slot_ms = 1\n[slots]\n", "slot_ms = 2", "not both"),
        (FIXED + "[slots]\n[harq]\n", "rtt = 4", "write slots.rtt_slots"),
        (FIXED + "slots.slot_ms = 1\n[harq]\n", "sizes = [1, 0.5]", "sizes"),
        (FIXED, "[slots]", "slot_ms"),
        (FIXED, "traffic = { bits = 100 }", "needs the key 'per_second'"),
        (FIXED + "[traffic]\nbits = 8\n", "per_second = -1", "per_second"),
        (FIXED + "[compare]\n", 'adaptation = [{}, "none"]', 'write "outer-loop" or "none"'),
        (ADAPTIVE + "[harq]\n", "rtt_ms = 4", "write slots.rtt_slots"),
        (ADAPTIVE, "target_bler = 10", "target_bler"),
        (ADAPTIVE + "[report]\n", 'bounds = "rcu"', "bounds are for one code"),
        (ADAPTIVE + "[link]\n", "k = 100", "link.k follows from the MCS"),
        (ADAPTIVE + "[[variant]]\n", "adaptation.max_mcs = 29", "max_mcs .* 28"),
        (ADAPTIVE + "[[variant]]\n", "code.mcs = 4", "code.mcs fixes the MCS"),
        (ADAPTIVE + "[[variant]]\n", "code.k = 100", "code.k follows from the MCS"),
        (ADAPTIVE + "[[variant]]\n", "code.table = 7", "table"),
        (ADAPTIVE + "[[variant]]\n", 'code = "polar"', r"needs a \[code\] that has MCSs"),
        (ADAPTIVE + "[[override]]\n", "sweep.ebn0_db = 1", "Eb/N0 depends on the MCS"),
        (ADAPTIVE + "[[override]]\n", "code.prbs = 0", "prbs"),
    ],
)
def test_an_error_names_its_cause_and_its_line(tmp_path, text, wrong, message):
    line = text.count("\n") + 1
    with pytest.raises(ValueError, match=rf"scenario\.toml, line {line}: .*{message}"):
        load(tmp_path, text + wrong)


def test_transform_precoding_needs_its_highest_mcs(tmp_path):
    precoded = "code.transform_precoding=true"
    with pytest.raises(ValueError, match=r"line 5: .* needs the key 'max_mcs' with transform_"):
        controller(tmp_path, ADAPTIVE.replace("max_mcs = 2", ""), precoded)
    with pytest.raises(ValueError, match=r"for MCS 28, .* 27"):  # table 6.1.4.1-1 ends there
        controller(tmp_path, ADAPTIVE, precoded, "adaptation.max_mcs=28")
