"""What all encoders share."""

import functools
from typing import TYPE_CHECKING

from ..core.block import Block
from ..core.ports import Port
from .code import Code


class Encoder(Block):
    """Encodes (..., code blocks * message length) bits to (..., code blocks * codeword length)."""

    if TYPE_CHECKING:

        @property
        def code(self) -> Code: ...

    @functools.cached_property
    def input(self) -> Port:
        return Port("bits", self.code.code_blocks * self.code.message_length)

    @functools.cached_property
    def output(self) -> Port:
        return Port("bits", self.code.code_blocks * self.code.codeword_length)
