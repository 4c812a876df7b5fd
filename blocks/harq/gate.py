"""The place in a receiver where a HARQ policy decides which frames to decode."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..core.block import SameLengthBlock, valid_output
from ..core.errors import TagError
from ..core.node import read_only
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import Tags, check_tag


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

    @valid_output
    def work(
        self,
        llrs: Array,
        decode: Any = True,
        decode_rule: Callable[[Tags], Any] | None = None,
        **tags: Any,
    ) -> Signal:
        chosen = np.zeros(len(llrs), np.bool_) | decode
        if decode_rule is not None and np.count_nonzero(chosen):
            answer = decode_rule(tags)
            if answer is None or np.shape(answer) not in ((), chosen.shape):
                raise TagError(
                    f"DecodeGate needs one boolean from its rule, or one for each of {len(llrs)} "
                    f"frames, got {answer!r}"
                )
            chosen &= check_tag("decode", answer, self.name)
        return Signal(llrs, {"decode": chosen})

    def _arguments(self, tags: Tags) -> dict[str, Any]:
        # The other tags only pass through to the rule, and checking a soft buffer takes long.
        passing = {n: read_only(value) for n, value in tags.items() if "decode_rule" in tags}
        return passing | self._checked_tags(tags, self.reads, self.name)
