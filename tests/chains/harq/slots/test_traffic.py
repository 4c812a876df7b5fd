"""Packets and their queue. test_scheduler.py compares each packet with a plain loop's."""

import numpy as np
import pytest

from harqflow.blocks import AWGN, RayleighFading
from harqflow.chains import Arrivals, LinkWarning, SlotController, StopAndWait

from support.signals import assert_mean
from support.slot_campaigns import sends_once, uncoded_link

K = 24


def run(controller, blocks, runs, esn0_db=30, settle=True, seed=0):
    rng = np.random.default_rng(seed)
    return controller.run(blocks=blocks * runs, runs=runs, settle=settle, esn0_db=esn0_db, rng=rng)


@pytest.mark.parametrize("load", [0.2, 0.7])
def test_poisson_packets_wait_as_in_an_md1_queue(load):
    packets = run(sends_once(traffic=Arrivals(K, 1000 * load)), blocks=400, runs=100).packets
    waits = packets.latency_ms.reshape(100, 400).mean(axis=1) - 8
    assert_mean(waits, load / (2 * (1 - load)) + 0.5)
    assert np.std(waits) / 10 < 0.05 * np.mean(waits)


def test_periodic_packets_have_a_phase_in_each_run():
    found = run(sends_once(traffic=Arrivals(K, 250, periodic=True)), 5, runs=200, settle=False)
    arrivals = found.packets.arrival_ms.reshape(200, 5)
    np.testing.assert_allclose(np.diff(arrivals), 4)
    assert_mean(arrivals[:, 0], 2)
    assert np.ptp(arrivals[:, 0]) > 3.5


def test_a_long_packet_is_split_and_padded():
    found = run(sends_once(traffic=Arrivals(60, 100, periodic=True)), blocks=30, runs=1)
    assert sorted(found.blocks.data_bits[:3]) == [12, 24, 24]
    assert found.mbps == pytest.approx(60 * 100 / 1e6)
    waits = found.packets.latency_ms - (2 + 8)
    assert len(waits) == 10
    assert ((waits >= 0) & (waits < 1)).all()


def test_short_packets_share_a_block():
    found = run(sends_once(traffic=Arrivals(5, 3000, periodic=True)), blocks=20, runs=1)
    assert set(found.blocks.data_bits) == {15}
    assert len(found.packets.run) == 60


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("bits", "per_second"), [(K, 1050), (3 * K, 350), (K // 4, 4200)])
def test_an_overload_of_5_per_cent_gets_a_warning(bits, per_second, periodic):
    slots = sends_once(traffic=Arrivals(bits, per_second, periodic=periodic), settling_blocks=400)
    with pytest.warns(LinkWarning, match="queue grows without end"):
        run(slots, blocks=1200, runs=16)


@pytest.mark.parametrize(("runs", "blocks"), [(1, 1000), (32, 1000), (256, 30), (256, 200)])
@pytest.mark.parametrize("settle", [False, True])
def test_a_load_of_90_per_cent_gets_none(runs, blocks, settle):
    run(sends_once(traffic=Arrivals(K, 900)), blocks, runs, settle=settle)


@pytest.mark.parametrize(("doppler_hz", "blocks", "runs"), [(1, 100, 32), (10, 100, 32)])
def test_a_stable_queue_on_slow_fading_gets_none(doppler_hz, blocks, runs):
    link = uncoded_link(RayleighFading(doppler_hz=doppler_hz) >> AWGN())
    slots = SlotController(link, StopAndWait((0,) * 4), slot_ms=1, traffic=Arrivals(K, 450))
    found = run(slots, blocks, runs, esn0_db=10)
    assert found.packets.latency_ms.max() > 40  # the queue does fill in a fade


@pytest.mark.parametrize("load", [0.8, 1.1])
def test_stalls_get_one_only_if_the_processes_cannot_keep_up(load):
    slots = sends_once(processes=32, rtt_slots=1000, traffic=Arrivals(K, 32 * load))
    if load < 1:
        assert run(slots, blocks=600, runs=32).stalled_slots.all()
    else:
        with pytest.warns(LinkWarning, match="queue grows"):
            run(slots, blocks=600, runs=32)


def test_one_run_in_a_lasting_fade_gets_a_warning():
    slots = SlotController(
        uncoded_link(), StopAndWait((0,) * 4), slot_ms=1, traffic=Arrivals(K, 500)
    )
    with pytest.warns(LinkWarning, match="queue grows"):
        run(slots, blocks=200, runs=32, esn0_db=[-10] + [30] * 31)
