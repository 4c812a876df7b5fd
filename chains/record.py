"""What happened to each frame of a HARQ run."""

from typing import Any, Self

import attrs
import numpy as np

from ..blocks.core.ports import Array


def _zeros_like(name: str) -> Any:
    return attrs.Factory(lambda record: np.zeros_like(getattr(record, name)), takes_self=True)


@attrs.frozen(eq=False)
class Record:
    """Arrays with an entry per frame, in the shape of the batch.

    A frame is `accepted` when its CRC passes, and `delivered` if its bits are also right.
    `bits` is the last decoder output, all zero if there was none. `parts` counts the RVs sent in
    all `transmissions`, and `iterations` sums over the `decoder_runs`. `first_round` has the
    receiver's tags that the run was asked to keep.

    With errors in the feedback, `false_ack` marks the frames that were lost to a NACK heard as an
    ACK, and `needless` counts those of the `transmissions` that came after the frame was accepted.
    """

    bits: Array
    accepted: Array
    bit_errors: Array
    transmissions: Array
    parts: Array
    coded_bits: Array
    symbols: Array
    decoder_runs: Array
    iterations: Array
    first_round: dict[str, Array] = attrs.field(factory=dict)
    false_ack: Array = attrs.field(default=_zeros_like("accepted"), kw_only=True)
    needless: Array = attrs.field(default=_zeros_like("transmissions"), kw_only=True)

    @classmethod
    def blank(cls, frames: int, k: int) -> Self:
        """The record of frames that have not been sent."""
        return cls(
            np.zeros((frames, k), np.uint8),
            np.zeros(frames, np.bool_),
            *np.zeros((7, frames), np.int64),
        )

    @property
    def delivered(self) -> Array:
        """Accepted with the right bits."""
        delivered: Array = self.accepted & (self.bit_errors == 0)
        return delivered

    @property
    def undetected(self) -> Array:
        """Accepted with wrong bits."""
        undetected: Array = self.accepted & (self.bit_errors > 0)
        return undetected

    def reshaped(self, batch: tuple[int, ...]) -> Self:
        """This record with its one batch axis turned into `batch`."""

        def reshape(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: reshape(entry) for name, entry in value.items()}
            return value.reshape(batch + value.shape[1:])

        return type(self)(**reshape(attrs.asdict(self, recurse=False)))
