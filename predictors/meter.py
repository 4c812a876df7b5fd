"""The predictor of a feedback plan: how much information the soft buffer holds."""

import attrs

from ..blocks import Port, Signal
from ..blocks.core.binding import trusted
from ..blocks.core.block import SameLengthBlock
from ..blocks.core.parameters import parameter, whole
from ..blocks.core.ports import Array
from .llr_statistics import llr_statistics


@trusted
@attrs.frozen(repr=False)
class InformationMeter(SameLengthBlock):
    """Passes (..., length) LLRs on unchanged, and sets `information` for each frame, in bits.

    That is the mutual information between the code bits and their LLRs, going by the LLRs'
    magnitudes. With several `code_blocks` it is their number times that of the weakest, since
    each must decode. It measures in every round, and on a soft buffer of any length.

    >>> import numpy as np
    >>> float(InformationMeter().process([0, np.inf, -np.inf]).tags["information"].round(3))
    2.0
    """

    code_blocks: int = parameter(whole(1), default=1)
    output = Port("llrs")
    writes = ("information",)
    lends_input = True

    @property
    def input(self) -> Port:
        return Port("llrs", multiple_of=self.code_blocks)

    def work(self, llrs: Array) -> Signal:
        frames, length = llrs.shape
        blocks = llrs.reshape(frames * self.code_blocks, length // self.code_blocks)
        means = llr_statistics(blocks)[:, 0].reshape(frames, self.code_blocks)
        return Signal(llrs, {"information": length * means.min(axis=1)})
