"""HARQ over a satellite, where the round trip is longer than the processes can fill.

With P processes and a round trip of R slots, at most P / R of the slots carry data. Without
feedback all of them do, and repetitions take the place of retransmissions.
"""

from harqflow.analysis import simulate
from harqflow.blocks import AWGN, LDPCCode, MinSumDecoder, RicianFading
from harqflow.chains import SlotController, StopAndWait, standard_link

SLOT_MS, ESN0_DB, BLOCKS = 0.5, 0.0, 4096  # slots of 30 kHz subcarriers
ROUND_TRIPS_MS = {"Low orbit": 26, "Geostationary": 540}

code = LDPCCode.from_mcs(4, prbs=4, res_per_prb=144)
channel = RicianFading(k_factor=10, doppler_hz=100) >> AWGN()  # a line of sight, and some scatter
link = standard_link(code, MinSumDecoder(code), channel=channel)

for orbit, rtt_ms in ROUND_TRIPS_MS.items():
    timing = {"rtt_slots": round(rtt_ms / SLOT_MS), "slot_ms": SLOT_MS}
    schemes = {f"{n} processes": SlotController(link, processes=n, **timing) for n in (16, 32)}
    for slots in (1, 2, 4):
        policy = StopAndWait(repetitions=slots)
        schemes[f"No feedback, {slots} x"] = SlotController(link, policy, feedback=False, **timing)

    print(f"\n{f'{orbit}, {rtt_ms} ms':22}  Mbit/s  Stalled     Lost  Latency (ms)")
    for name, controller in schemes.items():
        (point,) = simulate(
            controller, esn0_db=ESN0_DB, max_frames=BLOCKS, min_errors=BLOCKS
        ).points
        shares = f"{point.stalled_share:8.1%} {point.bler:8.2%}"
        print(f"{name:22} {point.mbps:7.3f} {shares} {point.latency:13.1f}")
