"""Whether the state of a failed decode sharpens a feedback plan's request.

On the study's LDPC link, it fits the chance that a retransmission fails: from the soft buffer's
information alone, and with what the failed decode's posteriors add. On other frames it then finds,
for each model, the bits that lose 1 % of all frames, with no limit on the bits of feedback.
"""

import numpy as np
from scipy.optimize import brentq
from sklearn.linear_model import LogisticRegression

from harqflow.blocks import AWGN, LDPCCode, SPADecoder
from harqflow.chains import standard_link
from harqflow.predictors import InformationMeter

CODE = LDPCCode(k=3816, rate=308 / 1024)
LINK = standard_link(CODE)
BATCHES, FRAMES, TARGET = 48, 50, 0.01
SIZES = {-3: (15_000, 20_000), -1: (5000, 8400), 0: (2400, 4800), 0.5: (800, 3200), 1: (2, 1400)}


def tries(ebn0_db: float, rng: np.random.Generator) -> np.ndarray:
    """For each failed frame: its two states, the size that it was sent, and whether it failed."""
    rows, given = [], {"esn0_db": LINK.esn0_db(ebn0_db), "rng": rng}
    for size in 2 * (np.linspace(*SIZES[ebn0_db], BATCHES) // 2).astype(int):
        bits = rng.integers(0, 2, (FRAMES, CODE.k))
        first = (LINK.tx >> AWGN() >> LINK.rx).process(bits, **given).tags
        buffer = first["soft_buffer"]
        second = (LINK.tx >> AWGN() >> LINK.rx).process(
            bits, rv=3, n=int(size), soft_buffer=buffer, **given
        )
        states = [information(buffer), information(SPADecoder(CODE, soft="codeword")(buffer))]
        table = np.column_stack([*states, np.full(FRAMES, size), ~second.tags["crc_ok"]])
        rows.append(table[~first["crc_ok"]])
    return np.vstack(rows)


def information(llrs: np.ndarray) -> np.ndarray:
    """In bits, for each frame."""
    return InformationMeter().process(llrs).tags["information"]


def bits_per_frame(table: np.ndarray, columns: list[int]) -> float:
    """All bits sent, if each frame's size follows a model of the states in `columns`."""
    inputs, failed = table[:, [*columns, 2]] / 1000, table[:, 3]
    weights = LogisticRegression(C=1e4, max_iter=1000).fit(inputs[::2], failed[::2]).coef_[0]
    # The other half only sets the level of the sizes, along the direction that was fitted.
    score = inputs[1::2, :-1] @ weights[:-1] / -weights[-1]
    level = LogisticRegression(C=1e4).fit((inputs[1::2, -1] - score)[:, None], failed[1::2])
    share = len(table) / (BATCHES * FRAMES)

    def excess(margin: float) -> float:
        return share * level.predict_proba([[margin]])[0, 1] - TARGET

    return CODE.n + 1000 * share * np.maximum(score + brentq(excess, -1e3, 1e3), 0).mean()


def main() -> None:
    """Print the gain at each SNR."""
    print("Eb/N0 (dB)  bits with the buffer alone  with the failed decode  gain")
    for ebn0_db in SIZES:
        table = tries(ebn0_db, np.random.default_rng(0))
        plain, sharp = bits_per_frame(table, [0]), bits_per_frame(table, [0, 1])
        print(f"{ebn0_db:10} {plain:27.0f} {sharp:23.0f} {plain / sharp - 1:6.1%}", flush=True)


if __name__ == "__main__":
    main()
