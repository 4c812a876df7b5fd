"""The scheduler, which runs many slots and runs at once, against a plain loop over slots."""

import attrs
import numpy as np
import pytest

from harqflow.chains import Arrivals, OuterLoop, SlotController
from harqflow.chains.harq.slots import channels

from support.scripted_slots import (
    MIXED,
    REPEATED,
    SLOT_MS,
    WHOLE,
    AnyOrder,
    InTurn,
    OneTime,
    PlainRun,
    Stepping,
    scripted_links,
)

RUNS, BLOCKS = 3, 60
LOOP = OuterLoop(0.3, step_db=0.7)
SLOW = attrs.evolve(LOOP, cqi_delay_slots=11, cqi_period_slots=3)
CASES = {
    "plain": {"policy": WHOLE},
    "stalls": {"policy": MIXED, "processes": 3, "rtt_slots": 7},
    "one process": {"policy": WHOLE, "processes": 1, "rtt_slots": 1, "adaptation": LOOP},
    "outer loop": {"policy": MIXED, "adaptation": LOOP},
    "slow reports": {"policy": REPEATED, "adaptation": SLOW, "processes": 4, "rtt_slots": 12},
    "no delay": {"policy": WHOLE, "adaptation": attrs.evolve(LOOP, cqi_delay_slots=0)},
    "short packets": {"policy": MIXED, "adaptation": SLOW, "traffic": Arrivals(10, 1500)},
    "long packets": {
        "policy": MIXED,
        "adaptation": LOOP,
        "processes": 3,
        "traffic": Arrivals(130, 70, periodic=True),
    },
    "lost packets": {"policy": InTurn(WHOLE.requests[:1]), "traffic": Arrivals(130, 400)},
    "no feedback": {
        "policy": REPEATED,
        "adaptation": OuterLoop(step_db=0),
        "processes": 1,
        "feedback": False,
        "traffic": Arrivals(60, 250),
    },
}
COLUMNS = (
    *("mcs", "first_slot", "last_slot", "slots", "transmissions", "accepted"),
    *("data_bits", "cqi", "adaptation_state"),
)


def controller_for(case, mode):
    settings = CASES[case]
    loop = settings.get("adaptation")
    first_slot = -(loop.cqi_delay_slots + loop.cqi_period_slots) if loop else -1
    links = scripted_links(Stepping(first_slot) if mode is Stepping else mode())
    return SlotController(links if loop else links[1], slot_ms=SLOT_MS, **settings)


def run(controller, **lengths):
    return controller.run(
        runs=RUNS, esn0_db=np.arange(RUNS), rng=np.random.default_rng(3), **lengths
    )


def arrivals_of(controller):
    """Each run's arrival times, from a longer run of another controller with the same seed."""
    if not controller.traffic:
        return [()] * RUNS
    (link,) = scripted_links(AnyOrder(), [150])
    other = SlotController(link, WHOLE, slot_ms=SLOT_MS, traffic=controller.traffic)
    packets = run(other, blocks=5 * RUNS * BLOCKS).packets
    return [packets.arrival_ms[packets.run == each] for each in range(RUNS)]


def compare(controller):
    found = run(controller, blocks=RUNS * BLOCKS)
    assert (found.blocks.transmissions == 1).sum() > 0
    assert not (found.blocks.accepted & (found.blocks.transmissions == 1)).all()
    np.testing.assert_array_equal(found.blocks.delivered, found.blocks.accepted)
    for each, arrivals_ms in enumerate(arrivals_of(controller)):
        plain = PlainRun(controller, each, BLOCKS, arrivals_ms)
        for name in COLUMNS:
            expected = [getattr(block, name) for block in plain.blocks]
            own = getattr(found.blocks, name)[found.blocks.run == each]
            np.testing.assert_allclose(own, expected, atol=1e-9, err_msg=name)
        assert (found.slots[each], found.stalled_slots[each]) == (plain.slots, plain.stalled)
        own = found.packets.run == each
        if controller.traffic:
            latency_ms, delivered = zip(*plain.packets(arrivals_ms), strict=True)
        else:
            spans = [b.last_slot - b.first_slot + controller.rtt_slots for b in plain.blocks]
            latency_ms, delivered = np.multiply(spans, SLOT_MS), [b.accepted for b in plain.blocks]
        np.testing.assert_allclose(found.packets.latency_ms[own], latency_ms)
        np.testing.assert_array_equal(found.packets.delivered[own], delivered)


@pytest.mark.parametrize("mode", [AnyOrder, OneTime, Stepping])
@pytest.mark.parametrize("case", CASES)
def test_every_block_and_packet_is_as_in_a_plain_loop(case, mode):
    compare(controller_for(case, mode))


def test_batches_that_are_cut_give_the_same(monkeypatch):
    monkeypatch.setattr(channels, "_batch_frames", lambda link: 2)
    compare(controller_for("outer loop", AnyOrder))


@pytest.mark.parametrize("case", ["stalls", "long packets"])
def test_settling_leaves_out_the_first_blocks_and_their_time(case, monkeypatch):
    monkeypatch.setattr(channels, "_LATEST_START", 1)  # so that all three runs begin at time 0
    controller = attrs.evolve(controller_for(case, AnyOrder), settling_blocks=20)
    lengths = {"esn0_db": 0, "rng": np.random.default_rng(3)}
    settled = controller.run(blocks=30, settle=True, **lengths)
    before, whole = (
        controller.run(blocks=blocks, **lengths | {"rng": np.random.default_rng(3)})
        for blocks in (20, 50)
    )
    assert settled.blocks.number.tolist() == list(range(30))
    np.testing.assert_array_equal(settled.blocks.first_slot, whole.blocks.first_slot[20:])
    assert settled.slots == whole.slots - before.slots
    assert settled.stalled_slots == whole.stalled_slots - before.stalled_slots > 0
    later = whole.packets.latency_ms[len(before.packets.run) :]
    np.testing.assert_array_equal(settled.packets.latency_ms, later)
    bits = whole.blocks.data_bits[20:] @ whole.blocks.delivered[20:]
    assert settled.mbps == pytest.approx(bits / (settled.slots[0] * SLOT_MS * 1e3))


def test_a_run_by_slots_has_the_blocks_that_begin_in_them():
    controller = controller_for("stalls", AnyOrder)
    short, long = run(controller, slots=100).blocks, run(controller, blocks=RUNS * BLOCKS).blocks
    np.testing.assert_array_equal(short.first_slot, long.first_slot[long.first_slot < 100])


def test_runs_share_the_blocks_exactly():
    found = run(controller_for("plain", AnyOrder), blocks=11, settle=True)
    assert np.bincount(found.blocks.run).tolist() == [4, 4, 3]


def test_on_finished_gets_each_block_once_with_its_tags():
    seen = []
    controller = controller_for("plain", AnyOrder)
    found = run(controller, blocks=30, settle=True, keep_rounds=True, on_finished=seen.append)
    counted = [
        (r, n) for each in seen for r, n in zip(each.run, each.number, strict=True) if n >= 0
    ]
    assert sorted(counted) == list(zip(found.blocks.run, found.blocks.number, strict=True))
    for each in seen:
        assert each.bits.shape[1] == 48
        np.testing.assert_array_equal(each.receiver_tag("crc_ok"), each.accepted)
