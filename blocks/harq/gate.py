"""The place in a receiver where a HARQ policy decides which frames to decode."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import SameLengthBlock
from ..core.errors import TagError
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.standard_tags import check_tag
from ..core.tags import Tags


def decode_all(tags: Tags) -> bool:
    """The rule of a policy that skips no frame."""
    return True


@trusted
@attrs.frozen(repr=False)
class DecodeGate(SameLengthBlock):
    """Passes LLRs on unchanged, and sets the tag `decode`, by which decoders skip frames.

    The tag `decode_rule` is a function from the tags at this point to a boolean, or one per
    frame. A HarqController supplies its policy's. A frame already marked for skipping stays so.

    >>> rule = lambda tags: tags["noise_var"] < 1
    >>> signal = Signal(np.ones((2, 4)), {"noise_var": np.array([0.5, 2.0])})
    >>> DecodeGate().process(signal, decode_rule=rule).tags["decode"].tolist()
    [True, False]
    """

    input = output = Port("llrs")
    writes = ("decode",)

    def work(
        self,
        llrs: Array,
        decode: Any = True,
        decode_rule: Callable[[Tags], Any] | None = None,
        **tags: Any,
    ) -> Signal:
        chosen = np.empty(len(llrs), np.bool_)
        chosen[:] = decode
        if decode_rule is not None and decode_rule is not decode_all and np.count_nonzero(chosen):
            answer = decode_rule(tags)
            if answer is None or np.shape(answer) not in ((), chosen.shape):
                raise TagError(
                    f"DecodeGate needs one boolean from its rule, or one for each of {len(llrs)} "
                    f"frames, got {answer!r}"
                )
            chosen &= check_tag("decode", answer, self.name)
        return Signal(llrs, {"decode": chosen})
