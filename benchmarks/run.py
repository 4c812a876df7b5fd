"""harqflow beside Sionna and NeoRadium on the study's two links. Run it on an idle machine."""

import statistics
import subprocess
import sys
import time

import peers
from numba.core.registry import cpu_target
from timing import Score, noisy_frames, ours, race

from harqflow.analysis import simulate
from harqflow.blocks import LDPCCode, MinSumDecoder, PolarCode, Profile, SCLDecoder, SPADecoder
from harqflow.blocks.utils.text import format_columns
from harqflow.chains import HarqController, StopAndWait, standard_link

LDPC, POLAR = LDPCCode(k=3816, rate=308 / 1024), PolarCode(k=128, lengths=(256,))
LDPC_EBN0_DB, POLAR_ESN0_DB = 1.2, 1.5
FIRST_RESULT = """
from harqflow.analysis import simulate
from harqflow.blocks import LDPCCode, MinSumDecoder
from harqflow.chains import HarqController, standard_link
code = LDPCCode(k=3816, rate=308 / 1024)
harq = HarqController(standard_link(code, MinSumDecoder(code)))
print(simulate(harq, ebn0_db=[1], max_frames=100))
"""


def times_sionna(microseconds: float, scores: list[Score]) -> str:
    """How many times faster than Sionna, if it took part."""
    sionna = [score.microseconds for score in scores if score.name == "Sionna"]
    return f"{sionna[0] / microseconds:,.0f}" if sionna else "-"


def show(title: str, scores: list[Score]) -> None:
    """Print one race."""
    rows = [
        [s.name, f"{s.microseconds:,.1f}", times_sionna(s.microseconds, scores), s.bler]
        for s in scores
    ]
    print(f"\n{title}\n{format_columns(['decoder', 'us/frame', 'times Sionna', 'BLER'], rows)}")


def race_ldpc() -> list[Score]:
    """12 iterations without early stop."""
    frames = noisy_frames(LDPC, standard_link(LDPC).esn0_db(LDPC_EBN0_DB), 320)
    decoders = [
        ours(cls(LDPC, 12, early_stop=False), LDPC, 64) for cls in (MinSumDecoder, SPADecoder)
    ]
    others = filter(None, [peers.sionna_ldpc(LDPC), peers.neoradium_ldpc(LDPC)])
    return race([*decoders, *others], frames, turn=64)


def race_polar() -> list[Score]:
    """8 paths."""
    contenders = [ours(SCLDecoder(POLAR, 8), POLAR, 1000), peers.sionna_polar(POLAR, 8)]
    return race(list(filter(None, contenders)), noisy_frames(POLAR, POLAR_ESN0_DB, 5000), turn=1000)


def time_link(title: str, harq: HarqController, esn0_db: float, frames: int) -> tuple[float, float]:
    """Print the profile and a second worker's gain. Returns us per frame and the decoder's part."""

    def seconds(workers: int) -> float:
        start = time.perf_counter()
        simulate(harq, esn0_db=[esn0_db], max_frames=frames, workers=workers, progress=False)
        return time.perf_counter() - start

    seconds(2)
    one, two = map(
        statistics.median, zip(*((seconds(1), seconds(2)) for _ in range(5)), strict=True)
    )
    with Profile() as profile:
        (point,) = simulate(
            harq, esn0_db=[esn0_db], max_frames=frames, workers=1, progress=False
        ).points
    print(f"\n{title}, through simulate: BLER {point.bler:.2g}\n{profile}")
    print(f"{1e6 * one / frames:.1f} us/frame on one worker; two over one: {one / two:.2f}")
    return 1e6 * one / frames, max(profile.seconds.values()) / profile.elapsed


def first_result_seconds() -> float:
    """From starting Python to a printed table. The first run fills the kernel cache."""
    samples = []
    for _ in range(4):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", FIRST_RESULT], check=True, stdout=subprocess.DEVNULL)
        samples.append(time.perf_counter() - start)
    return statistics.median(samples[1:])


def main() -> None:
    """Run everything."""
    print(f"Kernels for {cpu_target.target_context.codegen().magic_tuple()[1]}; {peers.describe()}")
    ldpc = race_ldpc()
    show(f"{LDPC} at Eb/N0 {LDPC_EBN0_DB} dB, 12 iterations, no early stop", ldpc)
    link, one_round = standard_link(LDPC, MinSumDecoder(LDPC)), StopAndWait((0,))
    esn0_db = link.esn0_db(LDPC_EBN0_DB)
    whole, _ = time_link("The LDPC link", HarqController(link, one_round), esn0_db, 10_000)
    print(f"The whole link, times Sionna's decoder alone: {times_sionna(whole, ldpc)}")

    exact = HarqController(standard_link(LDPC), one_round)
    time_link("The LDPC link with sum-product", exact, esn0_db, 3000)

    show(f"{POLAR} at Es/N0 {POLAR_ESN0_DB} dB, 8 paths", race_polar())
    harq = HarqController(standard_link(POLAR), one_round)
    _, decoder_share = time_link("The polar link", harq, POLAR_ESN0_DB, 200_000)
    print(f"The whole link over its decoder's time: {1 / decoder_share:.2f}")
    print(f"\nFirst result from a new process: {first_result_seconds():.2f} s")


if __name__ == "__main__":
    main()
