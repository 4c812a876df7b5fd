"""Short runs must show the steady state, also of cycles and events that are longer than a run."""

import numpy as np
import pytest

from harqflow.analysis import simulate
from harqflow.blocks import AWGN, Block, Port, Signal, as_column
from harqflow.chains import Arrivals, LinkWarning

from support.slot_campaigns import sends_once


class Blockage(Block):
    """Dark for the last 250 ms of each second."""

    input = output = Port("symbols")
    writes = ("gain",)

    def work(self, symbols, time_ms):
        assert self.runs_in_any_order or np.ndim(time_ms) == 0
        gain = np.where(as_column(time_ms) % 1000 < 750, 1.0, 1e-3) * np.ones((len(symbols), 1))
        return Signal(symbols * gain, {"gain": gain[:, 0]})


class BlockageInAnyOrder(Blockage):
    runs_in_any_order = True


@pytest.mark.parametrize("blockage", [Blockage(), BlockageInAnyOrder()], ids=repr)
def test_runs_begin_all_over_a_channel_that_goes_by_the_time_alone(blockage):
    slots = sends_once(blockage >> AWGN())
    points = [simulate(slots, esn0_db=20, max_frames=256, seed=s).points[0] for s in range(12)]
    # At least 192 independent starts, and 95 % intervals: each bound fails once in 400 or less.
    assert np.mean([point.bler for point in points]) == pytest.approx(0.25, abs=0.1)
    assert sum(low < 0.25 < high for low, high in (p.bler_interval for p in points)) >= 9


def test_a_run_that_does_not_settle_begins_at_time_0():
    found = sends_once(Blockage() >> AWGN()).run(
        slots=1000, esn0_db=20, rng=np.random.default_rng(0)
    )
    assert found.blocks.first_slot[~found.blocks.delivered].tolist() == list(range(750, 1000))


class Dormant(Block):
    """It has state, and so may change at any time, though it never does."""

    input = output = Port("symbols")
    writes = carries = ("is_on",)

    def work(self, symbols, is_on=None):
        return Signal(symbols, {"is_on": np.zeros(len(symbols), bool)})


def test_a_channel_with_state_that_seems_constant_counts_one_trial_for_each_run():
    (point,) = simulate(sends_once(Dormant() >> AWGN()), esn0_db=20, max_frames=1024).points
    assert point.bler_interval == pytest.approx((0, 1 - 0.025 ** (1 / point.counts.slots.runs)))


def long_packets(blocks):
    traffic = Arrivals(
        24 * blocks, per_second=250 / blocks, periodic=True
    )  # a quarter of the slots
    return sends_once(traffic=traffic, settling_blocks=blocks)


def test_the_gaps_between_long_packets_count_as_often_as_they_occur():
    (point,) = simulate(long_packets(80), esn0_db=20, max_frames=1600).points
    assert point.mbps == pytest.approx(0.006)


def test_runs_with_hardly_any_whole_packet_get_a_warning():
    with pytest.warns(LinkWarning, match="hardly any whole ones"):
        simulate(long_packets(400), esn0_db=20, max_frames=1600)


def test_a_long_round_trip_does_not_blur_the_wait_for_a_slot():
    slots = sends_once(traffic=Arrivals(24, 5), rtt_slots=1082, feedback=False, settling_blocks=1)
    (point,) = simulate(slots, esn0_db=20, max_frames=1600).points
    assert point.delivered_within(1082.5) == pytest.approx(0.5, abs=4 * 0.5 / 40)
    assert point.delivered_within(1085) == 1
