"""A block of your own, with the contract and a property as its tests. Needs the extra `testing`.

Run it as a script, or with pytest.
"""

import attrs
import numpy as np
from hypothesis import given, settings
from numpy.typing import NDArray

from harqflow.blocks import Block, Port
from harqflow.blocks.testing import check_block, llrs


@attrs.frozen
class Quantizer(Block):
    """Rounds LLRs to signed numbers of `bits` bits, in steps of `step`."""

    bits: int = 4
    step: float = 0.5
    input = output = Port("llrs")

    def work(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        limit = (2 ** (self.bits - 1) - 1) * self.step
        return np.round(values.clip(-limit, limit) / self.step) * np.float32(self.step)


def test_contract() -> None:
    check_block(Quantizer(), extreme=True)


@settings(derandomize=True, deadline=None)
@given(llrs(extreme=True))
def test_few_levels_and_no_flipped_sign(values: NDArray[np.float32]) -> None:
    rounded = Quantizer(bits=3)(values)
    assert len(np.unique(rounded)) <= 7
    assert (np.sign(rounded) * np.sign(values) >= 0).all()


if __name__ == "__main__":
    test_contract()
    test_few_levels_and_no_flipped_sign()
    print(f"{Quantizer()} passed both tests")
