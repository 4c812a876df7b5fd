"""What the polar encoder and decoder need to know of a code."""

from abc import abstractmethod

import attrs

from ..coding.code import Code
from ..coding.polynomial import CRC, as_crc
from ..core.ports import Array

FROZEN = -1


@attrs.frozen(eq=False)
class Layout:
    """What each input of one polar transform carries.

    `sources[i]` is the message bit at input i, or FROZEN. A bit that appears twice is a copy.
    `parity_checks` maps an input to the message bits whose XOR it carries. `shortened` lists the
    code bits known to be zero. The last `sent_length` code bits are all that can have been sent.
    """

    sources: Array
    sent_length: int
    parity_checks: dict[int, Array] = attrs.field(factory=dict)
    shortened: tuple[int, ...] = ()


class LayoutCode(Code):
    """A code that PolarEncoder and SCLDecoder can handle."""

    @property
    @abstractmethod
    def layouts(self) -> tuple[Layout, ...]:
        """The code after each increment. Each one's codeword is the end of the next one's."""

    @property
    def list_crc(self) -> CRC:
        """The CRC that ends each code block's message, and picks from the decoder's list."""
        return as_crc(self.crc if self.code_blocks == 1 else self.block_crc)
