"""What happened to each frame of a HARQ run."""

from typing import Any, Literal, Self

import attrs
import numpy as np

from ...blocks.core.errors import TagError
from ...blocks.core.parameters import whole
from ...blocks.core.ports import Array
from .round_tags import Reduce, RoundTags


def _zeros_like(name: str) -> Any:
    return attrs.Factory(lambda record: np.zeros_like(getattr(record, name)), takes_self=True)


@attrs.frozen(eq=False)
class Record:
    """Arrays with an entry per frame, in the shape of the batch.

    A frame is `accepted` when its CRC passes, and `delivered` if its bits are also right.
    `bits` is the last decoder output, all zero if there was none. `parts` counts the RVs sent in
    all `transmissions`. `iterations` sums those of the slowest code block over the `decoder_runs`,
    and `block_iterations` those of all code blocks. `first_round` has the receiver's tags that the
    run was asked to keep, and `receiver_tag` gives those of any round.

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
    block_iterations: Array | None = attrs.field(default=None, kw_only=True)
    round_tags: RoundTags | None = attrs.field(default=None, kw_only=True, repr=False)

    @classmethod
    def blank(cls, frames: int, k: int) -> Self:
        """The record of frames that have not been sent."""
        counts = np.zeros((9, frames), np.int64)  # one allocation is quicker than nine
        return cls(
            bits=np.zeros((frames, k), np.uint8),
            accepted=np.zeros(frames, np.bool_),
            bit_errors=counts[0],
            transmissions=counts[1],
            parts=counts[2],
            coded_bits=counts[3],
            symbols=counts[4],
            decoder_runs=counts[5],
            iterations=counts[6],
            false_ack=np.zeros(frames, np.bool_),
            needless=counts[7],
            block_iterations=counts[8],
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

    def receiver_tag(
        self,
        name: str,
        transmission: int | Literal["last"] = "last",
        *,
        fill: Any = None,
        reduce: Reduce | None = None,
    ) -> Array:
        """The receiver's tag `name`, or a Probe's, with an entry for each frame.

        It works in the metrics of `simulate`, and after `run(…, keep_rounds=True)`.

        `transmission` counts from 1, and "last" is each frame's own last. Needless transmissions
        do not count. `fill` is the number for frames that did not get that transmission, and is
        required from the second on. `reduce` is applied to the tag of each group of frames that
        were sent together, with the frames along the first axis. Use it for a tag whose size
        differs between frames.

        >>> from harqflow.blocks import LDPCCode
        >>> from harqflow.chains import HarqController, standard_link
        >>> harq = HarqController(standard_link(LDPCCode(k=200, rate=1 / 2)))
        >>> rng = np.random.default_rng(0)
        >>> record = harq.run(np.ones((2, 200)), esn0_db=[10, -20], rng=rng, keep_rounds=True)
        >>> record.receiver_tag("noise_var", 2, fill=0).round().tolist()
        [0.0, 100.0]
        """
        if self.round_tags is None:
            raise TagError("This record has no tags of its rounds: run with keep_rounds=True")
        wanted = self.transmissions - self.needless
        if not (isinstance(transmission, str) and transmission == "last"):
            number = whole(1)('receiver_tag: transmission, unless it is "last",', transmission)
            if number > 1 and fill is None:  # said at once, and not when the first frame needs it
                raise TagError(
                    f"receiver_tag needs fill=, the value for frames that get no transmission "
                    f"{number}"
                )
            wanted = np.where(number <= wanted, number, 0)
        return self.round_tags.gather(name, np.asarray(wanted), fill, reduce)

    def reshaped(self, batch: tuple[int, ...]) -> Self:
        """This record with its one batch axis turned into `batch`."""

        def reshape(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: reshape(entry) for name, entry in value.items()}
            is_array = isinstance(value, np.ndarray)
            return value.reshape(batch + value.shape[1:]) if is_array else value

        return type(self)(**reshape(attrs.asdict(self, recurse=False)))
