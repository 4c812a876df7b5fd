"""harqflow inside a slot loop of your own: eight HARQ processes under link adaptation.

Each process keeps its soft buffer. Each new block gets an MCS from the last SNR estimate and an
offset, which an outer loop steers until a tenth of first transmissions fail.
"""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqflow.blocks import AWGN, LDPCCode, MinSumDecoder, ResourceGrid, Signal, TDLChannel
from harqflow.chains import Link, ofdm_link

SLOTS, PROCESSES, PRBS, ESN0_DB = 2000, 8, 4, 8.0
RV_ORDER, TARGET_BLER, STEP_DB = (0, 2, 3, 1), 0.1, 0.5
GRID = ResourceGrid(subcarrier_khz=15)
FADING = TDLChannel(GRID, "TDLC300", doppler_hz=30, antennas=2)
CODES = [LDPCCode.from_mcs(mcs, PRBS, GRID.data_per_prb) for mcs in range(29)]
# The SNR at which capacity equals each MCS's rate. The outer loop finds the gap by itself.
CAPACITY_DB = [10 * np.log10(2 ** (code.rate * code.bits_per_symbol) - 1) for code in CODES]


@dataclass
class Process:
    """A transport block under way, and what the receiver has kept of it."""

    link: Link
    payload: NDArray[np.int64]
    transmissions: int = 0
    kept: dict[str, Any] = field(default_factory=dict)


@functools.cache
def link_for(mcs: int) -> Link:
    """Only its sender and receiver are used: all processes share one channel."""
    return ofdm_link(CODES[mcs], FADING, MinSumDecoder(CODES[mcs]))


rng, channel = np.random.default_rng(1), FADING >> AWGN(ESN0_DB)
processes: list[Process | None] = [None] * PROCESSES
channel_state: dict[str, Any] = {}
estimate_db, offset_db, delivered_bits = 0.0, 0.0, 0
first_failures, chosen, transmissions = [], [], []

for slot in range(SLOTS):
    process = processes[slot % PROCESSES]
    if process is None:
        mcs = max(int(np.searchsorted(CAPACITY_DB, estimate_db + offset_db)) - 1, 0)
        process = Process(link_for(mcs), rng.integers(0, 2, CODES[mcs].k))
        chosen.append(mcs)

    rv = RV_ORDER[process.transmissions]
    sent = process.link.tx(process.payload, rv=rv)
    arrived = channel.process(sent, time_ms=slot * GRID.slot_ms, rng=rng, **channel_state)
    channel_state = {name: arrived.tags[name] for name in channel.carries}
    # The receiver gets the symbols without the channel's tags, and estimates for itself.
    received = process.link.rx.process(Signal(arrived.data, process.kept), rv=rv)
    process.kept = {name: received.tags[name] for name in process.link.rx.carries}
    process.transmissions += 1

    passed, tags = bool(received.tags["crc_ok"]), received.tags
    estimate_db = 10 * np.log10(np.mean(abs(tags["gain"]) ** 2 / tags["noise_var"]))
    if process.transmissions == 1:
        offset_db += STEP_DB * (TARGET_BLER / (1 - TARGET_BLER) if passed else -1)
        first_failures.append(not passed)
    if passed and (received.data == process.payload).all():
        delivered_bits += len(process.payload)
        transmissions.append(process.transmissions)
    is_over = passed or process.transmissions == len(RV_ORDER)
    processes[slot % PROCESSES] = None if is_over else process

settled = first_failures[len(first_failures) // 4 :]
print(
    f"First-round BLER {np.mean(settled):.3f} over {len(settled)} blocks, offset {offset_db:.1f} dB"
)
print(f"MCS {min(chosen)} to {max(chosen)}, {np.mean(chosen):.1f} on average")
print(f"Of {len(chosen)} blocks, {len(transmissions)} arrived, {transmissions.count(2)} in round 2")
print(f"Throughput {delivered_bits / (SLOTS * GRID.slot_ms) / 1e3:.2f} Mbit/s")
