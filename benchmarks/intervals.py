"""How often the 95 % intervals of a SlotController's points hold the true value.

Each case is simulated with many seeds, and the truth is taken from all their frames together.
Beside each error rate stands the plain Clopper-Pearson interval, which assumes independent frames.
"""

import sys

import numpy as np

from harqflow.analysis import simulate
from harqflow.analysis.results.counts import Counts
from harqflow.analysis.results.point import Point
from harqflow.analysis.results.statistics import binomial_interval
from harqflow.blocks import AWGN, LDPCCode, MinSumDecoder, RayleighFading
from harqflow.blocks.utils.text import format_columns
from harqflow.chains import Arrivals, Link, OuterLoop, SlotController, StopAndWait, standard_link

FRAMES, DEADLINE_MS = 2000, 20
SHARES, MEANS = ("bler", "first_round_bler"), ("mbps", "latency")


def link(k: int, doppler_hz: float) -> Link:
    """`k` bits in 160 QPSK symbols, on flat Rayleigh fading."""
    code = LDPCCode(k=k, rate=k / 320)
    channel = RayleighFading(doppler_hz=doppler_hz) >> AWGN()
    return standard_link(code, MinSumDecoder(code), channel=channel)


def controller(links: Link | list[Link], **settings: object) -> SlotController:
    return SlotController(links, StopAndWait((0, 2)), slot_ms=1, **settings)


CASES = {
    "10 Hz": (controller(link(104, 10)), 5),
    "10 Hz, rare errors": (controller(link(104, 10)), 15),
    "Static, rare errors": (controller(link(104, 0)), 14),
    "10 Hz, outer loop": (controller([link(k, 10) for k in (64, 200)], adaptation=OuterLoop()), 10),
    "10 Hz, packets": (controller(link(104, 10), traffic=Arrivals(104, 500)), 10),
}


def share_holding(truth: float, intervals: list) -> str:
    return f"{100 * np.mean([low <= truth <= high for low, high in intervals]):.0f}"


def coverage(slots: SlotController, esn0_db: float, seeds: int) -> list[str]:
    sweep = {"esn0_db": esn0_db, "max_frames": FRAMES, "workers": 1, "progress": False}
    points = [simulate(slots, seed=seed, **sweep).points[0] for seed in range(seeds)]
    counts = sum((point.counts for point in points), Counts())
    truth = Point(esn0_db, None, "max_frames", counts, None, slots.round_trip_time)

    def of_runs(metric: str) -> str:
        return share_holding(getattr(truth, metric), [point.interval(metric) for point in points])

    def plain(metric: str) -> str:
        intervals = [binomial_interval(point.events(metric), FRAMES) for point in points]
        return share_holding(getattr(truth, metric), intervals)

    in_time = [point.delivered_within_interval(DEADLINE_MS) for point in points]
    return [
        f"{truth.bler:.1e}",
        *(f"{of_runs(metric)} ({plain(metric)})" for metric in SHARES),
        share_holding(truth.delivered_within(DEADLINE_MS), in_time),
        *map(of_runs, MEANS),
    ]


def main(seeds: str = "200") -> None:
    rows = [[name, *coverage(*case, int(seeds))] for name, case in CASES.items()]
    print(f"Per cent of {seeds} seeds, each of {FRAMES} blocks; in brackets, Clopper-Pearson's")
    print(format_columns(["case", "true BLER", *SHARES, f"in {DEADLINE_MS} ms", *MEANS], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
