"""Plans and tables pay for channel uses: they ask for whole PRBs, and count pilots."""

import attrs
import numpy as np
import pytest

from harqflow.analysis import design_feedback, one_shot_table, two_shot_table
from harqflow.analysis.studies.plans import designer
from harqflow.analysis.studies.plans.solver import StageProblem
from harqflow.analysis.studies.plans.stage_model import StageOptions
from harqflow.blocks import (
    AWGN,
    LDPCCode,
    MinSumDecoder,
    PilotInserter,
    PolarCode,
    ResourceGrid,
    SNREstimator,
    TDLChannel,
)
from harqflow.chains import HarqController, ofdm_link, standard_link

PRB = 288  # bits: 12 subcarriers, 12 symbols of data, QPSK
CODE = LDPCCode(k=100, n=PRB)
FADING = TDLChannel(ResourceGrid(), "TDLA30", doppler_hz=10, antennas=2)
ONE_ANTENNA = attrs.evolve(FADING, antennas=1)
SLOT_ON_AWGN = ofdm_link(
    CODE,
    attrs.evolve(FADING, antennas=1),
    MinSumDecoder(CODE),
    estimation="perfect",
    channel=AWGN(),
)


def with_pilots(code):
    link = standard_link(code, MinSumDecoder(code))
    return attrs.evolve(link, tx=link.tx >> PilotInserter(56), rx=SNREstimator(56) >> link.rx)


def test_a_plan_in_a_slot_asks_for_whole_prbs_and_keeps_its_time_unit():
    harq = HarqController(ofdm_link(CODE, FADING, MinSumDecoder(CODE)), rtt_ms=4)
    plan = design_feedback(harq, esn0_db=[-1, 1], target_bler=0.1, frames=1000, workers=1)
    assert {part.n % PRB for part in plan.policy.stages[0].menu if part} == {0}
    loaded = type(plan).from_dict(plan.to_dict())
    assert {(point.rtt, point.time_unit) for point in loaded.points} == {(4, "ms")}


@pytest.mark.parametrize("code", [CODE, PolarCode(k=100, lengths=(PRB,))])
@pytest.mark.parametrize(
    ("max_length", "sizes"), [(900, [PRB, 2 * PRB, 3 * PRB]), (PRB, [PRB]), (100, [100])]
)
def test_the_sizes_in_a_slot_are_the_whole_prbs_within_max_length(code, max_length, sizes):
    options = StageOptions.of(ofdm_link(code, FADING), 1, 2, max_length)
    assert options.sizes.tolist() == sizes
    assert options.costs.tolist() == [max(size, PRB) for size in sizes]


def test_pilots_add_to_each_cost(monkeypatch):
    def solve(problem, budgets, messages):
        problems.append(problem)
        return original(problem, budgets, messages)

    problems, original = [], StageProblem.solve
    monkeypatch.setattr(StageProblem, "solve", solve)
    monkeypatch.setattr(designer, "warn", lambda text: None)
    design_feedback(with_pilots(CODE), esn0_db=[-4], feedback_bits=1, frames=200, workers=1)
    first = problems[0]  # of the first transmission's 200 symbols, 144 carry its 288 bits
    assert first.costs == pytest.approx((first.sizes / 2 + 56) * 288 / 200)
    assert first.bits == pytest.approx([288])


@pytest.mark.parametrize("messages", [1, 2])
def test_costly_pilots_make_one_long_transmission_better_than_two_short(messages):
    # Half of the frames lack 100 bits, and the others 200. With an overhead of h, two short
    # transmissions cost 1.5 (100 + h) and a long one 200 + h: they break even at h = 100.
    sizes, failure = np.arange(100, 600, 100), np.array([[[0.5, 0, 0, 0, 0]]])
    for overhead, size, cost in (60, 100, 240), (140, 200, 340):
        problem = StageProblem(sizes, failure, np.ones((1, 1)), np.ones(1), 1, sizes + overhead)
        choices, _, bits = problem.solve(np.array([1e-3]), messages)
        assert (sizes[choices].item(), bits.item()) == (size, 1 + cost)


def test_tables_in_a_slot_have_whole_prbs():
    effort = {"target_bler": 0.1, "precision": 0.5, "workers": 1}
    for make in one_shot_table, two_shot_table:
        needed = make(standard_link(CODE, MinSumDecoder(CODE)), [-2], **effort).lookup(-2)
        assert needed % PRB
        assert make(SLOT_ON_AWGN, [-2], **effort).lookup(-2) == -(-needed // PRB) * PRB
