"""G-FR1-A4-8 over TDLC300 with two antennas, beside Sionna's PUSCH chain, in turns on one core.

Run it with `python benchmarks/sionna_link.py` after `make benchmark` has installed Sionna. Both
send one transmission and decode it with at most 12 iterations; Sionna cannot stop early.
"""

import time
from collections.abc import Callable

import attrs
import torch
from links import LINKS, controller, report
from sionna.phy import channel, nr

from harqflow.analysis import simulate
from harqflow.chains import StopAndWait

BATCH, BATCHES, FRAMES, TURNS = 8, 2, 400, 7
CARRIER_HZ, DOPPLER_HZ, LIGHT = 3.5e9, 100, 299_792_458


def sionna_link(esn0_db: float) -> Callable[[], int]:
    """A function that sends one batch and counts its wrong frames."""
    config = nr.PUSCHConfig()
    config.carrier.n_size_grid, config.dmrs.additional_position, config.tb.mcs_index = 25, 1, 16
    sender, speed = nr.PUSCHTransmitter(config), DOPPLER_HZ * LIGHT / CARRIER_HZ
    assert config.tb_size == controller("multipath").link.k
    model = channel.tr38901.TDL("C300", 300e-9, CARRIER_HZ, min_speed=speed, num_rx_ant=2)
    fading = channel.OFDMChannel(model, sender.resource_grid)
    decoder = nr.TBDecoder(sender._tb_encoder, num_bp_iter=12, cn_update="boxplus")
    receiver = nr.PUSCHReceiver(sender, tb_decoder=decoder)
    noise_var = torch.tensor(10 ** (-esn0_db / 10))

    def send() -> int:
        symbols, bits = sender(BATCH)
        return int((receiver(fading(symbols, noise_var), noise_var) != bits).any(-1).sum())

    return send


def main() -> None:
    """Print both times per transmission, and both BLERs."""
    torch.set_num_threads(1)
    esn0_db = LINKS["multipath"][1]
    harq, send = (
        attrs.evolve(controller("multipath"), policy=StopAndWait((0,))),
        sionna_link(esn0_db),
    )
    send()
    turns, our_errors, their_errors = [], 0, 0
    for seed in range(TURNS):
        start = time.perf_counter()
        results = simulate(harq, esn0_db=esn0_db, max_frames=FRAMES, seed=seed, workers=1)
        our_errors, middle = our_errors + results.points[0].block_errors, time.perf_counter()
        their_errors += sum(send() for _ in range(BATCHES))
        theirs = (time.perf_counter() - middle) / (BATCH * BATCHES)
        turns.append((1e6 * (middle - start) / FRAMES, 1e6 * theirs))
    report("harqflow, then Sionna", turns)
    print(
        f"BLER {our_errors / FRAMES / TURNS:.2f} and {their_errors / BATCH / BATCHES / TURNS:.2f}"
    )


if __name__ == "__main__":
    with torch.no_grad():
        main()
