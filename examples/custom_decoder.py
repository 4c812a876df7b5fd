"""A decoder of your own: layered normalised min-sum in NumPy, beside the built-in one."""

from functools import cached_property

import attrs
import numpy as np

from harqflow.blocks import AWGN, Decoded, Decoder, LDPCCode, MinSumDecoder
from harqflow.chains import standard_link


@attrs.frozen(slots=False)
class NormalisedMinSum(Decoder):
    """Scales each check's message by `factor`, and always runs all its `iterations`."""

    code: LDPCCode
    iterations: int = 12
    factor: float = 0.75

    @cached_property
    def layers(self) -> list[np.ndarray]:
        """The columns of checks that share no bit, each of shape (checks, bits in a check)."""
        matrix, size = self.code.matrix, self.code.lifting_size
        starts = range(0, matrix.shape[0], size)
        return [matrix[start : start + size].indices.reshape(size, -1) for start in starts]

    def posteriors(self, llrs: np.ndarray) -> np.ndarray:
        """An LLR for each column of the matrix, from rows of codeword LLRs."""
        code = self.code
        beliefs = np.zeros((len(llrs), code.matrix.shape[1]))  # punctured bits start at 0
        beliefs[:, code.codeword_columns] = llrs.clip(-1e6, 1e6)
        beliefs[:, code.filler_columns] = 1e6
        messages = [np.zeros((len(llrs), *layer.shape)) for layer in self.layers]
        for _ in range(self.iterations):
            for layer, message in zip(self.layers, messages, strict=True):
                inputs = beliefs[:, layer] - message
                message[:] = self.factor * least_of_the_others(inputs)
                beliefs[:, layer] = inputs + message
        return beliefs

    def decode_blocks(self, llrs: np.ndarray, chosen: np.ndarray) -> Decoded:
        beliefs = np.zeros((len(llrs), self.code.message_length))
        beliefs[chosen] = self.posteriors(llrs[chosen])[:, self.code.message_columns]
        iterations = np.zeros(len(llrs), int)
        iterations[chosen] = self.iterations
        return Decoded(beliefs < 0, (beliefs != 0).all(axis=1), iterations)


def least_of_the_others(inputs: np.ndarray) -> np.ndarray:
    """For each input along the last axis, the others' least size with their product's sign."""
    sizes, signs = np.abs(inputs), np.where(inputs < 0, -1, 1)
    ordered = np.sort(sizes, axis=-1)
    least, second = ordered[..., :1], ordered[..., 1:2]
    return np.where(sizes == least, second, least) * signs * signs.prod(axis=-1, keepdims=True)


def main() -> None:
    """Give both decoders the same frames."""
    code, rng = LDPCCode(k=200, rate=1 / 3), np.random.default_rng(1)
    bits = rng.integers(0, 2, (200, code.k))
    received = (standard_link(code).tx >> AWGN()).process(bits, esn0_db=-0.5, rng=rng)
    built_in = MinSumDecoder(code, early_stop=False, offset=0, factor=0.75)
    own, fast = (
        standard_link(code, decoder).rx.process(received).tags["crc_ok"]
        for decoder in (NormalisedMinSum(code), built_in)
    )
    print(f"Of {len(bits)} frames, NumPy passed {own.sum()} and the built-in one {fast.sum()}.")
    print(f"They agree on {(own == fast).sum()}.")


if __name__ == "__main__":
    main()
