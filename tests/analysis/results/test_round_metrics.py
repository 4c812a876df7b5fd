"""BLER after each round, delivery times, wrong payloads and iterations."""

import math
import shutil
from collections import Counter

import attrs
import numpy as np
import pytest
from scipy import stats

from harqflow.analysis import Results, compare_policies, simulate
from harqflow.analysis.results.counts import Counts, RoundCounts
from harqflow.analysis.results.point import Point
from harqflow.blocks import AWGN, QPSK, Code, CRCAttach, CRCCheck, Decoder, Demapper, LDPCCode, Map
from harqflow.chains import (
    FeedbackErrors,
    HarqController,
    Link,
    Policy,
    Request,
    StopAndWait,
    standard_link,
)
from harqflow.chains.harq.record import Record

from support import released_programs
from support.campaigns import leaky_harq, small_harq
from support.studies import CODE
from support.vectors import DATA

FRAMES = 600


class Uneven(Policy):
    """Sends a fifth of the frames nothing, gives another up early, and sends two parts at once."""

    def request(self, feedback):
        request = [Request([0]), Request([0, 0]), Request([0]), None][feedback.round]
        return [None if frame % 5 == feedback.round else request for frame in feedback.frames]


def played(harq, esn0_db):
    rng = np.random.default_rng(5)
    bits = rng.integers(0, 2, (FRAMES, harq.link.k))
    record = harq.run(bits, esn0_db=esn0_db, rng=rng)
    return bits, record, Point(0, 0, "", Counts.of(record), harq.link.k, harq.round_trip_time)


def point_of(frames, *delivered):
    left = frames - np.cumsum([0, *delivered])
    rounds = [RoundCounts(left[i], good, left[i + 1]) for i, good in enumerate(delivered)]
    return Point(0, 0, "", Counts(frames, rounds=tuple(rounds)), k=1, rtt=1.0)


@pytest.mark.parametrize("policy", [StopAndWait((0, 0, 0)), Uneven()], ids=["plain", "uneven"])
def test_rounds_and_delivery_times_are_those_of_the_single_frames(policy):
    harq = HarqController(leaky_harq().link, policy, 2.5, feedback_errors=FeedbackErrors(0.1, 0.3))
    bits, record, point = played(harq, -2)
    assert min(point.false_acks, point.needless_transmissions, point.undetected_errors) > 0
    right = (record.bits == bits).all(axis=1)
    rounds = np.where(right & record.accepted, record.transmissions - record.needless, np.inf)
    for count in range(6):
        assert point.bler_after(count) == (rounds > count).mean()
    for rank in (1, 150, 300, 400, 450, 500, FRAMES):
        assert point.delivery_latency(rank / FRAMES) == 2.5 * np.sort(rounds)[rank - 1]
    assert point.payload_errors == (~right).sum()
    assert point.iteration_histogram == Counter(record.iterations.tolist())


def test_a_payload_can_be_right_though_its_crc_fails():
    rx = Demapper(QPSK()) >> Map(np.signbit, "llrs", "bits") >> CRCCheck("16")
    uncoded = Link(k=84, tx=CRCAttach("16") >> QPSK(), channel=AWGN(), rx=rx)
    bits, record, point = played(HarqController(uncoded, StopAndWait((0,))), 7)
    assert point.payload_errors == (record.bits != bits).any(axis=1).sum() < point.block_errors


def test_lost_frames_have_a_latency_but_no_delivery_time():
    harq = HarqController(small_harq().link, StopAndWait((0,)))
    (point,) = simulate(harq, esn0_db=-20, max_frames=50).points
    assert (point.latency, point.delivery_latency(0.01)) == (1, math.inf)


def test_the_clock_starts_with_the_first_transmission_and_has_the_unit_of_rtt_ms():
    link = attrs.evolve(small_harq().link, sounding=AWGN())
    harq = HarqController(link, rtt_ms=4, feedback_errors=FeedbackErrors(ack_to_nack=1))
    (point,) = simulate(harq, esn0_db=10, max_frames=20).points
    assert (point.mean_transmissions, point.delivery_latency(1), point.time_unit) == (4, 4, "ms")


@pytest.mark.parametrize("quantile", [0.3, 0.5, 0.9, 0.95, 0.99])
@pytest.mark.parametrize("delivered", [(45, 40, 10), (58, 37, 5), (20, 5, 0), (97, 2, 0)])
def test_a_quantiles_interval_lies_between_the_textbooks_order_statistics(delivered, quantile):
    times = [*np.repeat([1, 2, 3], delivered), *[math.inf] * (101 - sum(delivered))]
    low, high = stats.binom.ppf([0.025, 0.975], 100, quantile).astype(int)
    assert point_of(100, *delivered).delivery_interval(quantile) == (times[low - 1], times[high])


def test_a_quantile_is_not_lost_to_rounding():
    assert point_of(100, 7, 93).delivery_latency(0.07) == 1  # 0.07 * 100 is above 7


@pytest.mark.parametrize("quantile", [0, 99, math.nan, "0.5"])
def test_a_quantile_is_a_share(quantile):
    with pytest.raises((ValueError, TypeError), match="quantile"):
        point_of(10, 5).delivery_latency(quantile)


@pytest.mark.parametrize("transmissions", [-1, 1.5])
def test_transmissions_are_counted(transmissions):
    with pytest.raises((ValueError, TypeError), match="transmissions"):
        point_of(10, 5).bler_after(transmissions)


def test_a_histogram_of_huge_counts_stays_small():
    record = Record.blank(5000, 1)
    record.iterations[:] = 1_000_000 + 97 * np.arange(5000)
    assert [value for value, _ in Counts.of(record).iteration_histogram] == [
        *range(1_000_000, 1_500_000, 100_000)
    ]


def test_what_the_first_release_did_not_store_is_unknown():
    results = Results.load(DATA / "formats" / "results-1.json")
    (point,) = results.points
    assert (point.payload_errors, point.payload_error_rate, point.n) == (None, None, None)
    assert point.bler_after(1) == 1 - point.rounds[0].delivered / 10
    assert "unknown" in str(results)
    with pytest.raises(ValueError, match="did not store it"):
        results.plot(metric="payload_error_rate")


@pytest.mark.filterwarnings("ignore:.*was begun with other software")
def test_wrong_payloads_stay_unknown_where_new_frames_join_released_ones(tmp_path):
    folder = shutil.copytree(released_programs.DATA / "campaigns" / "ldpc", tmp_path / "run")
    harq = released_programs.CONTROLLERS["ldpc"]()
    old, new = simulate(harq, esn0_db=[1.5, 9], max_frames=900, seed=3, out=folder).points
    assert (old.payload_errors, old.iteration_histogram, new.payload_errors) == (None, None, 0)
    assert Results.load(folder / "results.json").points[-2:] == (old, new)


def test_ber_is_the_share_of_wrong_payload_bits():
    assert Point(0, 0, "", Counts(frames=4, bit_errors=10), k=5, rtt=1).ber == 0.5


def test_frames_that_take_three_transmissions_are_not_within_two():
    loop = compare_policies(30, code=CODE, ebn0_db=[-2.5])
    (plain,) = loop.outcomes["stop-and-wait"]
    assert plain.counts.rounds[2].delivered > 0
    assert plain.within_two == sum(entry.delivered for entry in plain.counts.rounds[:2])


def test_iterations_are_counted_for_the_slowest_code_block_and_for_all():
    @attrs.frozen
    class Counting(Decoder):
        code: Code

        def decode(self, llrs):  # never right, so that both rounds decode all three blocks
            return np.ones((len(llrs), self.code.message_length)), np.resize([2, 7, 3], len(llrs))

    code = LDPCCode(k=20_000, rate=1 / 2)
    harq = HarqController(standard_link(code, decoder=Counting(code)), StopAndWait([0, 2]))
    results = simulate(harq, esn0_db=0, max_frames=4)
    (point,) = results.points
    assert (point.iterations_per_frame, point.block_iterations_per_frame) == (14, 24)
    assert str(results).split()[-2:] == ["14.00", "24.00"]
    stored = point.counts.to_dict()
    assert (Counts.from_dict(stored) + point.counts).block_iterations == 2 * 4 * 24
    del stored["block_iterations"]
    old = attrs.evolve(point, counts=Counts.from_dict(stored) + point.counts)
    assert old.block_iterations_per_frame is None


def test_one_code_block_has_all_the_iterations():
    harq = HarqController(standard_link(LDPCCode(k=40, rate=1 / 2)))
    record = harq.run(np.ones((2, 5, 40)), esn0_db=0, rng=np.random.default_rng(0))
    assert record.block_iterations.tolist() == record.iterations.tolist()
