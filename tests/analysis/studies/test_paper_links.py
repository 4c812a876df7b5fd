"""The links of Coşkun et al., "Enhanced Feedback Mechanisms for Resource-Efficient Incremental
Redundancy", against values from outside this project."""

import pytest

from harqflow.analysis import simulate
from harqflow.blocks import LDPCCode, PolarCode
from harqflow.chains import HarqController, StopAndWait, standard_link

from support.signals import assert_rate

# The paper gives no sample sizes. Its waterfall values are of the form 100 / frames.
PAPERS_ERRORS = 100


@pytest.mark.parametrize(("ebn0_db", "rvs", "share"), [(-4, 3, 0.72), (1, 1, 0.60)])
def test_ldpc_frames_need_as_many_rvs_as_in_sionna(ebn0_db, rvs, share):
    harq = HarqController(standard_link(LDPCCode(3816, 308 / 1024)), StopAndWait((0, 2, 3, 1)))
    (point,) = simulate(harq, ebn0_db=[ebn0_db], max_frames=1500).points
    assert_rate(point.rounds[rvs - 1].delivered, point.frames, share)
    assert point.rounds[rvs - 1].delivered + point.rounds[rvs].delivered == point.frames


@pytest.mark.parametrize(
    ("esn0_db", "first_round", "floor", "final"),
    [
        (-3, 1.0, 0.004343, 0.43431),
        (-2, 0.999758, 0.003503, 0.048321),
        (0, 0.83261, 0.00331, 0.00331),
        (1, 0.34648, 0.00138, 0.00138),
        (2, 0.03267, 0.00022, 0.00022),
    ],
)
def test_polar_curves_match_the_paper(esn0_db, first_round, floor, final):
    harq = HarqController(standard_link(PolarCode(128, (256, 256))), StopAndWait((0, 1)))
    (point,) = simulate(harq, esn0_db=[esn0_db], max_frames=30_000).points
    if esn0_db >= 0:  # from here on, its values are multiples of 1e-5
        assert_rate(point.frames - point.rounds[0].delivered, point.frames, first_round, 10**5)
    trials = 10**5 if esn0_db >= 0 else PAPERS_ERRORS / final
    assert_rate(point.rounds[0].undetected, point.frames, floor, trials)
    assert_rate(point.block_errors, point.frames, final, trials)
