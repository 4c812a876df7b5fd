"""Feedback plans: their target and gain on fresh frames, on links of every kind."""

import functools

import attrs
import numpy as np
import pytest
from scipy.stats import binom

from harqflow.analysis import design_feedback, simulate
from harqflow.blocks import (
    AWGN,
    BPSK,
    Chain,
    DecodeGate,
    LDPCCode,
    MinSumDecoder,
    NRPolarCode,
    PolarCode,
    RayleighFading,
    ResourceGrid,
    TDLChannel,
)
from harqflow.chains import (
    FeedbackErrors,
    HarqController,
    LinkWarning,
    PlannedFeedback,
    StopAndWait,
    ofdm_link,
    standard_link,
)
from harqflow.chains.harq.policies.planned import Stage
from harqflow.predictors import InformationMeter

from support.signals import SIGMAS, assert_rate

CODE = LDPCCode(k=200, rate=1 / 2)
LINK = standard_link(CODE, MinSumDecoder(CODE))
TARGET = 0.03


@functools.cache
def plan_of(transmissions=2, bits=4):
    limits = {"max_transmissions": transmissions, "feedback_bits": bits}
    return design_feedback(LINK, esn0_db=[-4, 2], target_bler=TARGET, frames=12_000, **limits)


def points_of(harq, esn0_db=(-3.7, -2.3, -0.9, 0.4, 1.6), frames=2000):
    return simulate(harq, esn0_db=esn0_db, max_frames=frames, seed=5).points


@functools.cache
def mean_throughput(transmissions, bits):
    return np.mean([p.throughput for p in points_of(plan_of(transmissions, bits).controller(LINK))])


def assert_meets(point, target):
    assert binom.sf(point.block_errors - 1, point.frames, target) > 1e-4


def by_hand(*stages, link=LINK, **timing):
    rx = Chain(InformationMeter() >> b if isinstance(b, DecodeGate) else b for b in link.rx)
    return HarqController(attrs.evolve(link, rx=rx), PlannedFeedback(stages), **timing)


@pytest.mark.parametrize(("esn0_db", "capacity"), [(-2.823, 0.5), (1.626 - 1.249, 0.75)])
def test_the_meter_finds_the_capacity_of_bpsk(esn0_db, capacity):
    """The Shannon limits of the binary-input channel are Eb/N0 0.187 and 1.626 dB."""
    snr, count = 10 ** (esn0_db / 10), 200_000
    llrs = np.random.default_rng(0).normal(4 * snr, np.sqrt(8 * snr), count)
    found = InformationMeter().process(llrs).tags["information"] / count
    assert found == pytest.approx(capacity, abs=SIGMAS * 0.5 / np.sqrt(count))


def test_the_weakest_code_block_counts():
    llrs = [[np.inf] * 4 + [np.inf, 0, 0, 0]]
    assert InformationMeter(2).process(llrs).tags["information"] == pytest.approx([2], abs=1e-3)


@pytest.mark.parametrize(("transmissions", "bits"), [(2, 4), (2, 1), (3, 4)])
def test_a_plan_meets_its_target_and_limits_between_the_listed_snrs(transmissions, bits):
    plan = plan_of(transmissions, bits)
    assert plan.shortfall is None
    assert all(len(stage.menu) < 2**bits for stage in plan.policy.stages)
    link = standard_link(CODE, MinSumDecoder(CODE), predictor=plan.predictor)
    for point in points_of(HarqController(link, plan.policy)):
        assert_meets(point, TARGET)
        assert len(point.rounds) <= transmissions


def test_more_bits_and_more_rounds_give_more_throughput_up_to_capacity():
    plain = np.mean([point.throughput for point in points_of(HarqController(LINK))])
    assert mean_throughput(2, 1) < mean_throughput(2, 4) < mean_throughput(3, 4)
    assert mean_throughput(3, 4) > plain
    for point in points_of(plan_of(3, 4).controller(LINK)):
        assert point.spectral_efficiency < np.log2(1 + 10 ** (point.esn0_db / 10))


def test_hopeless_decodes_are_skipped():
    (point,) = points_of(plan_of().controller(LINK), -4)
    assert point.rounds[0].delivered == 0
    assert point.decoder_runs <= point.frames


def test_a_plan_depends_on_its_seed_alone():
    design = functools.partial(design_feedback, LINK, esn0_db=-1, target_bler=0.1, frames=1500)
    assert design(workers=1) == design(workers=3) != design(seed=1)


def test_a_target_out_of_reach_is_reported_and_stays_with_the_results():
    with pytest.warns(LinkWarning, match=r"misses its target BLER of 0.01.* 100.0 times"):
        plan = design_feedback(LINK, esn0_db=[-12, -11], max_length=100, frames=500)
    with pytest.warns(LinkWarning, match="misses its target"):
        results = simulate(plan.controller(LINK), esn0_db=-12, max_frames=10)
    assert results.warnings == (plan.shortfall,)
    assert plan.shortfall in str(plan)


def test_on_a_steady_fade_it_beats_stop_and_wait_at_the_same_bler():
    link = attrs.evolve(LINK, channel=RayleighFading(correlation=1) >> AWGN())
    (plain,) = points_of(HarqController(link, StopAndWait((0, 2))), 3, 20_000)
    plan = design_feedback(link, esn0_db=3, target_bler=plain.bler, frames=15_000)
    (point,) = points_of(plan.controller(link), 3, 5000)
    assert_meets(point, plain.bler)
    assert point.throughput > plain.throughput * (1 + SIGMAS / np.sqrt(point.frames))
    assert None in plan.policy.stages[0].menu  # the deepest fades are not worth their bits


def radio():
    fading = TDLChannel(ResourceGrid(), "TDLC300", doppler_hz=50, antennas=2)
    code = LDPCCode.from_mcs(6, 2, fading.grid.data_per_prb)
    return HarqController(ofdm_link(code, fading, MinSumDecoder(code)), rtt_ms=4)


OTHER_LINKS = {
    "polar": lambda: HarqController(standard_link(PolarCode(k=32, lengths=(64,)))),
    "NR polar": lambda: HarqController(standard_link(NRPolarCode(32, 64, "uplink"))),
    "BPSK": lambda: HarqController(
        standard_link(LDPCCode(k=100, n=120, bits_per_symbol=1), modulation=BPSK())
    ),
    "multipath": radio,
}


@pytest.mark.parametrize("name", OTHER_LINKS)
def test_it_is_designed_on_the_link_that_it_is_given(name):
    harq = OTHER_LINKS[name]()
    plan = design_feedback(harq, esn0_db=1, target_bler=0.1, frames=2000)
    (point,) = points_of(plan.controller(harq), 1, 1000)
    assert point.bler_after(1) > 0.15  # so the plan has work to do
    assert_meets(point, 0.1)


def test_it_warns_on_another_link_or_timing():
    fading = attrs.evolve(LINK, channel=RayleighFading(correlation=1) >> AWGN())
    for link in fading, standard_link(CODE), standard_link(LDPCCode(k=200, rate=1 / 3)):
        with pytest.warns(LinkWarning, match="The plan was made for"):
            plan_of().controller(link)
    plan = design_feedback(radio(), esn0_db=10, target_bler=0.5, frames=100)
    with pytest.warns(LinkWarning, match="made for 4 ms between rounds"):
        plan.controller(attrs.evolve(radio(), rtt_ms=20))


def test_a_stage_sends_the_message_of_each_state():
    harq = by_hand(Stage(1e9, (0.5, 1.0), (None, (2, 300), (3, 100))), Stage())
    # The first round's 400 bits hold about 0.1, 0.7 and 1.9 bits per payload bit.
    record = harq.run(np.ones((3, 200)), esn0_db=[-11, -2, 9], rng=np.random.default_rng(0))
    assert record.coded_bits.tolist() == [400, 700, 500]
    assert record.decoder_runs.tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("message", "text"), [((2, 301), "length 301 with RV 2"), ((7, None), "RV 7")]
)
def test_a_message_that_the_link_cannot_send_is_refused(message, text):
    with pytest.raises(ValueError, match=f"PlannedFeedback cannot send the plan's {text}"):
        by_hand(Stage(0, (0.5,), ((2, 300), message)), Stage())


def test_a_misheard_ack_is_any_other_message_and_a_false_ack_loses_the_frame():
    stage, frames = Stage(0, (0.5, 1.0), (None, (2, 300), (3, 100))), 6000
    harq = by_hand(stage, Stage(), feedback_errors=FeedbackErrors(0.1, 0.3))
    sent = harq.run(np.ones((frames, 200)), esn0_db=9, rng=np.random.default_rng(0)).coded_bits
    for bits in 500, 700:
        assert_rate((sent == bits).sum(), frames, 0.3 / 3)
    (point,) = points_of(harq, -2, frames)
    assert_rate(point.false_acks, frames, 0.1)


def test_the_design_leaves_room_for_false_acks():
    harq = HarqController(LINK, feedback_errors=FeedbackErrors(nack_to_ack=0.07))
    plan = design_feedback(harq, esn0_db=-2, target_bler=0.1, frames=6000)
    assert_meets(*points_of(plan.controller(harq), -2, 4000), 0.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"feedback_bits": 0}, "feedback_bits must be from 1 to 8"),
        ({"max_transmissions": 1.5}, "max_transmissions must be"),
        ({"target_bler": 10}, "target_bler must be"),
        ({"ebn0_db": 1}, "exactly one of esn0_db and ebn0_db"),
        ({"max_length": 1}, "no room for a symbol"),
        ({"link": CODE}, "link must be an instance of Link or HarqController"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        design_feedback(**{"link": LINK, "esn0_db": 0} | change)


def test_the_policy_needs_its_predictor():
    with pytest.raises(ValueError, match=r"predictor=plan\.predictor"):
        HarqController(LINK, plan_of().policy)


def test_it_skips_first_decodes_to_get_below_the_floor_of_a_short_crc():
    link = standard_link(PolarCode(k=32, lengths=(64,), crc="6"))
    (first,) = points_of(HarqController(link, StopAndWait((0,))), [-1.0], 5000)
    target = first.undetected_errors / first.frames / 2
    plan = design_feedback(link, esn0_db=-1, target_bler=target, frames=5000)
    (point,) = points_of(plan.controller(link), [-1.0], 5000)
    assert first.undetected_errors > 200
    assert_meets(point, target)


@pytest.mark.parametrize("esn0_db", [-4.5, 2.5])
def test_a_plan_warns_outside_its_range(esn0_db):
    with pytest.warns(LinkWarning, match="outside its range, Es/N0 -4 to 2 dB"):
        results = simulate(plan_of().controller(LINK), esn0_db=[0, esn0_db], max_frames=10)
    assert len(results.warnings) == 1


def test_a_plan_warns_of_more_false_acks_than_it_was_made_for():
    harq = HarqController(LINK, feedback_errors=FeedbackErrors(nack_to_ack=0.1))
    with pytest.warns(LinkWarning, match=r"nack_to_ack of 0, so at 0\.1"):
        simulate(plan_of().controller(harq), esn0_db=0, max_frames=10)


def test_a_check_that_is_too_small_for_the_target_is_said_to_be():
    with pytest.warns(LinkWarning, match="too few to confirm a BLER of 1e-05"):
        design_feedback(LINK, esn0_db=20, target_bler=1e-5, frames=500)


def test_each_checked_point_is_clearly_below_the_target_or_has_enough_frames_to_tell():
    plan = design_feedback(LINK, esn0_db=[-3, 1], target_bler=0.05, frames=4000)
    for point in plan.points:
        is_below = binom.cdf(point.block_errors, point.frames, 0.05) < 0.05
        assert is_below or point.frames * 0.05 >= 100


def test_the_best_fixed_sizes_are_no_worse_than_whole_rvs():
    whole_rvs = np.mean([point.throughput for point in points_of(HarqController(LINK))])
    assert mean_throughput(4, 1) > whole_rvs
