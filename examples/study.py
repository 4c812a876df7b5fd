"""The paper's LDPC and polar links, its early feedback, and a plan under link adaptation.

`make run` runs this. Plots and counts go to the folder given, by default "results".
"""

import sys
from pathlib import Path

import numpy as np

from harqflow.analysis import Results, compare_policies, design_feedback, simulate
from harqflow.blocks import LDPCCode, PolarCode, ResourceGrid, TDLChannel
from harqflow.chains import (
    HarqController,
    OuterLoop,
    SlotController,
    StopAndWait,
    mcs_links,
    standard_link,
)


def show(title: str, results: Results, stem: Path) -> None:
    """Print the table, and store the plot and the counts."""
    results.plot(stem.with_suffix(".png"))
    results.save_json(stem.with_suffix(".json"))
    print(f"{title}\n\n{results}\n\nPlot: {stem.with_suffix('.png')}\n", flush=True)


def compare_under_link_adaptation(path: Path) -> None:
    """A rough version of `harqflow reproduce adaptation`: one SNR, and every third MCS."""
    fading = TDLChannel(ResourceGrid(), "TDLC300", doppler_hz=100, antennas=2)
    links = mcs_links(fading, prbs=25)[::3]
    usual = SlotController(links, adaptation=OuterLoop(target_bler=0.87))  # about its best target
    schemes = {"stop-and-wait": usual}
    for name, bits in ("1 bit, best fixed sizes", 1), ("4-bit plan", 4):
        plan = design_feedback(
            usual, esn0_db=8, max_transmissions=4, feedback_bits=bits, frames=3000
        )
        schemes[name] = plan.controller(usual)
    results = {name: simulate(each, esn0_db=8, max_frames=2000) for name, each in schemes.items()}
    print(f"{'':24}{'bit/symbol':>12}{'delay (ms)':>12}{'lost':>8}")
    for name, (point,) in ((name, each.points) for name, each in results.items()):
        print(f"{name:24}{point.spectral_efficiency:12.2f}{point.latency:12.1f}{point.bler:8.1%}")
    Results.plot_all(results, path, metric=["spectral_efficiency", "delivery_time"])
    print(f"\nPlot: {path}")


def main(folder: Path) -> None:
    """Run the four simulations."""
    print("The first run compiles the kernels, which takes a little while.\n", flush=True)
    ldpc = HarqController(
        standard_link(LDPCCode(k=3816, rate=308 / 1024)), StopAndWait((0, 2, 3, 1))
    )
    ebn0_db = [-6, -5.4, -5.2, -5, -4.8, *range(-4, 4)]
    results = simulate(ldpc, ebn0_db=ebn0_db, max_frames=1000, min_errors=100, seed=1)
    show("NR LDPC, k = 3816, rate 308/1024, sum-product, RVs 0, 2, 3, 1", results, folder / "ldpc")

    polar = HarqController(standard_link(PolarCode(k=128, lengths=(256, 256))), StopAndWait((0, 1)))
    esn0_db = np.arange(-3.5, 2.1, 0.5)
    results = simulate(polar, esn0_db=esn0_db, max_frames=200_000, min_errors=100, seed=1)
    show("Polar, k = 128, CRC11, 256 + 256 bits, 8 paths", results, folder / "polar")

    print("Early feedback on the LDPC link, over Eb/N0 from -9 to 9 dB\n", flush=True)
    print(compare_policies(frames=200, seed=1))

    print(
        "\nWhen the feedback says how many more bits a block needs, with link adaptation\n",
        flush=True,
    )
    compare_under_link_adaptation(folder / "plan.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
