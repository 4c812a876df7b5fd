"""Every random stream that a seed gives. Changing one changes the results of that seed."""

import enum

import numpy as np

from ...blocks.channel.noise import random_bits as random_bits


@enum.unique
class Stream(enum.IntEnum):
    """What a chunk's draws are for. No two share frames, with each other or with a simulation."""

    SEARCH_PAYLOAD = 1
    SEARCH_SIZED_NOISE = 2
    SEARCH_BLOCKS = 3
    DATASET = 6
    COMPARISON = 7
    PLAN_SAMPLING = 8
    PAIRED_RUNS = 9


def chunk_rng(
    seed: int, esn0_db: float, index: int, stream: Stream | None = None
) -> np.random.Generator:
    """The generator of chunk number `index`, in a simulation or else in `stream`.

    NumPy's SeedSequence makes it independent of those for other SNRs (in steps of 1e-6 dB),
    chunks and streams, so a chunk draws the same frames wherever and whenever it runs.
    """
    key = (round(esn0_db * 1e6) % 2**32, index, *([] if stream is None else [int(stream)]))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def confirmation_seed(seed: int, attempt: int) -> int:
    """The seed of the fresh frames for the `attempt`-th check of a table's length or a plan."""
    return int(np.random.SeedSequence(seed, spawn_key=(attempt,)).generate_state(1, np.uint64)[0])


def waterfall_rng(seed: int, code_index: int) -> np.random.Generator:
    """The generator for one of the codes that the model for all MCSs is trained on."""
    return np.random.default_rng([seed, code_index])
