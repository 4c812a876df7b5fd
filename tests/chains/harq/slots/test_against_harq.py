"""SlotController against closed forms, and against HarqController for every kind of policy."""

import gc
import tracemalloc

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import load_plan, simulate
from harqflow.chains.harq.policies.planned import Stage
from harqflow.predictors import InformationMeter

from support import released_programs_0_2 as released
from support.graphs import split_and_combine, two_antennas
from support.scripts import ROOT
from support.signals import SIGMAS, assert_mean, assert_rate, random_bits
from support.slot_campaigns import sends_once
from support.tables import one_shot, two_shot

CODE, POLAR = b.LDPCCode(k=100, rate=1 / 2), b.PolarCode(40, (64, 64), crc="16")
DOPPLER = b.RayleighFading(doppler_hz=20) >> b.AWGN()
RUNS = 1500


def link_of(code=CODE, channel=DOPPLER, **more):
    decoder = b.MinSumDecoder(code) if isinstance(code, b.LDPCCode) else None
    return c.standard_link(code, decoder, channel=channel, **more)


def rng(seed=0):
    return np.random.default_rng(seed)


def both(link, policy, esn0_db, runs=RUNS, rtt_slots=8, **settings):
    """The records of independent frames under each controller.

    Of each run it is the third block, whose slots do not depend on what became of the others.
    """
    slots = c.SlotController(link, policy, rtt_slots=rtt_slots, slot_ms=1, **settings)
    found = slots.run(blocks=3 * runs, runs=runs, esn0_db=esn0_db, rng=rng()).blocks
    harq = c.HarqController(link, policy, rtt_ms=rtt_slots, slot_ms=1, **settings)
    record = harq.run(random_bits(1, runs, link.k), esn0_db=esn0_db, rng=rng(2))
    return found.of_blocks(found.number == 2), record


def assert_alike(ours, theirs, names=("symbols", "coded_bits", "decoder_runs", "parts")):
    """Each round's BLER, and the mean costs."""
    frames = len(theirs.accepted)
    for sent in range(1, theirs.transmissions.max() + 1):
        failing = [(~r.delivered | (r.transmissions > sent)).sum() for r in (ours, theirs)]
        pooled = sum(failing) / (2 * frames)
        assert abs(failing[0] - failing[1]) <= SIGMAS * np.sqrt(2 * frames * pooled * (1 - pooled))
    for name in names:
        assert_mean(getattr(ours, name) - getattr(theirs, name), 0)


@pytest.mark.parametrize(("processes", "rtt_slots"), [(1, 8), (5, 8), (8, 8), (32, 1080), (16, 3)])
def test_the_share_of_slots_in_use_is_the_processes_over_the_round_trip(processes, rtt_slots):
    slots = sends_once(processes=processes, rtt_slots=rtt_slots)
    found = slots.run(blocks=4 * processes, settle=True, esn0_db=30, rng=rng())
    used = min(processes / rtt_slots, 1)
    assert found.mbps == pytest.approx(used * 24 / 1e3)
    assert found.stalled_slots / found.slots == pytest.approx(1 - used)
    assert (found.packets.latency_ms == rtt_slots).all()


@pytest.mark.parametrize(
    "options", [{}, {"sizes": (1, 0.25, 0.5, 1)}, {"repetitions": 2}, {"repetitions": 3}], ids=str
)
def test_each_rounds_bler_on_a_doppler_channel(options):
    policy = c.StopAndWait(**options)
    ours, theirs = both(link_of(), policy, -2)
    assert_alike(ours, theirs)
    round_trip = 8 + policy.repetitions - 1
    np.testing.assert_array_equal(ours.slots, policy.repetitions * ours.transmissions)
    spans = ours.last_slot - ours.first_slot + 8
    np.testing.assert_array_equal(spans, round_trip * ours.transmissions)


def test_that_comparison_would_see_another_round_trip_time():
    ours, theirs = (
        both(link_of(), c.StopAndWait(), -2, rtt_slots=3)[0],
        both(link_of(), c.StopAndWait(), -2, rtt_slots=30)[1],
    )
    with pytest.raises(AssertionError):
        assert_alike(ours, theirs)


def test_each_rounds_bler_on_multipath_with_narrow_retransmissions():
    fading = b.TDLChannel(b.ResourceGrid(), "TDLC300", doppler_hz=30)
    link = c.ofdm_link(code := b.LDPCCode.from_mcs(4, 3, 144), fading, b.MinSumDecoder(code))
    ours, theirs = both(link, c.StopAndWait((0, 2, 3), sizes=(1, 0.3, 0.5)), -2, runs=500)
    assert_alike(ours, theirs)
    assert set(ours.symbols) == {168 * prbs for prbs in (3, 3 + 1, 3 + 1 + 2)}


def test_repetitions_go_round_the_rvs_and_add_to_the_latency():
    policy, link = c.StopAndWait((0, 2, 3), repetitions=2), link_of(channel=b.AWGN())
    rvs = [
        [part.rv for part in policy.request(c.Feedback([0], (None,) * sent, link, {})).parts]
        for sent in range(3)
    ]
    assert rvs == [[0, 2], [3, 0], [2, 3]]
    harq = c.HarqController(link, policy, rtt_ms=4, slot_ms=0.5)
    slots = c.SlotController(link, policy, rtt_slots=8, slot_ms=0.5)
    for controller in (harq, slots):
        assert simulate(controller, esn0_db=10, max_frames=32).points[0].latency == 4.5


def test_each_repetition_meets_a_fade_of_its_own():
    link = link_of(channel=b.RayleighFading() >> b.AWGN())
    one_by_one = both(link, c.StopAndWait((0, 2)), 0)[1]
    for record in both(link, c.StopAndWait((0, 2), repetitions=2), 0):
        failed = (~record.delivered | (record.transmissions > 1)).sum()
        assert_rate(failed, RUNS, 1 - one_by_one.delivered.mean(), RUNS)


def test_without_feedback_a_block_has_only_its_repetitions_and_nothing_stalls():
    policy = c.StopAndWait(repetitions=2)
    slots = c.SlotController(link_of(), policy, rtt_slots=500, slot_ms=1, feedback=False)
    found = slots.run(blocks=40 * 50, runs=50, esn0_db=-2, rng=rng())
    assert (found.blocks.transmissions == 1).all()
    assert (found.slots.tolist(), found.stalled_slots.sum()) == ([80] * 50, 0)
    assert (found.packets.latency_ms == 501).all()
    ours = slots.run(blocks=RUNS, runs=RUNS, esn0_db=-2, rng=rng()).blocks
    theirs = both(link_of(), policy, -2)[1]
    assert_rate(ours.delivered.sum(), RUNS, (theirs.transmissions == 1).mean(), RUNS)


def test_feedback_errors():
    errors = c.FeedbackErrors(nack_to_ack=0.2, ack_to_nack=0.3)
    ours, theirs = both(link_of(), c.StopAndWait(), 0, feedback_errors=errors)
    assert_alike(ours, theirs, ["symbols", "needless", "decoder_runs"])
    assert_rate(ours.false_ack.sum(), RUNS, theirs.false_ack.mean(), RUNS)
    # Needless transmissions take slots, but the block had arrived before them.
    np.testing.assert_array_equal(ours.slots, ours.transmissions)
    needed = ours.transmissions - ours.needless
    np.testing.assert_array_equal(ours.last_slot - ours.first_slot, 8 * (needed - 1))


@attrs.frozen
class NeedsThree(b.Block):
    input = output = b.Port("llrs")
    writes = ("rvs_needed",)
    rvs: int = 3

    def work(self, llrs):
        return b.Signal(llrs, {"rvs_needed": np.full(len(llrs), self.rvs)})


def test_early_feedback_takes_a_slot_for_each_rv():
    link = link_of(channel=b.AWGN(), predictor=NeedsThree())
    ours, theirs = both(link, c.EarlyFeedback(), -4.5, runs=500)
    assert_alike(ours, theirs)
    np.testing.assert_array_equal(ours.slots, ours.parts)
    assert (ours.parts > ours.transmissions).all()


def test_step_down_takes_the_slots_of_the_longer_code():
    lower = link_of(b.LDPCCode(k=100, rate=1 / 4), b.AWGN())
    link = link_of(channel=b.AWGN(), predictor=NeedsThree(5))
    ours, theirs = both(link, c.EarlyFeedback(step_down=lower), -7, runs=300)
    assert_alike(ours, theirs)
    np.testing.assert_array_equal(ours.slots, ours.symbols // 100)
    assert (ours.slots >= 3).all()


@pytest.mark.parametrize(
    "policy",
    [c.StopAndWait((0, 1), sizes=(1, 0.5)), c.StopAndWait((0, 1), repetitions=2)],
    ids=str,
)
def test_polar_codes(policy):
    ours, theirs = both(link_of(POLAR), policy, 1, runs=400)
    assert_alike(ours, theirs)
    assert set(ours.coded_bits) == ({64, 96} if policy.sizes else {128, 256})


def test_two_shot():
    code = b.PolarCode(40, (64,), crc="16")
    link = link_of(code, b.AWGN())
    ours, theirs = both(link, c.TwoShot(two_shot(link, {-2: 100, 3: 32})), 1, runs=400)
    assert_alike(ours, theirs)
    np.testing.assert_array_equal(ours.slots, np.where(ours.transmissions == 2, 3, 1))


def test_one_shot_goes_by_a_sounding_of_the_runs_own_fade():
    channel = b.RayleighFading(correlation=1) >> b.AWGN()
    link = link_of(channel=channel, sounding=b.PilotInserter() >> channel)
    policy = c.OneShot(one_shot({0: link}, {0: {-2: 400, 1: 200, 5: 140}}), below="give-up")
    with pytest.warns(c.LinkWarning, match="wider than the allocation"):
        ours, theirs = both(link, policy, 3, runs=600)
    assert_alike(ours, theirs)
    np.testing.assert_array_equal(ours.slots, -(-ours.coded_bits // 200))
    assert set(ours.coded_bits) == {0, 140, 200, 400}


def test_a_policy_of_a_plan_that_skips_decodes():
    stages = Stage(1.0, (0.8,), ((2, 200), (2, 60))), Stage(0.0, (), ((3, 100),)), Stage()
    ours, theirs = both(link_of(predictor=InformationMeter()), c.PlannedFeedback(stages), 1)
    assert_alike(ours, theirs)
    assert (ours.decoder_runs < ours.transmissions).any()


def test_a_stored_feedback_plan():
    plan = load_plan(ROOT / "tests/data/release-0.2.0/plan.json")
    harq = plan.controller(c.standard_link(released.LDPC))
    ours, theirs = both(harq.link, harq.policy, -1, runs=400)
    assert_alike(ours, theirs)
    assert len(set(ours.coded_bits)) > 2


def test_code_block_groups():
    code = b.LDPCCode(k=4000, rate=1 / 4)
    policy = c.StopAndWait(code_block_groups=2)
    ours, theirs = both(link_of(code, b.AWGN()), policy, -2.6, runs=60)
    assert_alike(ours, theirs)
    assert code.n * 3 // 2 in ours.coded_bits


def test_a_flowgraph_keeps_each_antennas_fading():
    channel = two_antennas(c.Concatenate(), doppler_hz=5)
    link = attrs.evolve(link_of(), channel=channel, rx=split_and_combine() >> link_of().rx)
    assert_alike(*both(link, c.StopAndWait(), -4, runs=800))


def test_a_channel_that_steps_is_as_correlated_as_after_so_many_slots():
    def with_correlation(correlation):
        return link_of(channel=b.RayleighFading(correlation=correlation) >> b.AWGN())

    with pytest.warns(c.LinkWarning, match="once in every slot"):
        ours, same_number = both(with_correlation(0.9), c.StopAndWait(), -2)
    harq = c.HarqController(with_correlation(0.9**8))
    assert_alike(ours, harq.run(random_bits(1, RUNS, 100), esn0_db=-2, rng=rng(2)))
    with pytest.raises(AssertionError):
        assert_alike(ours, same_number)


def test_memory_is_flat_in_the_number_of_slots():
    def peak_bytes(work):
        gc.collect()
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    link = link_of(b.LDPCCode(k=1000, rate=1 / 2), b.AWGN())
    slots = c.SlotController(link, slot_ms=1)

    def blocks(count):
        return peak_bytes(lambda: slots.run(blocks=count, runs=16, esn0_db=1.3, rng=rng()))

    blocks(16)
    # A run keeps only each block's record, and neither its 1,000 bits nor its soft buffer.
    assert (blocks(4000) - blocks(1000)) / 3000 < 500
