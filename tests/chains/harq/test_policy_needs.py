"""What a policy needs from a link, and how it gets it."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow.analysis import simulate
from harqflow.chains import HarqController, Policy, Request, standard_link

from support.campaigns import load, write
from support.containers import LDPC, leaves


@pytest.mark.parametrize(
    ("code", "rounds"),
    [
        (LDPC, 4),
        (b.PolarCode(k=20, lengths=(64,), crc="24C"), 1),
        (b.PolarCode(k=20, lengths=(64, 32, 32), crc="24C"), 3),
        (b.NRPolarCode(32, 108, "downlink"), 1),
    ],
)
def test_the_default_policy_sends_each_rv_of_the_code(code, rounds):
    results = simulate(HarqController(standard_link(code)), esn0_db=[-30, 20], max_frames=20)
    assert [(p.bler, p.mean_transmissions) for p in results.points] == [(1, rounds), (0, 1)]


@pytest.mark.parametrize("need", ["needs_predictor", "needs_sounding", "needs_combiner"])
def test_a_link_without_what_a_policy_needs_is_refused(need):
    policy = type("Needy", (Policy,), {need: True, "request": lambda self, feedback: Request([0])})
    link = standard_link(LDPC)
    link = attrs.evolve(link, rx=link.rx[:2] >> link.rx[3:])
    with pytest.raises(ValueError, match=f"(?i)Needy.* needs .*{need.removeprefix('needs_')}"):
        HarqController(link, policy())


def test_a_scenario_gives_a_plugins_policy_what_it_needs(tmp_path):
    plugin = """
from harqflow.chains import Policy

class Picky(Policy):
    needs_predictor = needs_sounding = True

    def request(self, feedback):
        return None
"""
    text = 'code = { type = "ldpc", k = 100, rate = 0.5 }\nharq = "Picky"\n'
    text += "sweep = { esn0_db = 0, max_frames = 1 }"
    (variant,) = load(tmp_path, text, [write(tmp_path, plugin, "picky_policy.py")]).variants
    link = variant.controller.link
    assert "FeaturePredictor" in leaves(link.rx)
    sounded = link.sounding.process(np.zeros(0), esn0_db=10, rng=np.random.default_rng(0))
    assert sounded.tags["noise_var"] == pytest.approx(0.1)
