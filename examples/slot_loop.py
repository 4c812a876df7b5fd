"""harqflow inside a slot loop of your own: eight HARQ processes under link adaptation.

Each process keeps its HARQ state, and all share one channel. Each new block gets an MCS from the
last SNR estimate and an offset, which an outer loop steers until a tenth of first transmissions
fail.

This shows how to call Round from a simulator of your own. To study link adaptation itself, use
SlotController, which does the same far quicker and with confidence intervals: see
docs/link-adaptation.md.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from harqflow.blocks import LDPCCode, MinSumDecoder, ResourceGrid, TDLChannel
from harqflow.chains import HarqState, Request, Round, ofdm_link

SLOTS, PROCESSES, PRBS, ESN0_DB = 2000, 8, 4, 8.0
RV_ORDER, TARGET_BLER, STEP_DB = (0, 2, 3, 1), 0.1, 0.5
GRID = ResourceGrid(subcarrier_khz=15)
FADING = TDLChannel(GRID, "TDLC300", doppler_hz=30, antennas=2)
CODES = [LDPCCode.from_mcs(mcs, PRBS, GRID.data_per_prb) for mcs in range(29)]
# The SNR at which capacity equals each MCS's rate. The outer loop finds the gap by itself.
CAPACITY_DB = [10 * np.log10(2 ** (code.rate * code.bits_per_symbol) - 1) for code in CODES]


@dataclass
class Process:
    """A transport block under way."""

    mcs: int
    payload: NDArray[np.int64]
    state: HarqState


@functools.cache
def round_for(mcs: int) -> Round:
    """One for each MCS. Their links have the same channel, so its state passes between them."""
    return Round(ofdm_link(CODES[mcs], FADING, MinSumDecoder(CODES[mcs])))


rng, channel_state = np.random.default_rng(1), None
processes: list[Process | None] = [None] * PROCESSES
estimate_db, offset_db, delivered_bits = 0.0, 0.0, 0
first_failures, chosen, transmissions = [], [], []

for slot in range(SLOTS):
    process = processes[slot % PROCESSES]
    if process is None:
        mcs = max(int(np.searchsorted(CAPACITY_DB, estimate_db + offset_db)) - 1, 0)
        process = Process(mcs, rng.integers(0, 2, (1, CODES[mcs].k)), HarqState())
        chosen.append(mcs)

    outcome = round_for(process.mcs).run(
        process.payload,
        Request([RV_ORDER[process.state.round]]),
        process.state,
        channel_state,
        time_ms=slot * GRID.slot_ms,
        esn0_db=ESN0_DB,
        rng=rng,
    )
    process.state, channel_state = outcome.harq_state, outcome.channel_state

    # The gain and the noise are the receiver's estimates, from the DM-RS.
    passed, tags, sent = bool(outcome.accepted[0]), outcome.tags, len(process.state.history)
    estimate_db = 10 * np.log10(np.mean(abs(tags["gain"]) ** 2 / tags["noise_var"]))
    if sent == 1:
        offset_db += STEP_DB * (TARGET_BLER / (1 - TARGET_BLER) if passed else -1)
        first_failures.append(not passed)
    if passed and (outcome.bits == process.payload).all():
        delivered_bits += process.payload.size
        transmissions.append(sent)
    is_over = passed or sent == len(RV_ORDER)
    processes[slot % PROCESSES] = None if is_over else process

settled = first_failures[len(first_failures) // 4 :]
print(
    f"First-round BLER {np.mean(settled):.3f} over {len(settled)} blocks, offset {offset_db:.1f} dB"
)
print(f"MCS {min(chosen)} to {max(chosen)}, {np.mean(chosen):.1f} on average")
print(f"Of {len(chosen)} blocks, {len(transmissions)} arrived, {transmissions.count(2)} in round 2")
print(f"Throughput {delivered_bits / (SLOTS * GRID.slot_ms) / 1e3:.2f} Mbit/s")
