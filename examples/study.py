"""The paper's LDPC and polar links under stop-and-wait, early feedback, and a feedback plan.

`make run` runs this. Plots and counts go to the folder given, by default "results".
"""

import sys
from pathlib import Path

import numpy as np

from harqflow.analysis import Results, compare_policies, design_feedback, simulate
from harqflow.blocks import LDPCCode, PolarCode
from harqflow.chains import EarlyFeedback, HarqController, StopAndWait, standard_link
from harqflow.predictors import FeaturePredictor


def show(title: str, results: Results, stem: Path) -> None:
    """Print the table, and store the plot and the counts."""
    results.plot(stem.with_suffix(".png"))
    results.save_json(stem.with_suffix(".json"))
    print(f"{title}\n\n{results}\n\nPlot: {stem.with_suffix('.png')}\n", flush=True)


def compare_with_a_plan(code: LDPCCode, path: Path) -> None:
    """Design a plan from a third of the usual frames, and try it between the SNRs it was given."""
    link = standard_link(code)
    plan = design_feedback(link, ebn0_db=range(-4, 2), frames=10_000)
    predicting = standard_link(code, predictor=FeaturePredictor.pretrained(code))
    schemes = {
        "stop-and-wait": HarqController(link),
        "early feedback": HarqController(predicting, EarlyFeedback()),
        "4-bit plan": plan.controller(link),
    }
    sweep = {"ebn0_db": np.arange(-3.75, 1, 0.5), "max_frames": 200, "seed": 1}
    results = {name: simulate(harq, **sweep) for name, harq in schemes.items()}
    print("Eb/N0 (dB)" + "".join(f"{name:>16}" for name in results))
    for points in zip(*(each.points for each in results.values()), strict=True):
        print(f"{points[0].ebn0_db:10}" + "".join(f"{p.throughput:16.3f}" for p in points))
    Results.plot_all(results, path)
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

    print("\nThroughput when the feedback says how many more bits a frame needs\n", flush=True)
    compare_with_a_plan(ldpc.link.code, folder / "plan.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
