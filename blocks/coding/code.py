"""What every channel code tells the blocks around it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.block import Block
from ..core.introspection import Configured, attributes_of, json_parameters, parameters_of
from ..core.parameters import whole
from ..core.ports import Array
from ..core.walk import find
from .polynomial import CRC, as_crc, notation_warnings

USUAL_RV_ORDER = (0, 2, 3, 1)
MAX_TRANSMISSION_LENGTH = 2**26
"""The most coded bits in one transmission; the standard's largest has under 2 million."""
MAX_SIMULATED_PRBS = 4096
"""The most PRBs in one transmission, which take about a gigabyte. The standard has up to 275."""


class Code(Configured, ABC):
    """An immutable description of a code, from which its blocks are built.

    A frame of `k` payload bits gets the CRC `crc` and is cut into `code_blocks` messages of
    `message_length` bits. Each is encoded to `codeword_length` bits. By default, a transmission
    sends `n` of them, `bits_per_symbol` to a symbol.

    A family gives `k`, `n`, `crc`, `bits_per_symbol`, `codeword_length`, `sent_positions`,
    `encoder` and `decoder`. The rest has defaults. `check_code` in the test kit checks one.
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
    def sent_positions(self, rv: int, n: int) -> Array:
        """For each bit sent, its index in the frame's codewords, or -1 for a padding zero."""

    def encoder(self) -> Block:
        """The block from each code block's message to its mother codeword."""
        raise TypeError(f"{type(self).__name__} has no encoder: give it a method encoder()")

    def decoder(self) -> Block:
        """The default block from each mother codeword's LLRs to its message."""
        raise TypeError(f"{type(self).__name__} has no decoder: give it a method decoder()")

    @cached_property
    def rv_order(self) -> tuple[int, ...]:
        """The RVs that stop-and-wait sends by default."""
        return (0,)

    def transmission_length(self, rv: int = 0, n: int | None = None) -> int:
        """The bits sent for the tags `rv` and `n`. Raises ValueError if the code cannot do it."""
        length: int = whole(1, MAX_TRANSMISSION_LENGTH)("n", self.n if n is None else n)
        if length % self.length_unit:
            raise ValueError(
                f"n = {length} splits a symbol: it must be a multiple of {self.length_unit}, "
                "which is bits_per_symbol times any layers"
            )
        return length

    @property
    def length_unit(self) -> int:
        """The number of bits that each transmission's length is a multiple of."""
        return self.bits_per_symbol

    @property
    def frames_side_by_side(self) -> int:
        """How many frames its decoders need in a batch to run at full speed, on any CPU."""
        return 1

    @property
    def longest_transmission(self) -> int | None:
        """The most bits that a table may try, or None if transmissions cannot be resized."""
        return MAX_TRANSMISSION_LENGTH

    def resized(self, lengths: Sequence[int]) -> "Code":
        """The code whose successive transmissions can have `lengths` bits.

        By default it is this one, since the tag `n` picks the length of each transmission.
        """
        return self

    @property
    def grows_at_front(self) -> bool:
        """Whether `resized` may put new code bits before those of the soft buffer so far."""
        return False

    @property
    def interleaved_for(self) -> int | None:
        """The bits per symbol that `sent_positions` interleaves for, if it does."""
        return None

    def link_warnings(self) -> Sequence[str]:
        return notation_warnings(self.crc)

    def parameters(self) -> dict[str, Any]:
        """JSON values that identify the code: "type" and the constructor's resolved arguments."""
        crc = self.crc if isinstance(self.crc, str) else repr(self.crc)
        sizes = {"k": int(self.k), "n": int(self.n), "crc": crc}
        return {**json_parameters(self), "type": type(self).__name__, **sizes}

    def sizing_parameters(self) -> dict[str, Any]:
        """Those of `parameters` that stay when a table sizes the later transmissions."""
        return self.parameters()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Code) or type(other) is not type(self):
            return False
        ours, theirs = self._further_attributes(), other._further_attributes()
        return (
            self.parameters() == other.parameters()
            and ours.keys() == theirs.keys()
            and all(np.array_equal(held, theirs[name]) for name, held in ours.items())
        )

    def __hash__(self) -> int:
        return hash((self.k, self.n))

    def _further_attributes(self) -> dict[str, Any]:
        """What a subclass holds beyond the `parameters` that it inherits."""
        named = self.parameters()
        return {
            n: v for n, v in (parameters_of(self) | attributes_of(self)).items() if n not in named
        }


def own_code(block: Block) -> Code | None:
    """The code that `block` itself is built for."""
    return block.built_for if isinstance(block.built_for, Code) else None


def code_of(block: Block) -> Code | None:
    """The first code that `block`, or one inside it, is built for."""
    return next((code for code in map(own_code, find(block, Block)) if code is not None), None)


def default_rv_order(code: Code | None) -> tuple[int, ...]:
    """The RVs of the default policy on a link with `code`."""
    if code is None:
        return USUAL_RV_ORDER
    try:
        code.encoder()
    except TypeError:  # a code for release 0.1, which gave neither its encoder nor its RVs
        return USUAL_RV_ORDER
    return code.rv_order
