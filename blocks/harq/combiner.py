"""Soft combining across HARQ rounds."""

import attrs
import numpy as np

from ..coding.selection import add_llrs
from ..core.binding import trusted
from ..core.block import SameLengthBlock
from ..core.errors import TagError
from ..core.parameters import flag, parameter
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..simd.jit import kernel
from ..simd.memory import copy, pointer


@trusted
@attrs.frozen(repr=False)
class HarqCombiner(SameLengthBlock):
    """Adds (..., length) LLRs to the tag `soft_buffer`. The sum is the output and the new tag.

    Opposite certainties cancel. With `growing`, a shorter buffer is taken as the end of the
    frame, as when a polar code has been extended since the last round.

    >>> HarqCombiner()([1.0, 2.0], soft_buffer=[0.5, -3.0]).tolist()
    [1.5, -1.0]
    """

    growing: bool = parameter(flag, default=False)
    input = output = Port("llrs")
    writes = carries = ("soft_buffer",)

    def work(self, llrs: Array, soft_buffer: Array | None = None) -> Signal:
        if soft_buffer is None:
            return Signal(llrs, {"soft_buffer": llrs})
        missing = llrs.shape[1] - soft_buffer.shape[1]
        if len(soft_buffer) != len(llrs) or missing < 0 or (missing and not self.growing):
            hint = "; an extended polar code needs growing=True" if missing > 0 else ""
            raise TagError(
                f"HarqCombiner needs a soft_buffer of the input's shape {llrs.shape}, "
                f"got {soft_buffer.shape}{hint}"
            )
        total = np.empty_like(llrs)
        _add_at_end(llrs, soft_buffer, total)
        return Signal(total, {"soft_buffer": total})


@kernel
def _add_at_end(llrs: Array, earlier: Array, total: Array) -> None:
    length, overlap = llrs.shape[1], earlier.shape[1]
    for frame in range(len(llrs)):
        copy(total, frame * length, llrs, frame * length, length - overlap)
        start = (frame + 1) * length - overlap
        new, old, target = (
            pointer(llrs, start),
            pointer(earlier, frame * overlap),
            pointer(total, start),
        )
        for at in range(overlap):
            target[at] = add_llrs(new[at], old[at])
