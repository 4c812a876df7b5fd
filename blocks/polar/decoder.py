"""The polar list decoder block."""

import attrs
import numpy as np

from ..coding.decoder import Decoded, Decoder
from ..core.binding import trusted
from ..core.parameters import instance, parameter, whole
from ..core.ports import Array
from ..simd.jit import kernel
from ..simd.memory import pointer
from ..simd.shuffles import permute_width
from ..simd.vector import lanes
from . import scl_kernel
from .layout import LayoutCode
from .reliability import mother_length
from .schedule import compile_schedule

MAX_LIST_SIZE = 128


@trusted
@attrs.frozen(repr=False)
class SCLDecoder(Decoder):
    """CRC-aided list decoding of a PolarCode or an NRPolarCode: LLRs to payload and CRC.

    It gives the best of `list_size` paths that passes the CRC, or else the best of all, by the
    min-sum rule and the approximate metric. Each frame is decoded as the code that ends with the
    last increment for which it has a non-zero LLR. Reads `decode`; sets `valid` and `iterations`
    (1 if decoded), as every Decoder does.

    >>> from harqflow.blocks import PolarCode, PolarEncoder
    >>> code = PolarCode(k=20, lengths=(64,))
    >>> llrs = 2.0 - 4.0 * PolarEncoder(code)(np.zeros(31))
    >>> bool(SCLDecoder(code)(llrs).any())
    False
    """

    code: LayoutCode = parameter(instance(LayoutCode))
    list_size: int = parameter(whole(1, MAX_LIST_SIZE), default=8)

    def decode_blocks(self, llrs: Array, chosen: Array) -> Decoded:
        code, group = self.code, mother_length(self.list_size)
        width = max(group, permute_width() or 4)
        messages = np.zeros((len(llrs), code.message_length), np.uint8)
        has_evidence, runs = np.zeros(len(llrs), np.bool_), np.zeros(len(llrs), np.int32)
        runs[chosen] = 1
        sent_lengths = np.array([layout.sent_length for layout in code.layouts])
        increments = _last_increments(llrs, chosen, sent_lengths)
        for increment in np.flatnonzero(np.bincount(increments)):
            schedule = compile_schedule(code.layouts[increment], code.list_crc)
            space = scl_kernel.make_workspace(schedule, width)
            blocks, shape = chosen[increments == increment], (lanes(width), lanes(group))
            scl_kernel.decode(
                llrs, blocks, schedule, space, self.list_size, *shape, messages, has_evidence
            )
        if not has_evidence.all():  # the CRC judges a guess, but would pass the all-zero word
            has_evidence |= messages.any(axis=1)
        return Decoded(messages, has_evidence, runs)


@kernel
def _last_increments(llrs: Array, chosen: Array, sent_lengths: Array) -> Array:
    """For each chosen row, the last increment of which anything was received."""
    increments = np.zeros(len(chosen), np.int64)
    for index, row in enumerate(chosen):
        for increment in range(len(sent_lengths) - 1, 0, -1):
            values = pointer(llrs, (row + 1) * llrs.shape[1] - sent_lengths[increment])
            received = 0
            for at in range(sent_lengths[increment] - sent_lengths[increment - 1]):
                received += values[at] != 0
            if received:
                increments[index] = increment
                break
    return increments
