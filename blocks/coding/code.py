"""What every channel code tells the blocks around it."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from ..core.ports import Array
from .polynomial import CRC, as_crc

MAX_TRANSMISSION_LENGTH = 2**26
"""The most coded bits in one transmission; the standard's largest has under 2 million."""


class Code(ABC):
    """An immutable description of a code, apart from its encoder and decoders.

    A frame of `k` payload bits gets the CRC `crc` and is cut into `code_blocks` messages of
    `message_length` bits. Each is encoded to `codeword_length` bits. By default, a transmission
    sends `n` of them, `bits_per_symbol` to a symbol.
    """

    if TYPE_CHECKING:  # each may be a field or a property in a subclass

        @property
        def k(self) -> int: ...
        @property
        def n(self) -> int: ...
        @property
        def crc(self) -> str | CRC: ...
        @property
        def bits_per_symbol(self) -> int: ...

    @property
    def code_blocks(self) -> int:
        """How many code blocks a frame has."""
        return 1

    @property
    def block_crc(self) -> str:
        """The CRC of each code block, apart from the frame's."""
        return "none"

    @property
    def checked_length(self) -> int:
        """Bits of the payload and its CRC."""
        return self.k + as_crc(self.crc).length

    @property
    def message_length(self) -> int:
        """Bits that enter the encoder for each code block, CRCs included."""
        return -(-self.checked_length // self.code_blocks) + as_crc(self.block_crc).length

    @property
    def padding(self) -> tuple[int, int]:
        """Zeros put before and after the frame so that it divides evenly into code blocks."""
        return 0, -self.checked_length % self.code_blocks

    @property
    @abstractmethod
    def codeword_length(self) -> int:
        """Bits in the mother codeword of each code block."""

    @abstractmethod
    def transmission_length(self, rv: int = 0, n: int | None = None) -> int:
        """The bits sent for the tags `rv` and `n`. Raises ValueError if the code cannot do it."""

    @abstractmethod
    def sent_positions(self, rv: int, n: int) -> Array:
        """For each bit sent, its index in the frame's codewords, or -1 for a padding zero."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """JSON values that identify the code: "type" and the constructor's resolved arguments."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self.parameters() == other.parameters()

    def __hash__(self) -> int:
        return hash((self.k, self.n))
