"""Plans of the default effort on three channels that the receiver knows, and their design's time.

`harqflow reproduce adaptation` has DM-RS estimation, and designs on fewer blocks.
"""

import time

from harqflow.analysis import design_feedback
from harqflow.analysis.engine.workers.pool import Workers
from harqflow.analysis.studies.reproduce.paired_runs import Window, paired_totals
from harqflow.blocks import ResourceGrid, TDLChannel
from harqflow.chains import OuterLoop, SlotController, mcs_links

ESN0_DB, TARGETS = 8, (0.1, 0.25, 0.45, 0.6, 0.75, 0.87, 0.95)
TUNING, TEST = Window(1, 32, 140, 200), Window(2, 32, 140, 400)


def compare(profile: str, doppler_hz: float) -> None:
    """Print each scheme's figures, and the 4-bit plan's gain over it."""
    fading = TDLChannel(ResourceGrid(), profile, doppler_hz, antennas=2)
    links = mcs_links(fading, prbs=25, estimation="perfect")
    plain = {target: SlotController(links, adaptation=OuterLoop(target)) for target in TARGETS}
    schemes, seconds = {}, {}
    for bits in (4, 1):
        start, name = time.perf_counter(), f"{bits}-bit plan"
        plan = design_feedback(plain[0.1], esn0_db=ESN0_DB, max_transmissions=4, feedback_bits=bits)
        schemes[name], seconds[name] = plan.controller(plain[0.1]), time.perf_counter() - start
    with Workers() as pool:
        pool.expect_long_run()
        tuned = paired_totals(plain, ESN0_DB, 1, TUNING, pool)
        schemes["stop-and-wait"] = plain[max(tuned, key=lambda t: tuned[t].spectral_efficiency)]
        totals = paired_totals(schemes, ESN0_DB, 2, TEST, pool)
    for name, own in totals.items():
        gain, margin = totals["4-bit plan"].gain_over(own)
        print(
            f"{profile}, {doppler_hz} Hz, {name}: target {schemes[name].adaptation.target_bler}, "
            f"{own.spectral_efficiency:.3f} bit/symbol, {own.per_block('lost'):.2%} lost, "
            f"{own.per_block('transmissions'):.2f} transmissions, gain {gain:.3f} ± {margin:.3f}, "
            f"designed in {seconds.get(name, 0):.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    for channel in ("TDLC300", 100), ("TDLA30", 100), ("TDLA30", 10):
        compare(*channel)
