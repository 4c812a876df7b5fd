"""What a prediction costs, as a share of a 12-iteration min-sum decode of the same frames.

Run it with `python benchmarks/predictors.py`. Everything runs on one thread. Called alone, a
predictor also copies the LLRs that it passes on; in a link it does not.
"""

import importlib.util
import time
from collections.abc import Callable

import numpy as np

from harqflow.analysis import make_dataset
from harqflow.analysis.engine.chunks import chunk_frames
from harqflow.blocks import Block, LDPCCode, MinSumDecoder, Signal, SPADecoder
from harqflow.blocks.utils.text import format_columns
from harqflow.chains import standard_link
from harqflow.predictors import (
    CNNPredictor,
    Dataset,
    FeaturePredictor,
    InformationMeter,
    SNRPredictor,
)

CODE = LDPCCode(k=3816, rate=308 / 1024)
TURNS = 25


def contenders(dataset: Dataset) -> dict[str, Block]:
    """The decoders, which never stop early, and a predictor of each kind."""
    blocks: dict[str, Block] = {
        "MinSumDecoder": MinSumDecoder(CODE, iterations=12, early_stop=False),
        "SPADecoder": SPADecoder(CODE, iterations=12, early_stop=False),
        "InformationMeter": InformationMeter(),
        "SNRPredictor": SNRPredictor.fit(dataset),
        "FeaturePredictor.fit": FeaturePredictor.fit(dataset),
        "FeaturePredictor.pretrained": FeaturePredictor.pretrained(CODE),
        "FeaturePredictor, parity checks": FeaturePredictor.fit(dataset, parity_checks=True),
    }
    if importlib.util.find_spec("torch"):
        importlib.import_module("torch").set_num_threads(1)
        blocks["CNNPredictor"] = CNNPredictor.fit(dataset, epochs=1)
    return blocks


def timed(call: Callable[[Signal], Signal], signal: Signal) -> float:
    """The CPU time of a second call, so that none pays for what another block evicted."""
    call(signal)
    start = time.thread_time()
    call(signal)
    return time.thread_time() - start


def main() -> None:
    """Time each block in turn on a batch as large as a simulation's, and print the medians."""
    link = standard_link(CODE)
    dataset = make_dataset(link, range(-9, 10), per_class=30, workers=1)
    rows = np.random.default_rng(0).permutation(len(dataset))[: chunk_frames(link)]
    llrs, noise_var = dataset.take(rows), np.asarray(dataset.noise_var)[rows]
    blocks = contenders(dataset)
    seconds: dict[str, list[tuple[float, float]]] = {name: [] for name in blocks}
    for _ in range(TURNS):
        for name, block in blocks.items():
            tags = {"noise_var": noise_var} if "noise_var" in block.reads else {}
            signal = Signal(llrs, tags)
            seconds[name].append((timed(block.run_batch, signal), timed(block.process, signal)))
    medians = {name: np.median(times, axis=0) / len(rows) for name, times in seconds.items()}
    table = [
        [name, f"{1e6 * pair[0]:.1f}", *(f"{r:.2f}" for r in pair / medians["MinSumDecoder"])]
        for name, pair in medians.items()
    ]
    print(format_columns(["block", "µs per frame", "of min-sum, in a link", "called alone"], table))


if __name__ == "__main__":
    main()
